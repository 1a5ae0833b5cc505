"""Find the files of a bag, and open each by what it holds."""

import contextlib
import itertools
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import yaml

from observer_nodes.errors import InputError
from observer_nodes.logs.bags import mcap, ros1, sqlite, sqlite_pages
from observer_nodes.logs.bags.chunked import ChunkedFile
from observer_nodes.logs.bags.compression import ZSTD_MAGIC, decompress, decompress_file
from observer_nodes.logs.bags.streams import Storage, Warn, cut_off
from observer_nodes.logs.batch import Batch, Record, batched, resized

_PART_NUMBER = re.compile(r"_(\d+)(\.[a-z3]+)+$", re.IGNORECASE)
_CHUNKED = ((mcap.MAGIC, ".mcap", mcap.McapFile), (ros1.MAGIC, ".bag", ros1.Ros1File))
_TRIAL_MESSAGES = 4  # that show whether messages are compressed, even if the first is damaged


class Metadata(NamedTuple):
    """What a bag's metadata.yaml lists."""

    parts: Sequence[str] = ()
    counts: Mapping[str, int] = {}  # of messages, by topic


def read_metadata(folder: Path) -> Metadata:
    """The files say all that is needed, so it may be missing or broken."""
    found = Metadata()
    with contextlib.suppress(OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        listed = yaml.safe_load((folder / "metadata.yaml").read_bytes())["rosbag2_bagfile_information"]
        found = Metadata([Path(name).name.removesuffix(".zstd") for name in listed["relative_file_paths"]])
        topics = listed["topics_with_message_count"]
        found = found._replace(counts={t["topic_metadata"]["name"]: int(t["message_count"]) for t in topics})
    return found


def parts_of(folder: Path, files: Sequence[Path], listed: Sequence[str], warn: Warn) -> list[Path]:
    """Return those of a folder's bag files that make up its bag. `listed` are the parts in its metadata."""
    # A crash while compressing leaves a part both ways, and the plain one is the whole one.
    files = [file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)]
    present = {file.name.removesuffix(".zstd"): file for file in files}
    if present.keys() & listed:
        if missing := [name for name in listed if name not in present]:
            warn(f"{folder} lacks {', '.join(missing)}, which its metadata.yaml lists. The other parts are used.")
        if others := [name for name in present if name not in listed]:
            warn(f"{folder} also has {', '.join(others)}, which its metadata.yaml does not list. That is left out.")
        return [present[name] for name in listed if name in present]
    numbers = sorted({int(match[1]) for file in files if (match := _PART_NUMBER.search(file.name))})
    if len(files) > max(len(numbers), 1):
        raise InputError(
            f"{folder} holds several bags, such as {files[0].name} and {files[1].name}. Name each one."
        )
    for before, after in itertools.pairwise(numbers):
        if after > before + 1:
            warn(f"{folder} has no part between those numbered {before} and {after}. The other parts are used.")
    return files


def open_storage(path: Path, cleanup: contextlib.ExitStack, warn: Warn) -> Storage:
    file = path
    if _start_of(path).startswith(ZSTD_MAGIC):
        file = Path(cleanup.enter_context(tempfile.TemporaryDirectory()), path.stem)
        if not decompress_file(path, file):
            if not file.stat().st_size:
                raise InputError(f"{path} is too damaged to unpack. Use another copy.")
            warn(cut_off(path))
    start = _start_of(file)
    for magic, _, reader in _CHUNKED:
        if start.startswith(magic):
            return reader(path, cleanup.enter_context(file.open("rb")), warn)
    # Failing those, its name may tell what it was before its first bytes were damaged.
    if start.startswith(sqlite_pages.MAGIC) or (start and ".db3" in path.suffixes):
        return sqlite.SqliteFile(path, file, cleanup, warn)
    for _, suffix, reader in _CHUNKED:
        if suffix in path.suffixes:
            content = cleanup.enter_context(file.open("rb"))
            if reader(path, content, lambda _: None).streams:
                warn(f"{path} is damaged at its start. Its whole messages are used.")
                return reader(path, content, warn)
    fault = "is not an MCAP, SQLite or ROS 1 bag" if start else "is empty"
    raise InputError(f"{path} {fault}. Give a bag, or a folder of .csv files.")


def unpacked_records(storage: Storage, topics: Collection[str]) -> Iterator[Record]:
    records = storage.records(topics)
    first = list(itertools.islice(records, _TRIAL_MESSAGES))
    records = itertools.chain(first, records)
    if _is_packed(storage, first):
        return ((received, topic, decompress(data, "zstd")) for received, topic, data in records)
    return records


def unpacked_batches(storage: Storage, topics: Sequence[str], size: int) -> Iterator[Batch]:
    if isinstance(storage, ChunkedFile):
        batches = resized(storage.batches(topics), size)
        first = list(itertools.islice(batches, 1))
        if not _is_packed(storage, [record for batch in first for record in batch[:_TRIAL_MESSAGES]]):
            return itertools.chain(first, batches)
    return batched(topics, unpacked_records(storage, topics), size)


def _is_packed(storage: Storage, first: Sequence[Record]) -> bool:
    """With `--compression-mode message`, each message is a zstd frame. No CDR message begins as one does."""
    return any(data.startswith(ZSTD_MAGIC) for *_, data in first) and storage.streams[0].encoding == "cdr"


def _start_of(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(len(sqlite_pages.MAGIC))
