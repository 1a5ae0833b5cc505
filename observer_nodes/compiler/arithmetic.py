"""Numba's arithmetic for uncompiled kernels: NaN and infinity where Python would raise."""

import math
import operator
import types
from collections.abc import Callable
from typing import Any

import numpy as np

_HALF_RANGE = 2**63  # of a whole number


def wrapped(value: Any) -> Any:
    """Bring a whole number into 64 bits."""
    return (value + _HALF_RANGE) % (2 * _HALF_RANGE) - _HALF_RANGE if isinstance(value, int) else value


def inverted(value: int) -> int:
    """~value, which for a bool is its opposite."""
    return not value if isinstance(value, bool) else ~value


def _by_numpy(function: Callable[..., Any], *numbers: Any) -> Any:
    with np.errstate(all="ignore"):
        return function(*(np.int64(n) if isinstance(n, int) else np.float64(n) for n in numbers)).item()


def _total(function: Callable[..., float], ieee: Callable[..., Any]) -> Callable[..., float]:
    """Return `function`, with NumPy's answer wherever it has none."""

    def total(*numbers: float) -> float:
        try:
            return function(*numbers)
        except (ValueError, OverflowError):
            return _by_numpy(ieee, *map(float, numbers))

    return total


def _whole(function: Callable[[float], int]) -> Callable[[float], int]:
    """What has no whole number gives an arbitrary one in machine code. This is the one of x86."""
    return lambda value: function(value) if abs(value) < _HALF_RANGE else -_HALF_RANGE


MATH = types.SimpleNamespace(**vars(math))
for _name in ("sqrt", "exp", "expm1", "log", "log1p", "log2", "log10", "sin", "cos", "tan", "sinh", "cosh", "fmod"):
    setattr(MATH, _name, _total(getattr(math, _name), getattr(np, _name)))
for _name in ("sin", "cos", "cosh", "tanh"):
    setattr(MATH, f"a{_name}", _total(getattr(math, f"a{_name}"), getattr(np, f"arc{_name}")))
for _name in ("gamma", "lgamma"):
    setattr(MATH, _name, _total(getattr(math, _name), lambda _: np.float64(math.inf)))
for _name in ("floor", "ceil", "trunc"):
    setattr(MATH, _name, _whole(getattr(math, _name)))
MATH.pow = _total(math.pow, np.power)

BUILTINS = {"int": _whole(int), "round": _whole(round)}


class Operand:
    """An exponent, or a divisor that is zero. Python leaves the operation to it, since it is no number."""

    def __init__(self, value: float) -> None:
        self._value = value

    def __rtruediv__(self, left: float) -> float:
        return _by_numpy(operator.truediv, left, self._value)

    def __rfloordiv__(self, left: float) -> float:
        return _by_numpy(operator.floordiv, left, self._value)

    def __rmod__(self, left: float) -> float:
        return _by_numpy(operator.mod, left, self._value)

    def __rpow__(self, left: float) -> float:
        if isinstance(left, int) and isinstance(self._value, int) and self._value >= 0:
            return wrapped(pow(left, self._value, 2 * _HALF_RANGE))
        return MATH.pow(left, self._value)
