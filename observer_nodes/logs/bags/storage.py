"""Find the files of a bag, and open each by what it holds."""

import contextlib
import itertools
import re
import tempfile
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import yaml

from observer_nodes.errors import InputError
from observer_nodes.logs.bags import mcap, ros1, sqlite
from observer_nodes.logs.bags.compression import ZSTD_MAGIC, decompress, decompress_file
from observer_nodes.logs.bags.streams import Storage, Warn, cut_off
from observer_nodes.logs.batch import Batch, Record, batched, resized

_PART_NUMBER = re.compile(r"_(\d+)(\.[a-z3]+)+$", re.IGNORECASE)


def parts_of(folder: Path, files: Sequence[Path], warn: Warn) -> list[Path]:
    """Return those of a folder's bag files that make up its bag."""
    # A crash while compressing leaves a part both ways, and the plain one is the whole one.
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    present, listed = {file.name.removesuffix(".zstd"): file for file in files}, _listed_names(folder)
    if present.keys() & listed:
        if missing := [name for name in listed if name not in present]:
            warn(f"{folder} lacks {', '.join(missing)}, which its metadata.yaml lists. The other parts are used.")
        return [present[name] for name in listed if name in present]
    numbers = {match[1] for file in files if (match := _PART_NUMBER.search(file.name))}
    if len(files) > max(len(numbers), 1):
        raise InputError(
            f"{folder} holds several bags, such as {files[0].name} and {files[1].name}. Name each one."
        )
    return files


def open_storage(path: Path, cleanup: contextlib.ExitStack, warn: Warn) -> Storage:
    file = path
    if _start_of(path).startswith(ZSTD_MAGIC):
        file = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), path.stem)
        if not decompress_file(path, file):
            warn(cut_off(path))
    start = _start_of(file)
    if start.startswith(mcap.MAGIC):
        return mcap.McapFile(path, cleanup.enter_context(file.open("rb")), warn)
    if start.startswith(sqlite.MAGIC):
        return sqlite.SqliteFile(path, file, cleanup, warn)
    if start.startswith(ros1.MAGIC):
        return ros1.open_ros1(path, file, cleanup, warn)
    fault = "is not an MCAP, SQLite or ROS 1 bag" if start else "is empty"
    raise InputError(f"{path} {fault}. Give a bag, or a folder of .csv files.")


def unpacked_records(storage: Storage, topics: Collection[str]) -> Iterator[Record]:
    records = storage.records(topics)
    first = list(itertools.islice(records, 1))
    records = itertools.chain(first, records)
    if _is_packed(storage, first):
        return ((received, topic, decompress(data, "zstd")) for received, topic, data in records)
    return records


def unpacked_batches(storage: Storage, topics: Sequence[str], size: int) -> Iterator[Batch]:
    if isinstance(storage, mcap.McapFile):
        batches = resized(storage.batches(topics), size)
        first = list(itertools.islice(batches, 1))
        if not _is_packed(storage, [record for batch in first for record in batch[:1]]):
            return itertools.chain(first, batches)
    return batched(topics, unpacked_records(storage, topics), size)


def _is_packed(storage: Storage, first: Sequence[Record]) -> bool:
    """With `--compression-mode message`, each message is a zstd frame. No CDR message begins as one does."""
    return bool(first) and first[0][2].startswith(ZSTD_MAGIC) and storage.streams[0].encoding == "cdr"


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(sqlite.MAGIC))


def _listed_names(folder: Path) -> list[str]:
    try:
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        return [Path(name).name.removesuffix(".zstd") for name in metadata["relative_file_paths"]]
    except (OSError, yaml.YAMLError, LookupError, TypeError):  # the files say all that is needed
        return []
