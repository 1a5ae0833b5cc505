"""Kernels are written once against placeholders, and linked to a model when they are compiled.

A kernel imports what it needs by name: other kernels, sizes such as `N`, and the model's functions.
Linking copies it with each placeholder replaced by its binding. Numba then sees fixed sizes and direct
calls, so it can unroll and inline as if the kernel had been written for that one model.
"""

import linecache
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from observer_nodes.compiler import cache

Array: TypeAlias = NDArray[np.float64]
Record: TypeAlias = Any  # one element of a structured array; in a kernel its fields are attributes
Bindings: TypeAlias = Mapping[str, Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class _Mark:
    inline: bool = False
    replaceable: bool = False
    source_key: str = ""  # stands in for the source file's hash in generated code


@dataclass(frozen=True)
class _Constant:
    value: Callable[[Bindings], Any]


@dataclass(frozen=True)
class _Linked:
    key: str
    dispatcher: Any = field(repr=False)


_linked: dict[tuple[str, object], _Linked] = {}


@dataclass(frozen=True)
class Scoped:
    """A binding to `function` with further bindings for it alone, so one program can hold two models."""

    function: Callable[..., Any]
    bindings: Bindings


def kernel(function: _Function) -> _Function:
    """Mark a function as a kernel. It may neither allocate nor raise."""
    function.__dict__["mark"] = _Mark()
    return function


def inline(function: _Function) -> _Function:
    """Mark a kernel that is copied into its callers, where the shapes of its arguments are known."""
    function.__dict__["mark"] = _Mark(inline=True)
    return function


def placeholder(function: _Function) -> _Function:
    """Mark a kernel that a binding of the same name replaces. Its body is the default."""
    function.__dict__["mark"] = _Mark(inline=True, replaceable=True)
    return function


def in_numpy(shortcut: Callable[..., Any]) -> Callable[[_Function], _Function]:
    """Give a kernel whose loops are slow in Python a `shortcut` that does the same to NumPy's arrays.

    Only the uncompiled route takes it, and only if every array is finite, so it need not match in what NaN does.
    """

    def mark(function: _Function) -> _Function:
        function.__dict__["shortcut"] = shortcut
        return function

    return mark


def constant(source: str | Callable[[Bindings], Any]) -> Any:
    """Declare a compile-time constant: the binding of that name, or a function of the bindings."""
    return _Constant(source if callable(source) else lambda bindings: bindings[source])


def load_source(source: str) -> dict[str, Any]:
    """Return the functions that generated `source` defines, as bindings."""
    namespace: dict[str, Any] = {"__name__": __name__}
    key = cache.key_of(source)
    file = f"<generated {key}>"
    linecache.cache[file] = (
        len(source),
        None,
        source.splitlines(keepends=True),
        file,
    )  # for `uncompiled` and debuggers
    exec(compile(source, file, "exec"), namespace)
    functions = {name: item for name, item in namespace.items() if isinstance(item, types.FunctionType)}
    for function in functions.values():
        function.__dict__["mark"] = _Mark(inline=True, source_key=key)
    return functions


def fingerprint(entry: Callable[..., Any], bindings: Bindings) -> str:
    """Return a hash of all the source and all the constants that `entry` reaches."""
    return _walk(entry, bindings, _summarise, {})


def link(entry: Callable[..., Any], bindings: Bindings, tag: str, jit: Callable[..., Any]) -> Callable[..., Any]:
    """Return a copy of `entry` in which every name is resolved, each kernel to `jit(its copy, inline)`.

    Programs share the kernels that they have in common, so numba works through each once. `tag` goes into the
    names of new ones: LLVM merges symbols of one name, even those of two programs loaded from the cache.
    """

    def copy(function: Any, names: dict[str, Any]) -> Any:
        code = function.__code__
        names = {name: used.dispatcher if isinstance(used, _Linked) else used for name, used in names.items()}
        cells = tuple(types.CellType(names[name]) for name in code.co_freevars)
        linked = types.FunctionType(code, {**function.__globals__, **names}, closure=cells)
        linked.__qualname__ = f"{function.__name__}_{tag}"
        linked.__dict__["shortcut"] = getattr(function, "shortcut", None)
        return linked

    def share(function: Any, names: dict[str, Any]) -> Any:
        if function is entry:
            return copy(function, names)
        key = _summarise(function, names)
        if (key, jit) not in _linked:
            _linked[key, jit] = _Linked(key, jit(copy(function, names), function.mark.inline))
        return _linked[key, jit]

    return _walk(entry, bindings, share, {})


def _summarise(function: Any, names: dict[str, Any]) -> str:
    source = function.mark.source_key or cache.file_key(function.__code__.co_filename)
    return cache.key_of(source, function.__qualname__, {name: _describe(value) for name, value in names.items()})


def _walk(item: Any, bindings: Bindings, visit: Callable[..., Any], done: dict[Any, Any]) -> Any:
    """Resolve `item`. For a kernel, return `visit(kernel, what its names resolve to)`."""
    if isinstance(item, _Constant):
        return item.value(bindings)
    if isinstance(item, Scoped):
        return _walk(item.function, {**bindings, **item.bindings}, visit, {})
    if not isinstance(getattr(item, "mark", None), _Mark):
        return item
    if item.mark.replaceable and bindings.get(item.__name__, item) is not item:
        return _walk(bindings[item.__name__], bindings, visit, done)
    if item not in done:
        done[item] = visit(item, {name: _walk(used, bindings, visit, done) for name, used in _uses(item)})
    return done[item]


def _uses(function: Any) -> Iterator[tuple[str, Any]]:
    code = function.__code__
    yield from ((name, function.__globals__[name]) for name in code.co_names if name in function.__globals__)
    cells = function.__closure__ or ()
    yield from ((name, cell.cell_contents) for name, cell in zip(code.co_freevars, cells, strict=True))


def _describe(value: Any) -> object:
    if isinstance(value, np.ndarray):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, type):  # an enumeration's numbers are compiled in
        return repr(getattr(value, "__members__", value.__name__))
    return getattr(value, "__name__", value)
