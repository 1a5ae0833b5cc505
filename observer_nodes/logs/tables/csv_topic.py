"""The columns of one topic in a CSV file."""

import contextlib
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.logs.tables.csv_headings import (
    ARRIVALS,
    STAMP_PARTS,
    STAMPS,
    Heading,
    key_of,
    parse_heading,
)
from observer_nodes.logs.tables.csv_table import Table
from observer_nodes.logs.tables.csv_times import RECENT, clock_for, in_unit
from observer_nodes.logs.tables.csv_units import Meaning, is_foreign, size_of, standing_for
from observer_nodes.logs.tables.matlab import MatlabTable
from observer_nodes.messages.fields import EVERY, BadMessage, Getter, Locate, split_path
from observer_nodes.messages.stamps import InNanoseconds

Row = list[str]
_OPTIONAL = ("variance", "minrange", "maxrange")  # in which a blank, like 0, means unknown
_COUNTED = "#"  # in place of the time column of a table that has none
_SAME_FACTOR = 0.03  # the share by which a unit's factor is rounded, as 9.81 is to 10
_TRUTH_VALUES = {"true": "1", "false": "0"}


class CsvTopic:
    """A message is a row of cells. With a `prefix`, the topic is some of the columns of a PlotJuggler export."""

    def __init__(self, table: Table | MatlabTable, name: str, time_unit: str, prefix: str = "") -> None:
        self.table, self.name, self._time_unit = table, name, time_unit
        self.period = table.period  # serves where there is no time column
        self._stamps = dict.fromkeys(STAMPS, "")  # each with its stated unit
        self._headings: dict[int, Heading] = {}
        self._own: list[int] = []  # the columns with the prefix
        for index, text in enumerate(table.header):
            if prefix and text.strip("/").startswith(prefix):
                self._own.append(index)
                self._headings[index] = parse_heading(text.strip("/").removeprefix(prefix))
            elif text and (not prefix or parse_heading(text).key in ARRIVALS):
                self._headings[index] = parse_heading(text)
        if any(heading.note.casefold() == "out" for heading in self._headings.values()):  # then `in` is no inch
            self._headings |= {
                i: Heading(h.path, "") for i, h in self._headings.items() if h.note.casefold() == "in"
            }
        self._head = [row for row in table.head if self._is_message(row)]

    @functools.cached_property
    def fields(self) -> list[str]:
        return [
            heading.field
            for index, heading in self._headings.items()
            if heading.key not in (*ARRIVALS, key_of(self._arrival_path))
            and not (heading.key in STAMPS or heading.key.rpartition(".")[0] in STAMPS)
            and (not self._head or any(_is_number(row[index].replace(",", "")) for row in self._head))
        ]

    def with_stamps(self, units: Mapping[str, str]) -> "CsvTopic":
        for path, unit in units.items():
            for each in [path] if path else STAMPS:
                self._stamps[each] = unit or self._stamps.get(each, "")
        return self

    def locator(self, meaning: Meaning) -> Locate:
        """Return `locate` for one channel, which converts the units that its `meaning` calls for."""
        return lambda path: self.locate(path, meaning(path))

    def unit_warning(self, path: str, meaning: str, scale: float) -> str:
        """Say if a column that a channel reads, and multiplies by `scale`, is converted twice or not at all."""
        if (index := self._column(path)) is not None:
            heading, size = self._headings[index], size_of(self._headings[index], meaning)
        elif found := next(filter(None, (standing_for(path, each) for each in self._headings.values())), None):
            heading, size = found, size_of(found, path)
        else:
            return ""
        column = f"{self.table.path}: column '{heading.path}'"
        if size != 1 and math.isclose(abs(scale), size, rel_tol=_SAME_FACTOR):
            return (
                f"{column} is converted from {heading.note}, as its heading says, and `scale` converts it a second "
                "time. Remove `scale`, or take the unit out of the heading."
            )
        if size == 1 == abs(scale) and is_foreign(heading):
            return (
                f"{column} is read as it stands, in {heading.note}. If the model takes SI units, convert it with "
                "`scale`. If not, take the unit out of its heading."
            )
        return ""

    def locate(self, path: str, meaning: str = "") -> Getter | None:
        steps = split_path(path)
        if EVERY in path:
            return self._each(path)
        if path in self._stamps:
            time = self._time(path, blank=0)  # which the time of arrival replaces
            return InNanoseconds(time) if time else None
        if (index := self._column(path)) is not None:
            if steps[-1][0].endswith("frame_id"):
                return lambda row: row[index].strip()
            return self._cell(index, size_of(self._headings[index], meaning))
        others = [(i, found) for i, heading in self._headings.items() if (found := standing_for(path, heading))]
        if len(others) == 1:
            return self._cell(others[0][0], size_of(others[0][1], path))
        if isinstance(name := steps[-1][1], str):
            stem = path.rpartition("[")[0]
            names, columns = self._list(stem.removesuffix(steps[-1][0]) + "name"), self._elements(stem)
            cell = functools.cache(lambda index: self._cell(index, size_of(self._headings[index])))
            return (lambda row: cell(columns[names(row).index(name)])(row)) if names and columns else None
        return self._matrix(path) if path.endswith("covariance") else self._list(path)

    def decode(self, record: Row | BadMessage) -> Row:
        if isinstance(record, BadMessage):
            raise record
        return record

    def rising_column(self) -> str:
        """Return the first column if it rises, and no heading names a time."""
        if any(heading.is_time for heading in self._headings.values()) or self.period or len(self._head) < 3:
            return ""
        for index, heading in list(self._headings.items())[:1]:
            cells = [self.table.plain(row[index]) for row in self._head]
            if all(map(_is_number, cells)) and all(float(a) < float(b) for a, b in itertools.pairwise(cells)):
                return heading.field
        return ""

    @functools.cached_property
    def survey(self) -> tuple[int, bool]:
        """The number of rows, and whether they are in order."""
        count, is_sorted, previous = 0, True, -math.inf
        for received, _, _ in self._records():
            count, is_sorted, previous = count + 1, is_sorted and received >= previous, received
        return count, is_sorted

    def records(self) -> Iterator[tuple[int, str, Row | BadMessage]]:
        """A file in order streams. Any other is sorted in memory."""
        return self._records() if self.survey[1] else iter(sorted(self._records(), key=operator.itemgetter(0)))

    @functools.cached_property
    def _arrival_path(self) -> str:
        others = [heading.path for heading in self._headings.values() if heading.is_time]
        for path in (*ARRIVALS, *self._stamps, *others, ""):
            if not self._gives_way(path) and self._time(path):
                return path
        if self.period:
            return _COUNTED
        raise InputError(
            f"{self.table.path} has no time column among {', '.join(self.table.header[:20])}. "
            "Name one of them stamp or time, or give its channel that column as `stamp`, or a `period`."
        )

    def _gives_way(self, path: str) -> bool:
        """Return whether this is a time of arrival that is unreadable and not asked for, beside a stamp."""
        if path not in ARRIVALS or path in self._stamps or "received" in self._stamps:
            return False
        with contextlib.suppress(InputError):
            if not (time := self._time(path)) or any(_can_read(time, row) for row in self._head):
                return False
        return any(map(self._time, self._stamps))

    def _records(self) -> Iterator[tuple[int, str, Row | BadMessage]]:
        if self._arrival_path == _COUNTED:
            return self._counted()
        return self._timed()

    def _counted(self) -> Iterator[tuple[int, str, Row | BadMessage]]:
        for number, (line, row) in enumerate(self.table.rows()):
            yield round(number * self.period * 1e9), self.name, self._overlong(line, row) or row

    def _overlong(self, line: int, row: Row) -> BadMessage | None:
        if any(map(str.strip, row[(width := len(self.table.header)) :])):
            return BadMessage("malformed", f"line {line} has {len(row)} cells, and the header {width}")
        return None

    def _timed(self) -> Iterator[tuple[int, str, Row | BadMessage]]:
        arrival = self._time(self._arrival_path)
        assert arrival is not None
        is_dated = any(arrival(row) in RECENT for row in self._head if _can_read(arrival, row))
        received, width = -(2**63), len(self.table.header)
        for line, row in self.table.rows():
            if not self._is_message(row):
                continue
            try:
                if len(row) > width and (overlong := self._overlong(line, row)):
                    raise overlong
                if (time := arrival(row)) == 0 and is_dated:
                    raise ValueError("a time of zero among dates")
            except BadMessage as fault:
                yield received, self.name, fault
            except InputError:
                raise
            except ValueError as error:
                yield received, self.name, BadMessage("no_time", f"line {line}: {error}")
            else:
                yield (received := time), self.name, row

    def _is_message(self, row: Row) -> bool:
        return not self._own or any(row[index].strip() for index in self._own)

    def _column(self, path: str) -> int | None:
        found = [index for index, heading in self._headings.items() if heading.path == path]
        found = found or [index for index, heading in self._headings.items() if heading.key == key_of(path)]
        if len(found) > 1:
            raise InputError(f"{self.table.path} has {len(found)} columns for '{path}'. Rename all but one.")
        return found[0] if found else None

    def _cell(self, index: int, size: float, blank: str = "") -> Getter:
        """Return a reader of a column whose unit has this size in SI."""
        plain, heading = self.table.plain, self._headings[index]
        blank = "0" if heading.key.endswith(_OPTIONAL) else blank

        def read(row: Row) -> str:
            text = plain(row[index]) or blank
            if not text:
                raise BadMessage("blank", f"its cell for {heading.path} is blank")
            return _TRUTH_VALUES.get(text.lower(), text)

        return read if size == 1 else lambda row: size * float(read(row))

    def _entry(self, index: int | None) -> Getter:
        """Return a reader of a column of a list or a matrix, in which a blank is 0."""
        return (lambda _: "0") if index is None else self._cell(index, size_of(self._headings[index]), "0")

    def _elements(self, path: str) -> list[int]:
        """Return the columns of a list."""
        columns: list[int] = []
        while (index := self._column(f"{path}[{len(columns)}]")) is not None:
            columns.append(index)
        return columns

    def _each(self, path: str) -> Getter | None:
        """Return a reader of a field of every element of a list. One that a row lacks is None."""
        getters: list[tuple[int | None, Getter]] = []
        while True:
            element = path.replace(EVERY, f"[{len(getters)}]", 1)
            if path in self._stamps:
                self._stamps[element] = self._stamps[path]
            if EVERY in element or not (get := self.locate(element)):
                break
            getters.append((self._column(element), get))

        def read(row: Row) -> list[Any]:
            return [get(row) if index is None or row[index].strip() else None for index, get in getters]

        return (InNanoseconds(read) if path in self._stamps else read) if getters else None

    def _matrix(self, path: str) -> Getter | None:
        """PlotJuggler writes the upper triangle as `[row;column]`, and people keep just the diagonal."""
        size = 3 if path.endswith("_covariance") else 6

        def column(i: int, j: int) -> int | None:
            names = (
                f"{path}{key}"
                for a, b in ((i, j), (j, i))
                for key in (f"[{a * size + b}]", f".[{a};{b}]", f"[{a};{b}]")
            )
            return next((index for name in names if (index := self._column(name)) is not None), None)

        indices = [column(i, j) for i in range(size) for j in range(size)]
        if all(index is None for index in indices):
            return None
        entries = list(map(self._entry, indices))
        return lambda row: _Entries(row, entries)

    def _list(self, path: str) -> Getter | None:
        entries = list(map(self._entry, self._elements(path)))
        return (lambda row: [read(row) for read in entries]) if entries else None

    def _time(self, path: str, blank: int | None = None) -> Callable[[Row], int] | None:
        """Return a reader of nanoseconds from the column of this name, or from a pair for its parts."""
        plain = self.table.plain
        if path and (index := self._column(path)) is not None:
            column = f"{self.table.path}, column '{self.table.header[index]}'"
            cells = [plain(row[index]) for row in self._head]
            is_rostopic = self._column("%time") is not None
            default = "ns" if is_rostopic and "." not in "".join(cells) else self._time_unit
            clock = clock_for(cells, self._headings[index].time_unit or self._stamps.get(path, ""), default, column)
            return lambda row: clock(text) if (text := plain(row[index])) or blank is None else blank
        for parts in STAMP_PARTS:
            whole, fraction = (self._column(f"{path}.{part}".lstrip(".")) for part in parts)
            if whole is not None and fraction is not None:
                seconds, nanoseconds = in_unit("s"), in_unit("ns")
                return lambda row: seconds(plain(row[whole])) + nanoseconds(plain(row[fraction]))
        return None


class _Entries:
    """A row's covariance. Only the entries that are asked for are read, and a blank one is 0: unknown."""

    def __init__(self, row: Row, entries: list[Getter]) -> None:
        self._row, self._entries = row, entries

    def __getitem__(self, entry: int) -> Any:
        return self._entries[entry](self._row)


def _can_read(time: Callable[[Row], int], row: Row) -> bool:
    try:
        time(row)
    except ValueError:
        return False
    return True


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
