"""Run linked kernels as plain Python: slowly, but at once, and where a debugger and coverage reach them.

Each kernel is compiled again from its own source, on its own lines, with those operators rewritten whose meaning in
Python is not numba's. It then works on the same bytes as machine code would, through `views`.
"""

import ast
import functools
import linecache
import os
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from observer_nodes.compiler import arithmetic, intrinsics, link, views

VARIABLE = "OBSERVER_NODES_UNCOMPILED"
_OPERAND = "_operand"  # a local variable, for a value that a rewritten operator needs twice
_HELPERS = arithmetic.Operand, arithmetic.wrapped, arithmetic.inverted, views.part, views.Column
_NAMES = arithmetic.BUILTINS | {f"_numba_{helper.__name__}": helper for helper in _HELPERS}


def is_asked_for() -> bool:
    """Whether the environment says that nothing is to be compiled."""
    return os.environ.get(VARIABLE, "0") not in ("", "0")


def is_ruled_out() -> bool:
    """Whether the environment says that nothing is to run uncompiled, not even while it waits for a compile."""
    return os.environ.get(VARIABLE) == "0"


def interpret(
    entry: Callable[..., Any], bindings: link.Bindings, check: Callable[[], None] = lambda: None
) -> Callable[..., Any]:
    """Return a function that takes and does what `entry` would as machine code, but for rounding.

    `check` is called at each turn of a `for` loop in `entry` itself, and can break it off with an exception.
    """

    def checked_range(*ends: int) -> Iterator[int]:
        for index in range(*ends):
            check()
            yield index

    function = _as_python(link.link(entry, bindings, "uncompiled", _as_python), range=checked_range)
    return np.errstate(all="ignore")(lambda *arguments: function(*map(views.of, arguments)))


def _as_python(function: Any, _inline: bool = False, **replaced: Any) -> Callable[..., Any]:
    original = function.__code__
    code = _rewritten(original.co_filename, original.co_firstlineno, original.co_freevars)
    used = {name: _stand_in(function.__globals__[name]) for name in code.co_names if name in function.__globals__}
    enclosed = dict(zip(original.co_freevars, function.__closure__ or (), strict=True))
    cells = tuple(types.CellType(_stand_in(enclosed[name].cell_contents)) for name in code.co_freevars)
    plain = types.FunctionType(code, {**function.__globals__, **_NAMES, **used, **replaced}, closure=cells)
    return _with_shortcut(plain, function.shortcut) if function.shortcut else plain


def _with_shortcut(plain: Callable[..., Any], shortcut: Callable[..., Any]) -> Callable[..., Any]:
    def run(*arguments: Any) -> Any:
        converted = views.as_finite_arrays(arguments)
        return shortcut(*converted) if converted else plain(*arguments)

    return run


def _stand_in(value: Any) -> Any:
    name = getattr(value, "__name__", "")
    if name == "math":
        return arithmetic.MATH
    if value is getattr(intrinsics, name, intrinsics):
        return getattr(views, name)
    if getattr(value, "__module__", None) == "math":
        return getattr(arithmetic.MATH, name)
    return views.of(value)


@functools.cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """Return the functions in a file, by the line on which each one's code says that it begins."""
    found: dict[int, ast.FunctionDef] = {}
    statements: list[Any] = ast.parse("".join(linecache.getlines(file))).body
    for node in statements:  # which grows
        statements += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
        if isinstance(node, ast.FunctionDef):
            found[node.decorator_list[0].lineno if node.decorator_list else node.lineno] = node
    return found


@functools.cache
def _rewritten(file: str, line: int, enclosed: tuple[str, ...]) -> types.CodeType:
    module: Any = ast.parse(f"def scope({', '.join(enclosed)}): pass")
    definition = _definitions(file)[line]
    definition.body = [_Rewriter().visit(statement) for statement in definition.body]
    module.body[0].body = [definition]
    code = compile(ast.fix_missing_locations(module), file, "exec")
    for name in ("scope", definition.name):
        (code,) = (part for part in code.co_consts if getattr(part, "co_name", None) == name)
    return code


def _call(helper: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(f"_numba_{helper.__name__}", ast.Load()), list(arguments), [])


def _kept(value: ast.expr) -> tuple[ast.expr, ast.expr]:
    """Return `value`, and a way to have it again without evaluating it."""
    return ast.NamedExpr(ast.Name(_OPERAND, ast.Store()), value), ast.Name(_OPERAND, ast.Load())


def _literal(node: ast.expr) -> Any:
    return node.value if isinstance(node, ast.Constant) else None


def _right_operand(operator: ast.operator, value: ast.expr) -> ast.expr:
    """Python's own operator stays wherever it cannot raise, since that is several times as fast."""
    if isinstance(operator, ast.Pow):
        return _call(arithmetic.Operand, value)
    if isinstance(operator, ast.Div | ast.FloorDiv | ast.Mod) and not _literal(value):
        first, again = _kept(value)
        return ast.BoolOp(ast.Or(), [first, _call(arithmetic.Operand, again)])
    return value


class _Rewriter(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        literals = _literal(node.left), _literal(node.right)
        if isinstance(node.op, ast.Pow) and type(literals[1]) is int and literals[1] == 2:
            first, again = _kept(node.left)
            return ast.copy_location(ast.BinOp(first, ast.Mult(), again), node)
        node.right = _right_operand(node.op, node.right)
        # Any whole number wraps when it is stored. A hash, known by its long factor, needs that at once.
        is_hash = isinstance(node.op, ast.Mult) and any(type(n) is int and n.bit_length() > 32 for n in literals)
        return _call(arithmetic.wrapped, node) if is_hash or isinstance(node.op, ast.LShift) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        node.value = _right_operand(node.op, node.value)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        return _call(arithmetic.inverted, node.operand) if isinstance(node.op, ast.Invert) else node

    def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
        """A[i, j] becomes A[i][j], and a slice stays a view."""
        self.generic_visit(node)
        result, is_sliced = node.value, False
        indices = node.slice.elts if isinstance(node.slice, ast.Tuple) else [node.slice]
        for index in indices:
            if isinstance(index, ast.Slice):
                if is_sliced or index.step or isinstance(node.ctx, ast.Store):
                    raise SyntaxError(f"A kernel may only read one slice, with no step: {ast.unparse(node)}")
                ends = (end or ast.Constant(None) for end in (index.lower, index.upper))
                result, is_sliced = _call(views.part, result, *ends), True
            elif is_sliced:
                result = _call(views.Column, result, index)
            else:
                result = ast.Subscript(result, index, node.ctx if index is indices[-1] else ast.Load())
        return ast.copy_location(result, node)
