"""Where one channel's frames are: by its settings, by TF, and by its convention of axes."""

import math
from typing import NamedTuple

from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.frames.poses import IDENTITY, ZERO, Pose

_FRD = Pose(ZERO, (1.0, 0.0, 0.0, 0.0))  # forward, right, down in forward, left, up
_NED = Pose(ZERO, (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0))  # north, east, down in east, north, up
_SUFFIXES = ("_ned", "_frd")  # of a frame whose z points down. Its transform in TF includes that.


class Places(NamedTuple):
    world: Pose  # of the frame in which a message has its pose, in the node's
    mount: Pose  # of the sensor on the body


class Placement:
    def __init__(self, binding: Binding, frames: Frames) -> None:
        settings, self._frames, self._key = binding.settings, frames, binding.key
        self._convention = settings.convention
        self._stated = Pose.from_numbers(settings.frame_pose) if settings.frame_pose else None
        self._is_moved = binding.is_sensor or frames.moves_inputs
        self.is_mounted = binding.is_mounted  # by its measurement's own options
        self.remarks: dict[str, str] = {}

    def is_settled(self, world: str, sensor: str) -> bool:
        """Whether the places of these frames can never change."""
        return (world in ("", self._frames.world) or bool(self._stated)) and (
            sensor in ("", self._frames.body) or self.is_mounted or not self._frames.is_body_named
        )

    def is_known(self, world: str, stamp: int, received: int) -> bool:
        return self._is_moved and bool(self._frames.in_world(world, stamp, received))

    def places(self, world: str, sensor: str, header: str, stamp: int, received: int) -> Places:
        """`world` and `sensor` are the frames to look up, if any. `header` is the message's own `frame_id`."""
        convention = self._convention
        if convention == "auto":
            is_marked = header.endswith(_SUFFIXES) and not (self.is_mounted or self._stated)
            convention = header[-3:] if is_marked else "ros"
        found, mount = self._world(world, stamp, received), self._mount(sensor, stamp, received)
        if convention != "ros":
            if self._stated or not (found and world.endswith(_SUFFIXES)):
                found = (found or IDENTITY) @ (_NED if convention == "ned" else _FRD)
            is_own_body = self._convention == "auto" and sensor and not sensor.endswith(_SUFFIXES)
            if not (is_own_body or (mount and sensor.endswith(_SUFFIXES))):
                mount = (mount or IDENTITY) @ _FRD
        return Places(found or IDENTITY, mount or IDENTITY)

    def _world(self, frame: str, stamp: int, received: int) -> Pose | None:
        frames = self._frames
        if self._stated or not frame:
            return self._stated
        found = frames.in_world(frame, stamp, received) if self._is_moved or frame == frames.world else None
        if found:
            frames.worlds.add(frames.world)
            self.remarks.pop("frame", None)
        elif "frame" not in self.remarks and len(frames.worlds) < 100:
            frames.worlds.add(frame)
            if frames.is_world_named or len(frames.worlds) > 1:
                self.remarks["frame"] = (
                    f"{self._key} is in the frame '{frame}', and TF does not place that in node.frame_id, "
                    f"'{frames.world}'. It is used as if the two were one. Publish the transform, or set "
                    f"{self._key}.frame_pose to [x, y, z, roll, pitch, yaw], all 0 if they are one."
                )
        return found

    def _mount(self, frame: str, stamp: int, received: int) -> Pose | None:
        frames = self._frames
        if self.is_mounted or not frame or not frames.is_body_named:
            return None
        if found := frames.on_body(frame, stamp, received):
            self.remarks.pop("mounting", None)
        elif "mounting" not in self.remarks:
            self.remarks["mounting"] = unmounted(self._key, frame, frames.body)
        return found


def unmounted(key: str, frame: str, body: str) -> str:
    return (
        f"{key} is in the frame '{frame}', and TF does not place that on node.child_frame_id, '{body}'. It is used "
        "as if the two were one. Publish the transform, or give its measurement an `offset` or a `rotation`."
    )
