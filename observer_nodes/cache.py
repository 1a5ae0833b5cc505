"""The disk cache of generated code and machine code.

An entry is one file, written atomically and headed by its checksum. So processes can share the folder
without locks, and a damaged, missing or read-only cache costs time but never a wrong result.
"""

import functools
import hashlib
import logging
import os
import uuid
from pathlib import Path

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def folder() -> Path:
    """Return `$OBSERVER_NODES_CACHE`, or else `observer_nodes` in the user's cache folder."""
    if chosen := os.environ.get("OBSERVER_NODES_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "observer_nodes"  # noqa: PTH111


def key_of(*parts: object) -> str:
    """Return a hash of `parts`, whose `repr` must be complete and the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


@functools.cache
def file_key(path: str | Path) -> str:
    """Return a hash of a source file, as this process first saw it."""
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def load(name: str) -> bytes | None:
    """Return an entry's content, or None if it is absent or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def store(name: str, content: bytes) -> None:
    """Write an entry, or warn that it cannot be written."""
    try:
        folder().mkdir(parents=True, exist_ok=True)
        write_atomically(folder() / name, hashlib.sha256(content).digest() + content)
    except OSError as error:
        _log.warning(
            "Cannot write the cache in %s (%s), so the next start is slow too. "
            "Set OBSERVER_NODES_CACHE to a writable folder.",
            folder(),
            error.strerror,
        )


def write_atomically(path: Path, content: bytes) -> None:
    """Replace `path`, so that a reader or a crash sees the old content or the new, never a part."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
