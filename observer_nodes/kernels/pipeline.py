"""A numba pipeline for inner kernels, which only ever run as part of an entry point.

Numba optimises each function together with all that it calls, and makes machine code of it, only to do both
again in every caller. Leaving that to the entry point halves a cold compile. This is the one place that
leans on numba's internals, so it steps aside where they are not as expected.
"""

import copy
from typing import Any

import numba
from numba.core import codegen, compiler, types
from numba.extending import lower_cast


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _InnerCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        engine = copy.copy(self.state.targetctx.codegen())
        engine.set_env = lambda *_: None  # there is no machine code to hand a Python environment to
        self.state.library = _UnoptimisedLibrary(engine, function.__qualname__)
        return super().compile_extra(function)


_AS_EXPECTED = hasattr(codegen.JITCPUCodegen, "set_env") and all(
    hasattr(codegen.JITCodeLibrary, name) for name in ("_optimize_final_module", "_finalize_final_module")
)


@lower_cast(types.NestedArray, types.Array)
def _as_array(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    """The two have one layout, and numba allows the conversion without providing it."""
    return value


def _general(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return types.Array(kind.dtype, kind.ndim, "C")
    return types.unliteral(kind)


def inner_kernel(function: Any, **options: Any) -> Any:
    """Return `function` for other kernels to call. One version serves arrays of all sizes, and all constants."""
    if not _AS_EXPECTED:
        return numba.njit(function, no_cpython_wrapper=True, **options)
    dispatcher = numba.njit(function, no_cpython_wrapper=True, pipeline_class=_InnerCompiler, **options)
    specialise = dispatcher.get_call_template
    dispatcher.get_call_template = lambda kinds, keywords: specialise(tuple(map(_general, kinds)), keywords)
    return dispatcher
