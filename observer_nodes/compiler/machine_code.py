"""Compile a linked kernel with numba, or load its machine code from the cache."""

import contextlib
import functools
import gc
import importlib
import io
import logging
import os
import platform
import shutil
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import event

from observer_nodes import stopping
from observer_nodes.compiler import cache, link, plain

_log = logging.getLogger(__name__)
_loaded: dict[str, Callable[..., Any]] = {}
_pipeline_failed = False


class _BetweenPasses(event.Listener):
    """Where a signal may stop numba. Just anywhere, it could leave an object of LLVM's half made."""

    def on_start(self, _: Any) -> None:
        stopping.allow_interrupt()

    def on_end(self, _: Any) -> None:
        pass


def compile_kernel(
    entry: Callable[..., Any], bindings: link.Bindings, examples: Sequence[Any], label: str
) -> Callable[..., Any]:
    """Return `entry` as machine code, for arguments of the same types as `examples`.

    The result does not check its arguments: arrays must match the examples in type, dimensions and
    layout. `label` names the work in the log line of a cold compile.
    """
    key = cache.key_of(
        link.fingerprint(entry, bindings),
        [_kind(example) for example in examples],
        [cache.file_key(path) for path in sorted(Path(__file__).parent.glob("*.py"))],
        (numba.__version__, np.__version__, sys.version, platform.machine()),
    )

    def through(route: Any) -> Callable[..., Any]:
        function = link.link(entry, bindings, key[:12], route.inner_kernel)
        return _compile(route.entry_kernel(function), tuple(map(numba.typeof, examples)), f"{key}.kernel", label)

    if key not in _loaded:
        _loaded[key] = _by_best_route(through)
    return _loaded[key]


def _by_best_route(compile_through: Callable[[Any], Callable[..., Any]]) -> Callable[..., Any]:
    """Any release of numba may break `pipeline`, and that must not stop a robot."""
    global _pipeline_failed
    if _pipeline_failed:
        return compile_through(plain)
    try:
        return compile_through(importlib.import_module(f"{__package__}.pipeline"))
    except Exception as error:  # noqa: BLE001
        cause = type(error).__name__
    compiled = compile_through(plain)  # a fault of the kernel's own is raised here too
    _pipeline_failed = True
    _log.warning(
        "The quick way to compile does not work with numba %s (%s), so plain numba.njit is used. "
        "Results are the same, and a first start takes longer.",
        numba.__version__,
        cause,
    )
    return compiled


def _kind(example: Any) -> object:
    """What decides an argument's numba type, which takes far longer to work out for a large record."""
    if not isinstance(example, np.ndarray):
        return str(numba.typeof(example))
    flags = example.flags
    return _describe(example.dtype), example.ndim, flags.c_contiguous, flags.f_contiguous, flags.writeable


_describe = functools.cache(str)


def _compile(dispatcher: Any, signature: tuple[Any, ...], name: str, label: str) -> Callable[..., Any]:
    """Run numba's own cache in a private folder, and keep that folder as one entry of ours.

    Numba's cache is several files that it trusts, in a folder that must be writable even to be read.
    """
    stored = cache.load(name)
    started = time.monotonic()
    with contextlib.ExitStack() as cleanup:
        if stored is None:
            _log.info("Compiling %s. This takes some seconds, once.", label)
            cleanup.enter_context(cache.turn_to_make(name))
            stored = cache.load(name)
        cleanup.enter_context(stopping.interrupts_held())
        cleanup.enter_context(event.install_listener("numba:run_pass", _BetweenPasses()))
        if gc.isenabled():  # numba makes millions of objects, and collecting them slows it by a fifth
            gc.disable()
            cleanup.callback(gc.enable)
        try:
            folder = _enable_cache(dispatcher, cleanup)
        except OSError:  # not even a temporary folder can be written
            return dispatcher.compile(signature)
        if stored is not None:
            zipfile.ZipFile(io.BytesIO(stored)).extractall(folder)
        compiled = dispatcher.compile(signature)
        if not dispatcher.stats.cache_hits:
            cache.store(name, _archive(folder))
            _log.info("Compiled %s in %.1f s.", label, time.monotonic() - started)
    return compiled


def _enable_cache(dispatcher: Any, cleanup: contextlib.ExitStack) -> Path:
    """Give `dispatcher` an empty cache folder that lasts until `cleanup` closes."""
    # Numba places the cache by the function's source file, and checks that file's size and date.
    anchor = Path(cleanup.enter_context(tempfile.TemporaryDirectory())) / "program.py"
    anchor.touch()
    os.utime(anchor, (0, 0))
    dispatcher.py_func.__code__ = dispatcher.py_func.__code__.replace(co_filename=str(anchor))
    dispatcher.enable_caching()
    folder = Path(dispatcher.stats.cache_path)
    cleanup.callback(shutil.rmtree, folder, ignore_errors=True)  # NUMBA_CACHE_DIR may have put it elsewhere
    return folder


def _archive(folder: Path) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
    return content.getvalue()
