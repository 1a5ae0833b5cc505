"""A recording made of tables: one topic in each file, or several in an export of PlotJuggler or a MATLAB file."""

import contextlib
import functools
import heapq
import itertools
import operator
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.logs.log import Log, Topic
from observer_nodes.logs.tables.csv_table import Table
from observer_nodes.logs.tables.csv_topic import CsvTopic
from observer_nodes.logs.tables.matlab import MatlabTable, read_matlab
from observer_nodes.messages.fields import likely_type


class CsvFolder(Log):
    """A file is read only once a binding names it, so the others may hold anything."""

    def __init__(self, path: Path, files: Sequence[Path], time_unit: str) -> None:
        super().__init__(path)
        self._files, self._time_unit = files, time_unit
        self._topics: dict[str, CsvTopic] = {}
        self._types: dict[str, str] = {}
        self._periods: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        stems = [name for name, file in self._stems if file not in self._exports]
        columns = [text.strip("/") for table in self._exports.values() for text in table.header if "/" in text]
        # A column does not show where its topic's name ends. A header does, and else the first step is a guess.
        stamped = {column.partition("/header/")[0] for column in columns if "/header/" in column}
        rest = {c.partition("/")[0] for c in columns if not any(c.startswith(f"{name}/") for name in stamped)}
        return stems + sorted(f"/{name}" for name in stamped | rest)

    def topic(self, name: str) -> Topic:
        topic = self.source(name)
        return Topic(name, likely_type(topic.fields), topic.survey[0])

    def expect(self, name: str, message_type: str = "", period: float = 0.0) -> None:
        self._types[name] = self._types.get(name) or message_type
        self._periods[name] = self._periods.get(name) or period
        if name in self._topics and period:
            self._topics[name].period = self._periods[name]

    def source(self, name: str, stamps: Mapping[str, str] | None = None) -> CsvTopic:
        if name not in self._topics:
            topic = self._topics[name] = self._open(name)
            topic.period = self._periods.get(name) or topic.period
        return self._topics[name].with_stamps(stamps or {})

    def records(self, names: Sequence[str]) -> Iterator[tuple[int, str, Any]]:
        return heapq.merge(*(self.source(name).records() for name in names), key=operator.itemgetter(0))

    @functools.cached_property
    def _matlab(self) -> dict[Path, dict[str, MatlabTable]]:
        """The MATLAB files that can be read. Any other fails only if a binding names it."""
        tables = {}
        for file in filter(_is_matlab, self._files):
            with contextlib.suppress(InputError, ImportError) if len(self._files) > 1 else contextlib.nullcontext():
                tables[file] = read_matlab(file)
        return tables

    @property
    def _stems(self) -> list[tuple[str, Path]]:
        return [(name, file) for file in self._files for name in self._matlab.get(file, [file.stem])]

    @functools.cached_property
    def _exports(self) -> dict[Path, Table]:
        """The files whose headings begin with a topic's name."""
        tables = {}
        for file in itertools.filterfalse(_is_matlab, self._files):
            with contextlib.suppress(InputError, OSError):
                tables[file] = Table(file, None)
        return {file: table for file, table in tables.items() if any(text[:1] == "/" for text in table.header)}

    def match(self, name: str) -> str | None:
        if self._export_with(name):
            return f"/{name.strip('/')}"
        # A file's name cannot hold a slash. Exporters write `_`, `-` or `_slash_` for it.
        spellings = [name.strip("/").replace("/", slash) for slash in ("_", "-", ".")]
        spellings.append(f"/{name.strip('/')}".replace("/", "_slash_"))
        stems = [stem for stem, _ in self._stems]
        alike = (stem for stem in stems if stem.casefold() in map(str.casefold, spellings))
        return spellings[0] if spellings[0] in stems else next(alike, None)

    def _export_with(self, name: str) -> Table | None:
        prefix = f"/{name.strip('/')}/"
        return next((t for t in self._exports.values() if any(text.startswith(prefix) for text in t.header)), None)

    def _open(self, name: str) -> CsvTopic:
        if table := self._export_with(name):
            return CsvTopic(table, name, self._time_unit, f"{name.strip('/')}/")
        files = [file for stem, file in self._stems if stem == name]
        files = list(itertools.filterfalse(_is_matlab, files)) or files  # an export beside its source
        if len(files) > 1:
            raise InputError(f"{files[0]} and {files[1]} are both topic '{name}'. Keep one.")
        if _is_matlab(file := files[0]):
            return CsvTopic((self._matlab.get(file) or read_matlab(file))[name], name, self._time_unit)
        return CsvTopic(Table(file, self._types.get(name, "")), name, self._time_unit)


def _is_matlab(path: Path) -> bool:
    return path.suffix.lower() == ".mat"
