"""Messages with a list of readings, such as the ranges to whichever anchors are in reach."""

import contextlib
import math
from collections.abc import Sequence
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EVERY, BadMessage, Getter, Locate
from observer_nodes.messages.stamps import InNanoseconds
from observer_nodes.settings.channels import LANDMARK, Landmarks


class Members:
    """Makes a path with `[*]` read the chosen member, and `landmark.x` the position of the one with its id."""

    def __init__(self, binding: Binding, locate: Locate) -> None:
        self._key, self._locate = binding.key, locate
        landmarks: Landmarks = getattr(binding.settings, "landmarks", Landmarks())
        self._positions = {as_number(name): [*place, 0.0] for name, place in landmarks.positions.items()}
        self._getters: dict[str, Getter] = {}
        self._lists: dict[str, Sequence[Any]] = {}  # those of the present message
        self._needed: list[str] = []
        self._index, self._id_path = 0, landmarks.id
        self._id = self.locate(landmarks.id) if landmarks.id else None
        if landmarks.id and not self._id:
            raise SettingsError(f"{self._key}.landmarks.id: topic '{binding.topic}' has no field '{landmarks.id}'.")

    def locate(self, path: str) -> Getter | None:
        if path in LANDMARK and self._positions:
            return lambda message: self._position(message)[LANDMARK.index(path)]
        getter = self._locate(path)
        if not getter or EVERY not in path:
            return getter
        self._getters[path] = getter

        def member(_: Any) -> Any:
            return self._lists[path][self._index]

        return InNanoseconds(member) if isinstance(getter, InNanoseconds) else member

    def check(self, paths: Sequence[str]) -> bool:
        """Return whether these paths read a list."""
        self._needed = [path for path in (*paths, self._id_path) if path in self._getters]
        if self._getters and not any(EVERY in path for path in paths):
            raise SettingsError(
                f"{self._key} reads each of {next(iter(self._getters))}, but only one {paths[0]}. "
                f"Put {EVERY} in its fields too, as in ranges{EVERY}."
            )
        return bool(self._getters)

    def open(self, message: Any) -> int:
        """Return how many members a message has."""
        self._lists = {path: get(message) for path, get in self._getters.items()}
        lengths = {path: len(self._lists[path]) for path in self._needed}
        if len(set(lengths.values())) > 1:
            counts = " and ".join(f"{length} in {path}" for path, length in lengths.items())
            raise BadMessage("malformed", f"it has {counts}")
        return max(lengths.values(), default=max(map(len, self._lists.values())))

    def choose(self, index: int) -> bool:
        """Return whether there is such a member. A table has columns for those of its longest row."""
        self._index = index
        return not self._needed or any(self._lists[path][index] is not None for path in self._needed)

    def _position(self, message: Any) -> Sequence[float]:
        assert self._id
        if (name := as_number(self._id(message))) not in self._positions:
            raise BadMessage("unknown_id", f"{self._key}.landmarks.positions has no id {name!r}")
        return self._positions[name]


def as_number(value: Any) -> Any:
    """Return text as the number that it spells, if it does. Long ids stay whole, since floats would merge them."""
    if isinstance(value, bytes):  # rclpy's form of a `byte` field
        return int.from_bytes(value, "little")
    if not isinstance(value, str):
        return value.item() if hasattr(value, "item") else value
    for convert in (int, float, lambda text: int(text, 0)):
        with contextlib.suppress(ValueError, OverflowError):
            return number if math.isfinite(number := convert(value)) else value
    return {"true": 1, "false": 0}.get(value.lower(), value)
