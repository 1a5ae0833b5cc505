"""A recording's `/tf_static` and `/tf`, read only as far as a channel's frames need them."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.logs.log import Log
from observer_nodes.messages.fields import BadMessage
from observer_nodes.messages.frames.lookup import Frames
from observer_nodes.messages.stamps import SECOND
from observer_nodes.settings import Settings

_NAMES = ("header.frame_id", "child_frame_id", "header.stamp")
_NUMBERS = (*(f"translation.{axis}" for axis in "xyz"), *(f"rotation.{axis}" for axis in "xyzw"))
_PATHS = [f"transforms[*].{path}" for path in (*_NAMES, *(f"transform.{number}" for number in _NUMBERS))]
_HEAD_START = 2 * SECOND  # A node would wait for a link's first transform. A replay looks ahead for it.

_Transform = tuple[int, str, str, int, list[float]]  # the time of arrival, then as `Tree.add` takes it


class RecordedFrames:
    """A static transform holds from the start, since it is latched however late the recorder got it."""

    def __init__(self, log: Log, settings: Settings | None, remaps: Mapping[str, str] | None) -> None:
        self._log, self._remaps = log, remaps
        self.frames = Frames(settings, self.catch_up)
        self._moving: Iterator[_Transform] | None = None
        self._next: _Transform | None = None

    def catch_up(self, now: int) -> None:
        tree = self.frames.tree
        if self._moving is None:
            seen = set()
            for received, parent, child, stamp, numbers in self._read("tf"):
                if received > now + _HEAD_START:
                    break
                if child not in seen:
                    seen.add(child)
                    tree.add(parent, child, stamp, numbers, False)
            for _, *transform in self._read("tf_static"):
                tree.add(*transform, True)  # type: ignore[call-arg,arg-type]
            self._moving = self._read("tf")
            self._next = next(self._moving, None)
        while self._next and self._next[0] <= now:
            tree.add(*self._next[1:], False)
            self._next = next(self._moving, None)

    def _read(self, usual: str) -> Iterator[_Transform]:
        if not (name := self._topic(usual)):
            return
        try:
            source, count = self._log.source(name, {_PATHS[2]: ""}), self._log.topic(name).count
            getters: list[Any] = [source.locate(path) for path in _PATHS]
        except InputError as error:
            self._log.warn(f"The transforms of '{name}' are left out. {error}")
            return
        if not all(getters):
            self._log.warn(f"The transforms of '{name}' are left out. It lacks {_PATHS[getters.index(None)]}.")
            return
        for received, _, record in itertools.islice(self._log.records([name]), count or None):
            try:
                message = source.decode(record)
                rows = [row for row in zip(*(get(message) for get in getters), strict=True) if None not in row]
                found = [(received, a, b, stamp, list(map(float, numbers))) for a, b, stamp, *numbers in rows]
            except (BadMessage, ValueError):
                self._log.warn(f"Some messages of '{name}' hold no transforms, and are left out.")
                continue
            yield from found

    def _topic(self, usual: str) -> str:
        """A robot in a namespace often has its own."""
        try:
            return self._log.find(usual, self._remaps)
        except InputError:
            found = [name for name in self._log.names if name.endswith(f"/{usual}")]
            return found[0] if len(found) == 1 else ""
