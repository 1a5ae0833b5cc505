"""A numba pipeline that compiles a program as a whole.

Numba links each function with all that it calls, optimises it and makes machine code of it, only to do all that
again in every caller. Leaving it to the entry point more than halves a cold compile, and shows LLVM every caller
of a kernel. This leans on numba's internals, so importing it fails where they are not as expected.
"""

import copy
from typing import Any

import numba
from numba.core import codegen, compiler, typed_passes, types

from observer_nodes.compiler.indexing import ShortLowering
from observer_nodes.stopping import allow_interrupt

# NumPy's error model gives inf and NaN where Python's would raise. Without numba's runtime there is no
# reference counting, and a kernel that allocates does not compile.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# Kernels have no array expressions, comprehensions or local functions.
_IDLE_PASSES = {
    "nopython_rewrites",
    "inline_closure_likes",
    "inline_overloads",
    "make_function_op_code_to_jit_function",
}


class _InnerLibrary(codegen.JITCodeLibrary):
    """One kernel's code as numba wrote it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


class _EntryLibrary(codegen.JITCodeLibrary):
    def finalize(self) -> None:
        self._exported = {function.name for function in self._final_module.functions if not function.is_declaration}
        callees_first: dict[Any, None] = {}
        _gather(self, callees_first)
        # LLVM links in only what is already called.
        self._linking_libraries = list(reversed(callees_first))
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._exported:
                function.linkage = "internal"
        # Numba's first round serves only to prune reference counts, and kernels have none.
        made = self._codegen._module_pass_manager()
        manager, *builder = made if isinstance(made, tuple) else (made,)  # a pair since LLVM's new pass manager
        allow_interrupt()  # optimising takes seconds, and so does the making of machine code that follows
        manager.run(self._final_module, *builder)
        allow_interrupt()


def _gather(caller: Any, found: dict[Any, None]) -> None:
    for library in caller._linking_libraries:
        if library not in found:
            if isinstance(library, _InnerLibrary):
                _gather(library, found)
            found[library] = None


class _Flags(compiler.Flags):
    """Numba hashes and compares the flags at every operation that it types, and fills in all the defaults."""

    def __hash__(self) -> int:
        return hash(tuple(self._values))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Flags) and self._values == other._values


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> Any:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (ShortLowering if step is typed_passes.NativeLowering else step, text)
            for step, text in manager.passes
            if step.name() not in _IDLE_PASSES
        ]
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        self.state.flags = _Flags(self.state.flags)
        self.state.library = self.library_for(function.__qualname__)
        return super().compile_extra(function)

    def library_for(self, name: str) -> Any:
        library = _EntryLibrary(self.state.targetctx.codegen(), name)
        library.enable_object_caching()
        return library


class _InnerCompiler(_Compiler):
    def library_for(self, name: str) -> Any:
        engine = copy.copy(self.state.targetctx.codegen())
        engine.set_env = lambda *_: None  # there is no machine code to hand a Python environment to
        return _InnerLibrary(engine, name)


# An override of a method that numba no longer has would never be called.
for _owner, _name in (
    (codegen.JITCPUCodegen, "set_env"),
    (codegen.JITCPUCodegen, "_module_pass_manager"),
    (codegen.JITCodeLibrary, "_optimize_functions"),
    (codegen.JITCodeLibrary, "_optimize_final_module"),
):
    getattr(_owner, _name)


def _general(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return types.Array(kind.dtype, kind.ndim, "C")
    return types.unliteral(kind)


def entry_kernel(function: Any) -> Any:
    """Return `function` for Python to call."""
    return numba.njit(function, pipeline_class=_Compiler, **_OPTIONS)


def inner_kernel(function: Any, inline: bool) -> Any:
    """Return `function` for other kernels to call. One version serves arrays of all sizes, and all constants."""
    dispatcher = numba.njit(
        function, no_cpython_wrapper=True, pipeline_class=_InnerCompiler, forceinline=inline, **_OPTIONS
    )
    specialise = dispatcher.get_call_template

    def get_call_template(kinds: Any, keywords: Any) -> Any:
        template, parameters, kinds, keywords = specialise(tuple(map(_general, kinds)), keywords)
        # Numba would also weigh the versions for other programs' records, and warn of each that nearly fits.
        template.cases = [case for case in template.cases if case.args == tuple(kinds)]
        return template, parameters, kinds, keywords

    dispatcher.get_call_template = get_call_template
    return dispatcher
