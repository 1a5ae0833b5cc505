"""Find the field that says which anchor, satellite or landmark each of a topic's readings is of."""

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence

from observer_nodes.errors import InputError
from observer_nodes.logs import Log
from observer_nodes.logs.tables.csv_headings import key_of
from observer_nodes.messages.fields import EVERY, BadMessage
from observer_nodes.messages.members import member_code
from observer_nodes.messages.reader import MALFORMED

_THINGS = ("anchor", "beacon", "landmark", "marker", "satellite", "sat", "sv", "source")
_NAMES = (*(f"{thing}_id" for thing in _THINGS), "id", *_THINGS, "prn", "address", "frame_id", "header.frame_id")
_ELEMENT = re.compile(r"\[\d+\]")
_LEAST_HEARD = 5  # readings of each id, on average. An id that comes less often is a counter.


def find_source(log: Log, topic: str, numbers: Sequence[str], most_messages: int) -> str:
    """Return the first field that is named like an id, and whose values take turns. `numbers` are the topic's.

    Ids may be text, of which a log lists none, so the usual names are tried one by one.
    """
    source, getters = log.source(topic), {}
    lists = dict.fromkeys(path.partition("[0].")[0] for path in numbers if "[0]." in path)
    paths = [f"{owner}{EVERY}.{name}" for owner in lists for name in (*_NAMES, "name")]
    paths += [f"{name}{ending}{EVERY}" for name in _NAMES for ending in ("s", "")] + [*_NAMES, "name"]
    for path in paths if numbers else ():
        with contextlib.suppress(InputError):  # two columns of that name
            if get := source.locate(path):
                getters[path] = get
    ids: dict[str, list[float]] = {path: [] for path in getters}
    for *_, record in itertools.islice(log.records([topic]), most_messages if getters else 0):
        for path, get in getters.items():
            with contextlib.suppress(BadMessage, *MALFORMED):
                found = get(source.decode(record))
                ids[path] += [
                    member_code(each) for each in (found if EVERY in path else [found]) if each is not None
                ]
    return next((path for path, codes in ids.items() if _take_turns(codes)), "")


def in_each_member(numbers: Sequence[str], source: str) -> list[str]:
    """Return a topic's numbers but for its `source`. If that is in a list, they are of every element too."""
    paths = (_ELEMENT.sub(EVERY, path, count=1) for path in numbers) if EVERY in source else numbers
    return [path for path in dict.fromkeys(paths) if key_of(path) != key_of(source)]


def _take_turns(codes: Sequence[float]) -> bool:
    """A frame that is renamed once, or the number of a lap, changes too, but no id of those comes back."""
    runs = Counter(code for code, _ in itertools.groupby(codes))
    return len(runs) > 1 and runs.total() >= 2 * len(runs) and len(codes) >= _LEAST_HEARD * len(runs)
