"""Write files so that a crash loses nothing, or so that the writer need not wait."""

import contextlib
import os
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path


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


@contextlib.contextmanager
def write_behind(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Yield a function that appends in another thread. A failure is raised by the next call, or at the end."""
    with path.open("wb") as file, ThreadPoolExecutor(1) as thread:
        pending = thread.submit(file.write, b"")

        def append(content: bytes) -> None:
            nonlocal pending
            pending.result()
            pending = thread.submit(file.write, content)

        yield append
        pending.result()
