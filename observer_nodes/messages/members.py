"""Messages with a list of readings, such as the ranges to whichever anchors are in reach."""

import contextlib
import hashlib
import math
import re
from collections.abc import Sequence
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EVERY, BadMessage, Getter, Locate
from observer_nodes.messages.stamps import InNanoseconds
from observer_nodes.settings.channels import LANDMARK, Landmarks

_EXACT = 2**52  # whole numbers up to this size are their own codes, and all other ids get one beyond it
_MOST_NAMES = 100_000  # that are kept, so that a field which is no id cannot fill the memory
_HEX_ADDRESS = re.compile(r"\d+[eE]\d+")  # such as 0E12, which as a number is the same as 0E34
_names: dict[float, str] = {}


class Members:
    """Makes a path with `[*]` read the chosen member, and `landmark.x` the position of the one with its id."""

    def __init__(self, binding: Binding, locate: Locate) -> None:
        self._key, self._locate = binding.key, locate
        landmarks: Landmarks = getattr(binding.settings, "landmarks", Landmarks())
        self._positions = {as_id(name): [*place, 0.0] for name, place in landmarks.positions.items()}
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

    def check(self, paths: Sequence[str], source: str = "") -> bool:
        """Return whether these paths read a list."""
        self._needed = [path for path in (*paths, self._id_path, source) if path in self._getters]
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
        if (name := as_id(self._id(message))) not in self._positions:
            raise BadMessage("unknown_id", f"{self._key}.landmarks.positions has no id {name!r}")
        return self._positions[name]


def member_code(value: Any) -> float:
    """Return the number that stands for a member's id in a sample. Text and long ids are hashed."""
    name = as_id(value)
    if isinstance(name, float) or (isinstance(name, int) and abs(name) < _EXACT):
        return float(name)
    if not isinstance(name, int | str):
        raise TypeError(f"the source is {value!r}, and not one number or text. For a list, end it in {EVERY}")
    code = float(_EXACT + int.from_bytes(hashlib.sha256(str(name).encode(errors="replace")).digest()[:6], "big"))
    if len(_names) < _MOST_NAMES:
        _names[code] = str(name)
    return code


def member_name(code: float) -> str:
    """Undo `member_code`."""
    return _names.get(code, f"{code:.16g}")


def id_text(value: Any) -> str:
    """Return an id as a report spells it: 7, 7.0 and 0x7 are all `7`."""
    return member_name(member_code(value))


def as_id(value: Any) -> Any:
    """Return an id in a form that is the same from a bag, a table and the settings."""
    return value.upper() if isinstance(value, str) and _HEX_ADDRESS.fullmatch(value) else as_number(value)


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
