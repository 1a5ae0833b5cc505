"""What the files of a bag have in common, whatever their format."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from observer_nodes.logs.batch import Record

Warn = Callable[[str], None]


@dataclass(frozen=True)
class Stream:
    """One publisher's or one file's share of a topic."""

    topic: str
    type: str
    definition: str  # as .msg or IDL text. Recorders before Iron keep none in SQLite.
    encoding: str  # cdr or ros1
    count: int  # the most that the file is known to have held


class Storage(Protocol):
    """One file of a bag."""

    streams: list[Stream]

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        """Yield these topics' messages in order of arrival."""


def is_intact(*names: object) -> bool:
    """Return whether these can be the names of topics or types. Damage leaves zeros, or bytes that are no text."""
    return all(isinstance(name, str) and name and "\0" not in name and "\ufffd" not in name for name in names)


def cut_off(path: Path) -> str:
    return f"{path} is cut off or damaged, as after a crash. Only its whole messages are used."


def nameless(path: Path, count: int) -> str:
    return f"{path} has {count} message(s) whose topic is lost to damage. They are left out."
