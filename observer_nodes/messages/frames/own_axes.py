"""The setting `own_axes`: which of the body's values rest on those that a sensor is believed in."""

from collections.abc import Sequence

import numpy as np

from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.frames.placement import Places
from observer_nodes.messages.frames.poses import IDENTITY
from observer_nodes.messages.frames.quantities import Part, Role
from observer_nodes.numerics import rotations
from observer_nodes.settings.channels import AXES

_ROLES = (Role.POSITION, Role.ORIENTATION, Role.LINEAR, Role.ANGULAR, Role.FORCE)  # of each three of AXES
_LEAST_SHARE = 0.1  # of a value's square that the believed axes must give: they are then within 72° of it


class OwnAxes:
    def __init__(self, binding: Binding, parts: Sequence[Part | None], has_world: bool) -> None:
        self._binding, self._parts, self._has_world = binding, parts, has_world
        roles = _ROLES[:2] * 2 + _ROLES[4:] if binding.settings.differential else _ROLES
        self._believed = {role: np.zeros(3) for role in Role}
        for index in map(AXES.index, binding.own_axes):
            self._believed[roles[index // 3]][index % 3] = 1.0
        self._places = Places(IDENTITY, IDENTITY)
        self._absent = self._find(self._places)
        self.is_whole_in_place = not self._absent

    def absent(self, places: Places) -> list[int]:
        """Return the indices of the values to leave out. Raises BadMessage if that is all of them."""
        if places != self._places:
            self._places, self._absent = places, self._find(places)
        if len(self._absent) == len(self._parts):
            raise BadMessage(
                "absent",
                f"as TF places the sensor, {self._binding.key}.own_axes, {', '.join(self._binding.own_axes)}, "
                "gives none of its measurement's values",
            )
        return self._absent

    def _find(self, places: Places) -> list[int]:
        return [
            index
            for index, part in enumerate(self._parts)
            if part
            and rotations.matrix(self._turn(part.role, places))[part.axis] ** 2 @ self._believed[part.role]
            < _LEAST_SHARE
        ]

    def _turn(self, role: Role, places: Places) -> rotations.Quaternion:
        """A pose has the axes of its frame. An IMU's angles count from the vertical, however it is tipped."""
        if role > Role.ORIENTATION or self._binding.settings.differential:
            return places.mount.rotation
        if self._has_world:
            return places.world.rotation
        return rotations.quaternion(0.0, 0.0, rotations.euler_angles(places.mount.rotation)[2])
