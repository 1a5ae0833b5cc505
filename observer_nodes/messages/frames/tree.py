"""The frames that `/tf` and `/tf_static` tell of. This needs neither ROS nor tf2."""

import bisect
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from observer_nodes.messages.frames.poses import IDENTITY, Pose, normalised
from observer_nodes.messages.stamps import SECOND

HISTORY = 1000  # transforms kept of each link
_MOST_FRAMES = 10_000
_MOST_LINKS = 64  # above one frame. More are a loop.
_PROOF_OF_JUMP = 5  # transforms in a row that are over a second late show that time has gone back


class Link(NamedTuple):
    child: str
    parent: str
    is_static: bool
    history: deque[tuple[int, Pose]]

    def insert(self, entry: tuple[int, Pose]) -> None:
        """As in tf2, a late transform is put in its place, and of two with one stamp the first stands."""
        history = self.history
        if entry[0] > history[-1][0]:
            history.append(entry)
            return
        index = bisect.bisect_left(history, entry[0], key=lambda each: each[0])
        is_full = len(history) == HISTORY
        if history[index][0] != entry[0] and (index or not is_full):
            if is_full:
                history.popleft()
            history.insert(index - is_full, entry)

    def at(self, stamp: int) -> Pose:
        """Interpolate, and hold the nearest pose outside the history."""
        index = bisect.bisect_left(self.history, stamp, key=lambda entry: entry[0])
        if index in (0, len(self.history)):
            return self.history[-1 if index else 0][1]
        (start, before), (end, after) = self.history[index - 1], self.history[index]
        return before.towards(after, (stamp - start) / (end - start))


class Path(NamedTuple):
    """The links from one frame up to where it meets another, and from that other one."""

    up: list[Link]
    down: list[Link]

    @property
    def links(self) -> list[Link]:
        return self.up + self.down

    def at(self, stamp: int) -> Pose:
        """Return the first frame's pose in the other."""
        ends = [IDENTITY, IDENTITY]
        for end, links in enumerate(self):
            for link in links:
                ends[end] = link.at(stamp) @ ends[end]
        return ends[1].inverse() @ ends[0]


class Tree:
    def __init__(self) -> None:
        self._links: dict[str, Link] = {}
        self._behind: dict[str, list[tuple[int, Pose]]] = {}  # each link's last transforms, if all were very late
        self.version = 0  # rises whenever a path may have changed

    def add(self, parent: str, child: str, stamp: int, numbers: Sequence[float], is_static: bool) -> None:
        """Take a translation and a quaternion. What is not a transform is ignored, as tf2 does."""
        parent, child, (x, y, z, *turn) = parent.lstrip("/"), child.lstrip("/"), numbers
        rotation, link = normalised(turn), self._links.get(child)
        if not (rotation and abs(x) + abs(y) + abs(z) < 1e12 and parent and child and parent != child):
            return
        entry = stamp, Pose((x, y, z), rotation)
        if not link and len(self._links) >= _MOST_FRAMES:
            return
        is_far_behind = link and stamp < link.history[-1][0] - SECOND
        behind = self._behind[child] = [*self._behind.get(child, ()), entry] if is_far_behind else []
        if is_static or not link or link[1:3] != (parent, False):
            self._begin(Link(child, parent, is_static, deque([entry], HISTORY)))
        elif len(behind) >= _PROOF_OF_JUMP:
            self._begin(link._replace(history=deque(sorted(dict(behind).items()), HISTORY)))
        else:
            link.insert(entry)

    def _begin(self, link: Link) -> None:
        self._links[link.child], self._behind[link.child] = link, []
        self.version += 1

    def path(self, frame: str, target: str) -> Path | None:
        up, down = self._above(frame), self._above(target)
        if (up[-1].parent if up else frame) != (down[-1].parent if down else target):
            return None
        while up and down and up[-1] is down[-1]:
            up.pop()
            down.pop()
        return Path(up, down)

    def _above(self, frame: str) -> list[Link]:
        links: list[Link] = []
        while (link := self._links.get(frame)) and len(links) < _MOST_LINKS:
            links.append(link)
            frame = link.parent
        return links
