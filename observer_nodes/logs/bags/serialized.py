"""Read just the bound fields from serialized ROS 2 (CDR) and ROS 1 messages.

Where a field lies depends only on the lengths of the strings and sequences before it, and on one topic those
seldom change. So one message is walked field by field, and the next ones take two calls of `struct`: one to
see that the lengths are the same, and one for the values. Many messages that are alike can also be read
at once, a field at a time.
"""

import operator
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from rosbags.interfaces import Nodetype

from observer_nodes.logs.bags.definitions import MessageType
from observer_nodes.messages.fields import EVERY, BadMessage, Getter, split_path
from observer_nodes.messages.stamps import InNanoseconds

_CODES = {"bool": "?", "byte": "B", "octet": "B", "char": "B", "float32": "f", "float64": "d"}
_CODES |= {"int8": "b", "int16": "h", "int32": "i", "int64": "q"}
_CODES |= {"uint8": "B", "uint16": "H", "uint32": "I", "uint64": "Q"}
_TIME = (Nodetype.NAME, "builtin_interfaces/msg/Time")
_LISTS = (Nodetype.ARRAY, Nodetype.SEQUENCE)
_CDR_HEADER = 4  # bytes. Alignment counts from its end, and writers may pad a message to a multiple of it.
_MAX_LAYOUTS = 256
_ABSENT = slice(0, 0)  # picks an empty tuple, which is no number: the binding that reads it skips the message


class _Span(NamedTuple):
    offset: int
    code: str  # of `struct`
    length: int | None  # None for a single number


class _Layout(NamedTuple):
    read_shape: Callable[[bytes], tuple[Any, ...]]
    shape: tuple[Any, ...]
    unpack: Callable[[bytes], tuple[Any, ...]]
    pick: Callable[[tuple[Any, ...]], tuple[Any, ...]]
    order: str  # of bytes
    fixed: list[int]  # the bytes that decide the layout, and those of the texts that are read
    places: list[tuple[_Span | None, int | None]]  # of each field, as `_Walk._find` gives it


class SerializedSource:
    """A decoded message is a tuple of the located fields."""

    def __init__(self, kind: MessageType) -> None:
        self._type = kind
        self._paths: list[str] = []
        self._layouts: dict[int, _Layout] = {}  # by the message's size

    @property
    def fields(self) -> list[str]:
        """A list stands for its first element."""
        return list(self._numbers((Nodetype.NAME, self._type.name), ""))

    def locate(self, path: str) -> Getter | None:
        if EVERY in path:
            return self._locate_list(path)
        field = self._describe(path)
        if field == _TIME:
            seconds, nanoseconds = self._slot(f"{path}.sec"), self._slot(f"{path}.nanosec")
            return InNanoseconds(lambda message: message[seconds] * 1_000_000_000 + message[nanoseconds])
        if field is None or (field[1][0] if field[0] in _LISTS else field)[0] != Nodetype.BASE:
            return None
        slot = self._slot(path)
        if field[1][0] == "string":
            return lambda message: message[slot].decode(errors="replace")
        return operator.itemgetter(slot)

    def _locate_list(self, path: str) -> Getter | None:
        field = self._describe(path.replace(EVERY, "[0]", 1))
        if field == _TIME:
            whole, parts = self._slot(f"{path}.sec"), self._slot(f"{path}.nanosec")
            return InNanoseconds(
                lambda each: [s * 1_000_000_000 + n for s, n in zip(each[whole], each[parts], strict=True)]
            )
        if (
            path.count(EVERY) > 1
            or field is None
            or (field[1][0] if field[0] in _LISTS else field)[0] != Nodetype.BASE
        ):
            return None
        slot = self._slot(path)
        if field[1][0] == "string":
            return lambda message: [text.decode(errors="replace") for text in message[slot]]
        return operator.itemgetter(slot)

    def decode(self, record: bytes) -> tuple[Any, ...]:
        layout = self._layouts.get(len(record))
        if layout is None or layout.read_shape(record) != layout.shape:
            if len(self._layouts) >= _MAX_LAYOUTS:
                self._layouts.clear()
            layout = self._layouts[len(record)] = _Walk(self._type, record).layout(self._paths)
        return layout.pick(layout.unpack(record))

    def decode_alike(self, rows: NDArray[np.uint8]) -> tuple[NDArray[np.bool_], tuple[Any, ...] | None]:
        """Take messages of one size. Return which have the first's layout and texts, and those as one message.

        Each of its numbers is an array over those messages. It is None if they lack a field, or hold lists of
        readings.
        """
        first = self.decode(rows[0].tobytes())
        layout = self._layouts[rows.shape[1]]
        is_alike = np.asarray((rows[:, layout.fixed] == rows[0, layout.fixed]).all(axis=1))
        rows, columns = rows if is_alike.all() else rows[is_alike], []
        for path, value, (span, element) in zip(self._paths, first, layout.places, strict=False):
            if span is None or EVERY in path:
                return is_alike, None
            if span.code != "s":
                kind = np.dtype(layout.order + span.code)
                end = span.offset + kind.itemsize * (1 if span.length is None else span.length)
                numbers = np.ascontiguousarray(rows[:, span.offset : end]).view(kind).T
                numbers = numbers if element is None and span.length is not None else numbers[element or 0]
                value = numbers.astype(float if kind.kind == "f" else np.uint64 if span.code == "Q" else np.int64)
            columns.append(value)
        return is_alike, tuple(columns)

    def fits(self, record: bytes) -> bool:
        try:
            self.decode(record)
        except BadMessage:
            return False
        return True

    def _slot(self, path: str) -> int:
        if path not in self._paths:
            self._paths.append(path)
            self._layouts.clear()
        return self._paths.index(path)

    def _describe(self, path: str) -> Any:
        field: Any = (Nodetype.NAME, self._type.name)
        for name, key in split_path(path):
            siblings = dict(self._type.fields_of(field[1])) if field[0] == Nodetype.NAME else {}
            field = siblings.get(name)
            if field and key is not None:
                has_element = field[0] in _LISTS and (isinstance(key, int) or "name" in siblings)
                field = field[1][0] if has_element else None
            if not field:
                return None
        return field

    def _numbers(self, field: Any, path: str) -> Iterator[str]:
        kind, detail = field
        if kind in _LISTS:
            yield from self._numbers(detail[0], f"{path}[0]")
        elif kind == Nodetype.NAME and field != _TIME:
            for name, inner in self._type.fields_of(detail):
                yield from self._numbers(inner, f"{path}.{name}".lstrip("."))
        elif detail[0] in _CODES:
            yield path


class _Walk:
    """Finds where every field of one message lies."""

    def __init__(self, kind: MessageType, data: bytes) -> None:
        self._type, self._data = kind, data
        self._spans: dict[str, _Span] = {}
        self._lengths: dict[str, int] = {}  # of each list
        self._shape: list[_Span] = []  # the bytes that decide where the others lie
        self._order, self._offset, padding = "<", 0, 0
        if not kind.is_ros1:
            if data[:2] not in (b"\0\0", b"\0\1"):
                raise BadMessage("malformed", "it is not in ROS 2's plain CDR encoding")
            self._order, self._offset, padding = "<" if data[1] else ">", _CDR_HEADER, _CDR_HEADER - 1
            self._shape.append(_Span(0, "H", None))
        self._visit((Nodetype.NAME, kind.name), "")
        if len(data) > self._offset + padding:
            raise BadMessage("malformed", f"it is too long for a {kind.name}")

    def layout(self, paths: list[str]) -> _Layout:
        found = [[self._find(each) for each in self._expand(path)] for path in paths]
        unpack, starts = self._reader([span for places in found for span, _ in places if span])

        def key(span: _Span | None, element: int | None) -> int | slice:
            if span is None:
                return _ABSENT
            if element is None and span.length is not None and span.code != "s":
                return slice(starts[span], starts[span] + span.length)
            return starts[span] + (element or 0)

        keys = [[key(*place) for place in places] for places in found]
        read_shape, _ = self._reader(self._shape)
        if not any(EVERY in path for path in paths):
            # With two more keys, itemgetter gives a tuple however few fields there are.
            pick: Any = operator.itemgetter(*(only for (only,) in keys), _ABSENT, _ABSENT)
        else:
            plan = [(EVERY in path, each) for path, each in zip(paths, keys, strict=True)]

            def pick(flat: tuple[Any, ...]) -> tuple[Any, ...]:
                return tuple([flat[k] for k in each] if is_list else flat[each[0]] for is_list, each in plan)

        firsts = [places[0] if places else (None, None) for places in found]
        fixed = [
            byte
            for span in (*self._shape, *(span for span, _ in firsts if span and span.code == "s"))
            for byte in range(
                span.offset,
                span.offset + (struct.calcsize(f"<{span.code}") if span.length is None else span.length),
            )
        ]
        return _Layout(read_shape, read_shape(self._data), unpack, pick, self._order, fixed, firsts)

    def _expand(self, path: str) -> list[str]:
        outer, every, inner = path.partition(EVERY)
        return [f"{outer}[{index}]{inner}" for index in range(self._lengths.get(outer, 0))] if every else [path]

    def _visit(self, field: Any, path: str) -> None:
        kind, detail = field
        if kind == Nodetype.NAME:
            if not self._type.fields_of(detail) and not self._type.is_ros1:
                self._take("B", None)  # a structure must have a member, so ROS 2 gives an empty one a byte
            for name, inner in self._type.fields_of(detail):
                self._visit(inner, f"{path}.{name}" if path else name)
        elif kind in _LISTS:
            element, length = detail[0], detail[1] if kind == Nodetype.ARRAY else self._take_length()
            self._lengths[path] = length
            if element[0] == Nodetype.BASE and element[1][0] in _CODES:
                self._spans[path] = self._take(_CODES[element[1][0]], length)
            else:
                for index in range(length):
                    self._visit(element, f"{path}[{index}]")
        elif detail[0] in _CODES:
            self._spans[path] = self._take(_CODES[detail[0]], None)
        elif detail[0] == "string":
            length = self._take_length()
            text = length if self._type.is_ros1 else max(length - 1, 0)  # CDR counts a closing zero
            self._spans[path] = self._take("s", length)._replace(length=text)
        else:
            raise BadMessage("malformed", f"its field {path} is a {detail[0]}, which cannot be read")

    def _take(self, code: str, length: int | None) -> _Span:
        size = struct.calcsize(f"<{code}")
        if length != 0 and not self._type.is_ros1:
            self._offset += -(self._offset - _CDR_HEADER) % size
        span = _Span(self._offset, code, length)
        self._offset += size * (1 if length is None else length)
        if self._offset > len(self._data):
            raise BadMessage("malformed", f"it is too short for a {self._type.name}")
        return span

    def _take_length(self) -> int:
        self._shape.append(span := self._take("I", None))
        return min(struct.unpack_from(self._order + "I", self._data, span.offset)[0], len(self._data) + 1)

    def _find(self, path: str) -> tuple[_Span | None, int | None]:
        """Return a field's span, and its index if it is one number of a list."""
        plain = owner = ""
        for name, key in split_path(path):
            index = self._index_of(key, owner) if isinstance(key, str) else key
            if index is not None and (numbers := self._spans.get(owner + name)):
                return (numbers, index) if 0 <= index < (numbers.length or 0) else (None, None)
            plain = owner + name + ("" if index is None else f"[{index}]")
            owner = plain + "."
        return self._spans.get(plain), None

    def _index_of(self, name: str, owner: str) -> int:
        names = [span for path, span in self._spans.items() if path.startswith(f"{owner}name[")]
        self._shape += names
        texts = [self._data[span.offset : span.offset + (span.length or 0)] for span in names]
        return texts.index(name.encode()) if name.encode() in texts else -1

    def _reader(self, spans: list[_Span]) -> tuple[Callable[[bytes], tuple[Any, ...]], dict[_Span, int]]:
        """Return a function that unpacks these spans, and where each one starts in its result."""
        text, end, starts, count = self._order, 0, {}, 0
        for span in sorted(set(spans), key=lambda span: (span.offset, span.length != 0)):
            item = f"{'' if span.length is None else span.length}{span.code}"
            text += f"{span.offset - end}x{item}"
            end, starts[span] = span.offset + struct.calcsize(f"<{item}"), count
            count += 1 if span.length is None or span.code == "s" else span.length
        return struct.Struct(text).unpack_from, starts
