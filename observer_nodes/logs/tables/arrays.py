"""A recording in memory: a table, or a dictionary of them by topic. A single table serves every topic.

A table is a data frame, a structured array, or a dictionary of arrays by column.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.errors import InputError
from observer_nodes.logs.tables.csv_folder import CsvFolder
from observer_nodes.logs.tables.csv_topic import CsvTopic
from observer_nodes.logs.tables.matlab import MatlabTable

_EXAMPLE = 'such as {"time_s": times, "level": levels}'


class ArrayLog(CsvFolder):
    def __init__(self, tables: Any, time_unit: str = "", name: str = "arrays") -> None:
        super().__init__(Path(name), [], time_unit)
        self._is_single = not (isinstance(tables, Mapping) and tables and all(map(_is_table, tables.values())))
        given = {name: tables} if self._is_single else tables
        self._tables = {str(topic).strip("/"): _as_table(str(topic), table) for topic, table in given.items()}

    @property
    def names(self) -> list[str]:
        return list(self._tables)

    def match(self, name: str) -> str | None:
        return self.names[0] if self._is_single else name.strip("/") if name.strip("/") in self._tables else None

    def _open(self, name: str) -> CsvTopic:
        return CsvTopic(self._tables[name], name, self._time_unit)


def like(given: Any, columns: Mapping[str, Any]) -> Any:
    """Return columns as a data frame if `given` holds one, and otherwise as a dictionary of arrays."""
    examples: list[Any] = [given, *given.values()] if isinstance(given, Mapping) else [given]
    return next((type(each)(dict(columns)) for each in examples if hasattr(each, "columns")), dict(columns))


def _is_table(thing: Any) -> bool:
    return (
        isinstance(thing, Mapping)
        or hasattr(thing, "columns")
        or bool(getattr(getattr(thing, "dtype", None), "names", None))
    )


def _as_table(topic: str, table: Any) -> MatlabTable:
    if not _is_table(table):
        raise InputError(
            f"The log is a {type(table).__name__}, whose columns have no names. "
            f"Give a path, a data frame, or arrays by name, {_EXAMPLE}."
        )
    names = (
        table if isinstance(table, Mapping) else table.columns if hasattr(table, "columns") else table.dtype.names
    )
    given = {str(name): table[name] for name in names}
    if (index := getattr(table, "index", None)) is not None and (index.name or index.dtype.kind in "fmM"):
        given = {str(index.name or "time"): index} | given
    columns: dict[str, Any] = {}
    for name, values in given.items():
        kind = getattr(getattr(values, "dtype", None), "kind", "")
        array = np.asarray(values, f"{kind}8[ns]").astype(np.int64) if kind in ("m", "M") else np.asarray(values)
        if array.ndim not in (1, 2):
            raise InputError(f"'{name}' of '{topic}' has the shape {array.shape}. Give a row for each time.")
        name = "time_ns" if kind in ("m", "M") and "time_ns" not in columns else name
        columns |= {name: array} if array.ndim == 1 else {f"{name}[{i}]": each for i, each in enumerate(array.T)}
    if len(lengths := {len(each) for each in columns.values()}) != 1:
        raise InputError(
            f"The columns of '{topic}' have the lengths {sorted(lengths)}. Give them all one, {_EXAMPLE}."
        )
    return MatlabTable(Path(topic), columns, 0.0)
