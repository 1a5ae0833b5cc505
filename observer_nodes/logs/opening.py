"""Tell what kind of recording a path is."""

import itertools
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.logs.log import Log
from observer_nodes.logs.tables.arrays import ArrayLog
from observer_nodes.logs.tables.csv_folder import CsvFolder
from observer_nodes.logs.ulog import UlogFile

_BAG_FILE = re.compile(r".*\.(mcap|db3|bag)(\.zstd|\.active)?", re.IGNORECASE)


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".mat") and not path.is_dir()


def name_logs(paths: Sequence[Path], taken: Collection[str] = ()) -> dict[str, list[Path]]:
    """Return the recordings among a command's arguments, each under a short name of its own.

    The CSV files of one folder make one recording, and so do the files beside a bag's metadata.yaml.
    """
    groups: dict[tuple[Path, bool], list[Path]] = {}
    for path in {path.resolve(): path for path in paths}.values():
        is_part = _is_table(path) or (path.is_file() and path.with_name("metadata.yaml").exists())
        place = path.parent if is_part else path
        groups.setdefault((place.resolve(), _is_table(path)), []).append(path)
    named: dict[str, list[Path]] = {}
    for (place, _), group in groups.items():
        stem = (place.name if place.is_dir() else place.stem).encode(errors="replace").decode() or "log"
        names = (stem if number == 1 else f"{stem}-{number}" for number in itertools.count(1))
        named[next(name for name in names if name not in named and name not in taken)] = group
    return named


def is_path(log: Any) -> bool:
    return isinstance(log, str | os.PathLike)


def open_log(path: Any, time_unit: str = "") -> Log:
    """Open a bag's folder or file, a ULog, a folder of CSV files, several files that make one recording, or arrays.

    `time_unit` is that of CSV times which do not show their own: s, ms, us or ns.
    """
    if not (is_path(path) or (isinstance(path, list | tuple) and path and all(map(is_path, path)))):
        return ArrayLog(path, time_unit)
    paths = [Path(path)] if is_path(path) else [*map(Path, path)]
    if missing := [path for path in paths if not path.exists()]:
        raise InputError(f"{missing[0]} does not exist. Give a bag, or a folder of CSV files.")
    if paths[0].suffix.lower() == ".ulg" and paths[0].is_file():
        return UlogFile(paths[0])
    if paths[0].name == "metadata.yaml":
        paths = [paths[0].parent]
    place = paths[0] if len(paths) == 1 else paths[0].parent
    if paths[0].is_dir():
        # A leading dot or ~$ marks the litter of macOS and Excel.
        paths = sorted((file for file in place.iterdir() if not file.name.startswith((".", "~$"))), key=_natural)
        bags = [file for file in paths if _BAG_FILE.fullmatch(file.name) and file.is_file()]
    else:
        bags = [file for file in paths if not _is_table(file)]
    tables = [file for file in paths if _is_table(file)]
    if bags and (not tables or (place / "metadata.yaml").exists()):
        from observer_nodes.logs.bags.bag import Bag  # CSV files need not wait for rosbags to load

        return Bag(place, bags)
    if not tables:
        inside = [file.name for file in paths if file.is_dir() or file.suffix.lower() == ".ulg"]
        hint = (
            f"Name the recordings inside it instead, such as {place / inside[0]}."
            if inside
            else "Give a recording."
        )
        raise InputError(f"{place} holds no .mcap, .db3, .bag, .csv or .mat file. {hint}")
    return CsvFolder(place, tables, time_unit)


def _natural(path: Path) -> list[str]:
    """A key that sorts the parts of a split bag: 2 comes before 10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", path.name)]
