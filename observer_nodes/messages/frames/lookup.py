"""What TF says of a message's frames, as seen from the node's own."""

from collections.abc import Callable

from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.poses import IDENTITY, Pose
from observer_nodes.messages.frames.tree import Path, Tree
from observer_nodes.messages.stamps import SECOND
from observer_nodes.settings import Settings

_PATIENCE = SECOND  # for a transform that may be on its way
_MOST_QUESTIONS = 1000


class Answer:
    def __init__(self, asked: int) -> None:
        self.asked, self.version = asked, -1
        self.path: Path | None = None
        self.fixed: Pose | None = None  # where the whole path is static


class Frames:
    """Shared by all the channels of a node or a replay.

    The owner fills `tree`. `catch_up` lets it do so only when a moving or unknown frame is asked for, up to a
    time of arrival. `is_coming` tells whether anything publishes transforms that may not have arrived yet.
    """

    def __init__(
        self,
        settings: Settings | None = None,
        catch_up: Callable[[int], None] = lambda _: None,
        is_coming: Callable[[], bool] = lambda: False,
    ) -> None:
        settings = settings or Settings()
        self.tree, self._catch_up, self._is_coming = Tree(), catch_up, is_coming
        self.world, self.body = settings.node.frame_id.lstrip("/"), settings.node.child_frame_id.lstrip("/")
        self._odom = settings.node.odom_frame_id.lstrip("/")
        self.is_world_named = "node.frame_id" in settings.values
        self.is_body_named = "node.child_frame_id" in settings.values
        # The planner steers in the frame of the vehicle's own pose, so the estimate must stay in that one.
        self.moves_inputs = not settings.sensing
        self._node = settings.node
        self._answers: dict[tuple[str, str], Answer] = {}
        self.worlds: set[str] = set()  # the frames of positions that have been fused as they came
        self.forget()

    def forget(self) -> None:
        self.plane = self.plane_at(*self._node.datum) if self._node.datum else None
        # Whether the plane is only that of the first fix, until `estimator.origin` has found the frame's own
        self.is_provisional = not self.plane and self._node.origin != "first_fix"
        self.start = IDENTITY  # from which `relative` poses go on. A new one makes them begin again.
        self.worlds.clear()

    def plane_at(self, latitude: float, longitude: float, altitude: float = 0.0) -> TangentPlane:
        return TangentPlane(latitude, longitude, altitude, self._node.heading)

    def place(self, plane: TangentPlane) -> None:
        """Say where the node's frame is on the Earth."""
        self.plane, self.is_provisional = plane, False

    @property
    def earth(self) -> TangentPlane | None:
        """The plane, once it is that of the node's frame."""
        return None if self.is_provisional else self.plane

    @property
    def needs_moving(self) -> bool:
        """Whether a frame has been asked for that `/tf_static` alone does not place."""
        return any(answer.fixed is None for answer in self._answers.values())

    def in_world(self, frame: str, stamp: int, received: int) -> Pose | None:
        """Return a frame's pose in `node.frame_id`, or None if only the node's own estimate would give it."""
        return self._pose(frame, self.world, (self.body, self._odom), stamp, received)

    def on_body(self, frame: str, stamp: int, received: int) -> Pose | None:
        """Return a frame's pose in `node.child_frame_id`, or None if it is not on that body."""
        return self._pose(frame, self.body, (self.world, self._odom), stamp, received)

    def _pose(self, frame: str, target: str, barred: tuple[str, str], stamp: int, received: int) -> Pose | None:
        """Raises BadMessage while the answer may still come."""
        if frame == target:
            return IDENTITY
        if not (answer := self._answers.get((frame, target))):
            if len(self._answers) >= _MOST_QUESTIONS:
                return None
            answer = self._answers[frame, target] = Answer(received)
        if answer.fixed is None:
            self._catch_up(received)
        if answer.version != self.tree.version:
            path = self.tree.path(frame, target)
            links = path.links if path else []
            is_own = any(link.child in barred or link.parent in barred for link in links)
            answer.version, answer.path = self.tree.version, None if is_own else path
            answer.fixed = answer.path.at(0) if answer.path and all(link.is_static for link in links) else None
            if is_own:
                answer.asked = received - _PATIENCE
        if answer.path:
            return answer.fixed or answer.path.at(stamp)
        if 0 <= received - answer.asked < _PATIENCE and self._is_coming():
            raise BadMessage("no_transform", f"TF has not yet told where '{frame}' is in '{target}'")
        return None
