"""A cold start whose compile ends when the test says so."""

import contextlib
import os
import shutil
import time
from pathlib import Path

import pytest

from observer_nodes.compiler import cache, machine_code, uncompiled


def compilers(parent=None):
    """The ids of a process's children that compile, by default of this one's."""
    found = []
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            is_child = int((folder / "stat").read_text().rpartition(")")[2].split()[1]) == (parent or os.getpid())
            if is_child and b"compiler.worker" in (folder / "cmdline").read_bytes():
                found.append(int(folder.name))
    return found


def is_running(process):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{process}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False


def until(condition):
    deadline = time.monotonic() + 120
    while not (result := condition()):
        assert time.monotonic() < deadline, "Timed out."
        time.sleep(0.01)
    return result


@contextlib.contextmanager
def cold_start(folder):
    """Yield a function that lets the compile end. All that is needed must have been compiled before.

    The cache in `folder` has no machine code, and the test plays another process that is making it. So the real
    compile process waits its turn, and then finds the code.
    """
    entries = [entry for entry in cache.folder().iterdir() if not entry.name.startswith(".")]
    kernels = [entry for entry in entries if entry.suffix == ".kernel"]
    folder.mkdir()
    for entry in set(entries) - set(kernels):
        shutil.copy(entry, folder)
    with pytest.MonkeyPatch.context() as patch, contextlib.ExitStack() as turns:
        patch.setenv("OBSERVER_NODES_CACHE", str(folder))
        patch.delenv(uncompiled.VARIABLE)
        patch.setattr(machine_code, "_loaded", {})
        for entry in kernels:
            turns.enter_context(cache.turn_to_make(entry.name))

        def finish():
            for entry in kernels:
                (folder / entry.name).symlink_to(entry.absolute())
            kernels.clear()
            turns.close()

        yield finish
