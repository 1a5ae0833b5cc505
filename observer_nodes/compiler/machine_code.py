"""Compile a linked kernel with numba, or load its machine code from the cache."""

import contextlib
import functools
import gc
import importlib
import logging
import pickle
import platform
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import compiler, event, registry, serialize
from numba.core.compiler_lock import global_compiler_lock

from observer_nodes import stopping
from observer_nodes.compiler import cache, link, plain, processor, uncompiled

_log = logging.getLogger(__name__)
_loaded: dict[str, Any] = {}  # numba's results, which own the code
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
    if uncompiled.is_asked_for():
        return uncompiled.interpret(entry, bindings)
    return Order(entry, bindings, examples, label).fill()


class Order:
    """The arguments of `compile_kernel`, and the key under which their machine code is kept."""

    def __init__(
        self, entry: Callable[..., Any], bindings: link.Bindings, examples: Sequence[Any], label: str
    ) -> None:
        self.entry, self.bindings, self.examples, self.label = entry, bindings, examples, label
        self.key = cache.key_of(
            link.fingerprint(entry, bindings),
            [_kind(example) for example in examples],
            [cache.file_key(path) for path in sorted(Path(__file__).parent.glob("*.py"))],
            (numba.__version__, np.__version__, sys.version, platform.machine()),
        )

    def fill(self) -> Callable[..., Any]:
        """Return the machine code, after a compile in this process if need be."""
        if found := self.find():
            return found
        _log.info("Compiling %s. This takes some seconds, once.%s", self.label, self.why_not_cached())
        started = time.monotonic()
        stored = self.make()
        _log.info("Compiled %s in %.1f s.", self.label, time.monotonic() - started)
        return self.load(stored)

    def find(self) -> Callable[..., Any] | None:
        """Return the machine code if that needs no compile."""
        stored = b"" if self.key in _loaded else self._stored()
        return None if stored is None else self.load(stored)

    def why_not_cached(self) -> str:
        """Return a sentence to add to the log line, if the code is there for other processors."""
        if others := sorted({name.split(".")[1] for name in cache.names(self._name("*"))} - set(_processors())):
            return (
                f" The cache has it only for the processor {' and '.join(others)}, and this is {processor.name()}."
                " Compile with NUMBA_CPU_NAME=generic for code that runs on all."
            )
        return ""

    def make(self) -> bytes:
        """Compile, unless another process is doing so, and return what `load` takes."""
        name = self._name(processor.name())
        with cache.turn_to_make(name):
            if stored := self._stored():
                return stored
            result = _loaded[self.key] = _by_best_route(self._compile)
            if content := _serialised(result, self.label):
                cache.store(name, content)
        return content

    def load(self, stored: bytes) -> Callable[..., Any]:
        """Do as numba's own cache does. That one needs several files, in a folder that can be written."""
        if self.key not in _loaded:
            with stopping.interrupts_held(), global_compiler_lock:
                context = registry.cpu_target.target_context
                context.refresh()
                _loaded[self.key] = compiler.CompileResult._rebuild(context, *pickle.loads(stored))
        return _loaded[self.key].entry_point

    def _name(self, made_for: str) -> str:
        return f"{self.key}.{made_for}.kernel"

    def _stored(self) -> bytes | None:
        return next(filter(None, (cache.load(self._name(each)) for each in _processors())), None)

    def _compile(self, route: Any) -> Any:
        signature = tuple(map(numba.typeof, self.examples))
        with contextlib.ExitStack() as cleanup:
            cleanup.enter_context(stopping.interrupts_held())  # a process's first dispatcher sets up LLVM
            dispatcher = route.entry_kernel(link.link(self.entry, self.bindings, self.key[:12], route.inner_kernel))
            cleanup.enter_context(event.install_listener("numba:run_pass", _BetweenPasses()))
            if gc.isenabled():  # numba makes millions of objects, and collecting them slows it by a fifth
                gc.disable()
                cleanup.callback(gc.enable)
            dispatcher.compile(signature)
        return dispatcher.overloads[signature]


def _processors() -> tuple[str, str]:
    """Those whose code runs here, the better first."""
    return processor.name(), processor.GENERIC


def _serialised(result: Any, label: str) -> bytes:
    """Return nothing if the code holds an address in this process, or numba's internals have changed."""
    with contextlib.suppress(AttributeError, TypeError):
        if not result.library.has_dynamic_globals and callable(compiler.CompileResult._rebuild):
            return serialize.dumps(result._reduce())
    _log.warning("numba %s cannot store the code of %s, so the next start is slow too.", numba.__version__, label)
    return b""


def _by_best_route(compile_through: Callable[[Any], Any]) -> Any:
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
