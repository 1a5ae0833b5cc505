"""Message types: from the bag's own definitions, from .msg files, or from those of the ROS distributions."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, TypesysError, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.streams import Stream

Definitions = dict[str, Any]  # by type name, as rosbags parses them: the constants, then the fields
_IDL_HEADING = re.compile(r"^={80}\nIDL: .*\n", re.MULTILINE)
_DIRECTIVE = re.compile(r"^[ \t]*#[ \t]*(include|pragma|ifndef|define|endif)\b.*$", re.MULTILINE)
_DISTRIBUTIONS = (Stores.LATEST, Stores.ROS2_HUMBLE)  # Range gained its variance between the two


@dataclass
class MessageType:
    name: str
    definitions: Definitions
    is_ros1: bool
    _converter: Typestore | None = None

    def fields_of(self, name: str) -> list[tuple[str, Any]]:
        """Return the fields of this type or of one inside it, in the order of the serialized bytes."""
        filler = "structure_needs_at_least_one_member"  # which some definitions of an empty message spell out
        return [field for field in self.definitions[name][1] if field[0] != filler]

    def has(self, field: str) -> bool:
        return field in dict(self.fields_of(self.name))

    def to_cdr(self, data: bytes) -> bytes:
        """Convert a ROS 1 message."""
        if self._converter is None:
            self._converter = get_typestore(Stores.EMPTY)
            header = "std_msgs/msg/Header"  # ROS 2 dropped its `seq`
            self._converter.register({**self.definitions, header: get_typestore(Stores.LATEST).fielddefs[header]})
        return bytes(self._converter.ros1_to_cdr(data, self.name))


def candidate_types(stream: Stream, folder: Path) -> list[MessageType]:
    """Return what a stream's type may be. `folder` is the bag's, where a user may put .msg files."""
    if stream.encoding not in ("cdr", "ros1"):
        raise InputError(f"Topic '{stream.topic}' is encoded as '{stream.encoding}'. Record it as ROS messages.")
    try:
        own = _parse(stream.definition, stream.type) if stream.definition.strip() else {}
        found = [_complete(stream, own, distribution, folder) for distribution in _DISTRIBUTIONS[: 1 if own else 2]]
    except TypesysError as error:
        raise InputError(f"Cannot parse the definition of {stream.type}: {str(error)[:200]}") from None
    return [MessageType(stream.type, definitions, stream.encoding == "ros1") for definitions in found]


def _parse(text: str, name: str) -> Definitions:
    if not _IDL_HEADING.match(text) and not re.search(r"^\s*module \w+ \{", text, re.MULTILINE):
        return get_types_from_msg(text, name)
    parts = [part for part in _IDL_HEADING.split(text) if part.strip()]
    return {key: value for part in parts for key, value in get_types_from_idl(_DIRECTIVE.sub("", part)).items()}


def _complete(stream: Stream, own: Definitions, distribution: Stores, folder: Path) -> Definitions:
    """Return the stream's type with all those inside it."""
    found: Definitions = {}
    own = {**get_typestore(Stores.EMPTY).fielddefs, **own}

    def add(name: str, outer: tuple[str, ...]) -> None:
        if name in outer:
            raise InputError(f"The definition of {name} contains itself. Mend it.")
        if name not in found:
            found[name] = (
                own.get(name) or get_typestore(distribution).fielddefs.get(name) or _from_file(name, folder)
            )
            for inner in _inner_types(found[name][1]):
                add(inner, (*outer, name))

    add(stream.type, ())
    return found


def _inner_types(fields: list[tuple[str, Any]]) -> Iterator[str]:
    for _, (kind, detail) in fields:
        if kind in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            kind, detail = detail[0]
        if kind == Nodetype.NAME:
            yield detail


def _from_file(name: str, folder: Path) -> Any:
    file = f"{name.rpartition('/')[2]}.msg"
    prefixes = filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep))
    for path in [folder / file, *(Path(prefix, "share", f"{name}.msg") for prefix in prefixes)]:
        if path.is_file():
            return get_types_from_msg(path.read_text("utf-8-sig", errors="replace"), name)[name]
    raise InputError(
        f"The bag has no definition of {name}. Source the workspace that has it, or copy {file} into {folder}."
    )
