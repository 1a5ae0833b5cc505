"""The disk cache of generated code and machine code.

An entry is one file, written atomically and headed by its checksum. So processes can share the folder,
and a damaged, missing or read-only cache costs time but never a wrong result. ROS packages can ship entries too,
in folders that are only read.
"""

import contextlib
import hashlib
import logging
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from observer_nodes.files import write_atomically

_log = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT = 120.0  # seconds; the other process may have been suspended
_SHIPPED = "observer_nodes_cache"  # as in cmake/compile_settings.cmake: a type of resource, and a package's folder
_file_keys: dict[str, str] = {}


def folder() -> Path:
    """Return `$OBSERVER_NODES_CACHE`, or else `observer_nodes` in the user's cache folder."""
    if chosen := os.environ.get("OBSERVER_NODES_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "observer_nodes"  # noqa: PTH111


def _folders() -> Iterator[Path]:
    """Yield our own, then that of each sourced package which has registered one in the ament index."""
    yield folder()
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        for package in _matches(Path(prefix, "share/ament_index/resource_index", _SHIPPED), "*"):
            yield Path(prefix, "share", package, _SHIPPED)


def _matches(place: Path, pattern: str) -> list[str]:
    try:
        return sorted(path.name for path in place.glob(pattern))
    except OSError:
        return []


def names(pattern: str) -> list[str]:
    """Return the names of the entries that match a shell pattern."""
    return [name for place in _folders() for name in _matches(place, pattern)]


def key_of(*parts: object) -> str:
    """Return a hash of `parts`, whose `repr` must be complete and the same in every process."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def file_key(path: str | Path) -> str:
    """Return a hash of a source file, as this process first saw it."""
    if (name := str(path)) not in _file_keys:
        _file_keys[name] = hashlib.sha256(Path(path).read_bytes()).hexdigest()
    return _file_keys[name]


def file_keys() -> dict[str, str]:
    """Return all that `file_key` has given, by path."""
    return dict(_file_keys)


def load(name: str) -> bytes | None:
    """Return an entry's content, or None if it is absent or damaged."""
    for place in _folders():
        with contextlib.suppress(OSError):
            stored = (place / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                return content
    return None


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


@contextlib.contextmanager
def turn_to_make(name: str) -> Iterator[None]:
    """Wait while another process makes this entry. That only saves work, so where it cannot be done it is not."""
    with contextlib.ExitStack() as cleanup:
        with contextlib.suppress(OSError):
            folder().mkdir(parents=True, exist_ok=True)
            path = folder() / f".{name}.lock"
            file = cleanup.enter_context(path.open("ab"))
            cleanup.callback(_remove, path)
            _lock(file.fileno())
        yield


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        return
    import fcntl

    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.05)


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()
