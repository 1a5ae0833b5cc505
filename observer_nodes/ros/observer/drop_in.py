"""The observer node with the services and further topics of robot_localization's filter and navsat_transform."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from rclpy.node import Node

from observer_nodes.estimator.odometry import pose_of
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.poses import UNTURNED, normalised
from observer_nodes.numerics.rotations import euler_angles
from observer_nodes.ros.common.interfaces import DropInPorts
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.observer.acceleration import AccelerationEncoder
from observer_nodes.ros.observer.backlog import Job
from observer_nodes.ros.observer.fixes import FixEncoder
from observer_nodes.ros.observer.node import ObserverNode
from observer_nodes.settings import Settings
from observer_nodes.tuning.robot_localization.navsat import HEADING_STD
from observer_nodes.tuning.robot_localization.result import Converted

_UNPLACED = {"x": 1e4, "y": 1e4}  # m, the deviations with which the next fix says where the robot is
_LEAST_STD = 1e-9


class DropInNode(ObserverNode):
    def __init__(self, convert: Callable[[Node], Converted], name: str) -> None:
        def settings(node: Node) -> Settings:
            self._converted = convert(node)
            return Settings.from_values(self._converted.values)

        super().__init__(settings, name)
        problem, ports, self._is_on = self._problem, DropInPorts, True
        self._frames = self._listener.frames
        self._outputs.add(open_port(self, ports.acceleration, problem), AccelerationEncoder(problem))
        if publisher := open_port(self, ports.fix, problem):
            self._outputs.add(publisher, FixEncoder(problem, self._frames))
        services = {
            ports.set_pose: self._set_pose,
            ports.toggle: self._toggle,
            ports.enable: self._enable,
            ports.reset: self._reset,
            ports.from_ll: self._from_ll,
            ports.to_ll: self._to_ll,
            ports.datum: self._set_datum,
        }
        wanted = [port for port in services if port.is_wanted(problem)]
        if lacking := [port.name for port in wanted if not open_port(self, port, problem, services[port])]:
            self.get_logger().info(f"robot_localization's types are not installed, so no {', '.join(lacking)}.")

    def _set_pose(self, request: Any, response: Any) -> Any:
        self._controls.set_pose(request.pose)
        return response

    def _enable(self, _: Any, response: Any) -> Any:
        if self._state_machine.current_state[1] == "unconfigured":
            self.trigger_configure()
        if self._state_machine.current_state[1] == "inactive":
            self.trigger_activate()
        return response

    def _reset(self, _: Any, response: Any) -> Any:
        """The map stays where it is on the Earth."""
        earth = self._frames.earth
        self.reset()
        if earth:
            self._frames.place(earth)
            self._command(lambda: self._start_in(earth))
        return response

    def _start_in(self, earth: TangentPlane) -> None:
        """The next fix says where the robot is, and any compass which way it points."""
        values, std = {}, dict(_UNPLACED)
        if "yaw_bias" in self._estimator.names:
            values["yaw_bias"] = self._estimator.estimate()["yaw_bias"] + earth.heading - self._settings.heading
            std |= {"yaw": math.pi, "yaw_bias": HEADING_STD}
        self._estimator.set_state(values, std)

    def _toggle(self, request: Any, response: Any) -> Any:
        """While it is off, the pose is still published, and stands still. It then goes on from there."""
        response.status = request.on != self._is_on
        if response.status:
            self._is_on = request.on
            for inlet in self._inlets:
                inlet.paused = self._paused or not request.on
            self._command(self._go_on if request.on else self._stand_still)
        return response

    def _stand_still(self) -> None:
        self._move({name: 0.0 for name in self._estimator.names if name.startswith("body_")})

    def _go_on(self) -> None:
        """A fresh start, since a prediction over the pause would share out the motion that follows it."""
        estimate = self._estimator.estimate()
        held = {name: estimate[name] for name in estimate.names if not name.startswith("body_")}
        std = self._deviations(held)
        self._estimator.reset()
        self._estimator.set_state(held, std)

    def _from_ll(self, request: Any, response: Any) -> Any:
        """A waypoint's altitude is often left at 0, so it does not count for x and y."""
        place, point = request.ll_point, response.map_point
        point.x = point.y = point.z = math.nan
        if self._is_on_earth(place, "fromLL") and (earth := self._earth("fromLL")):
            point.x, point.y, _ = earth.point(place.latitude, place.longitude, earth.last_altitude)
            point.z = 0.0 if self._converted.has_zero_altitude else place.altitude - earth.altitude
        return response

    def _to_ll(self, request: Any, response: Any) -> Any:
        point, place = request.map_point, response.ll_point
        place.latitude = place.longitude = place.altitude = math.nan
        if (earth := self._earth("toLL")) and abs(point.x) + abs(point.y) < 1e9:
            place.latitude, place.longitude, _ = earth.geodetic(point.x, point.y, earth.up_at(point.x, point.y))
            place.altitude = earth.altitude + point.z
        return response

    def _set_datum(self, request: Any, response: Any) -> Any:
        place, turn = request.geo_pose.position, request.geo_pose.orientation
        if self._is_on_earth(place, "datum"):
            heading = euler_angles(normalised([turn.x, turn.y, turn.z, turn.w]) or UNTURNED)[2]
            altitude = place.altitude if abs(place.altitude) < 1e8 else 0.0
            old = self._frames.earth
            new = TangentPlane(place.latitude, place.longitude, altitude, heading + self._converted.compass_error)
            new.last_altitude = old.last_altitude if old else altitude
            self._frames.place(new)
            self._command(lambda: self._change_map(old, new))
        return response

    def _change_map(self, old: TangentPlane | None, new: TangentPlane) -> None:
        """The robot stays where it is on the Earth."""
        estimate, turn = self._estimator.estimate(), (old or self._settings).heading - new.heading
        values = {
            name: estimate[name] + sign * turn
            for name, sign in (("yaw", 1), ("yaw_bias", -1))
            if name in estimate.names
        }
        if old:
            x, y, z = pose_of(estimate).position
            point = new.point(*old.geodetic(x, y, z if "z" in estimate.names else old.up_at(x, y)))
            values |= {name: value for name, value in zip("xyz", point, strict=True) if name in estimate.names}
        self._move(values, {} if old else _UNPLACED)

    def _move(self, values: Mapping[str, float], std: Mapping[str, float] | None = None) -> None:
        self._estimator.set_state(values, {**self._deviations(values), **(std or {})})

    def _deviations(self, states: Mapping[str, float]) -> dict[str, float]:
        covariance = self._estimator.estimate().covariance
        pairs = () if covariance is None else zip(self._estimator.names, covariance.diagonal() ** 0.5, strict=True)
        return {name: max(std, _LEAST_STD) for name, std in pairs if name in states}

    def _command(self, work: Callable[[], None]) -> None:
        self._do(Job(work, lambda _: None, is_command=True))
        self._finder.start_again(self._estimator.program, is_resumed=True)

    def _earth(self, service: str) -> TangentPlane | None:
        if not self._frames.earth:
            self.get_logger().error(f"{service} answers NaN, since neither a datum nor a fix has placed the map.")
        return self._frames.earth

    def _is_on_earth(self, place: Any, service: str) -> bool:
        if not (is_valid := abs(place.latitude) <= 90 and abs(place.longitude) <= 360):
            self.get_logger().error(f"{service}: {place.latitude}, {place.longitude} is no latitude and longitude.")
        return bool(is_valid)
