"""A numba pipeline for inner kernels, which only ever run as part of an entry point.

Numba optimises each function together with all that it calls, and makes machine code of it, only to do both
again in every caller. Leaving that to the entry point halves a cold compile. This is the one place that
leans on numba's internals, so it steps aside where they are not as expected.
"""

import copy
from typing import Any

from numba.core import codegen, compiler


class _UnoptimisedLibrary(codegen.JITCodeLibrary):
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
INNER_PIPELINE = _InnerCompiler if _AS_EXPECTED else compiler.Compiler
