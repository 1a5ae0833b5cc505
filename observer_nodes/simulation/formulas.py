"""Formulas of time from a settings file, evaluated without running the file's text as code."""

import ast
import math
import operator
from collections.abc import Callable
from typing import Any

from observer_nodes.errors import SettingsError

_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sin", "cos", "tan", "tanh", "exp", "log", "sqrt", "floor")},
    "sign": lambda value: (value > 0) - (value < 0),
    "abs": abs,
    "min": min,
    "max": max,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_LONGEST = 300


def formula(text: str, key: str) -> Callable[[float], float]:
    """Return the function of `t` that `text` spells. `key` names the setting in errors."""

    def build(node: ast.expr) -> Callable[[float], float]:
        match node:
            case ast.Constant(value=int() | float() as number):
                return lambda t: number
            case ast.Name(id="t"):
                return lambda t: t
            case ast.Name(id="pi"):
                return lambda t: math.pi
            case ast.UnaryOp(op=op, operand=operand):
                function, parts = _OPERATORS[type(op)], [operand]
            case ast.BinOp(left=left, op=op, right=right):
                function, parts = _OPERATORS[type(op)], [left, right]
            case ast.Compare(left=left, ops=[comparison], comparators=[right]):
                function, parts = _OPERATORS[type(comparison)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
                function = _FUNCTIONS[name]
            case _:
                raise KeyError
        arguments = [build(part) for part in parts]
        return lambda t: function(*[argument(t) for argument in arguments])

    try:
        if len(text) > _LONGEST:
            raise KeyError
        evaluate = build(ast.parse(text.strip(), mode="eval").body)
    except (SyntaxError, KeyError, ValueError):
        raise SettingsError(
            f"{key} = {text[:_LONGEST]!r}: not a formula. Use up to {_LONGEST} characters of t, pi, numbers, "
            f"+ - * / % **, < > and {', '.join(_FUNCTIONS)}."
        ) from None

    def checked(t: float) -> float:
        try:
            if not math.isfinite(value := float(evaluate(t))):
                raise OverflowError("it is not finite")
            return value
        except (ArithmeticError, ValueError, TypeError) as error:
            raise SettingsError(f"{key} = {text!r} has no value at t = {t:g}: {error}.") from None

    return checked
