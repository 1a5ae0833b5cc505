"""Turn SymPy expressions into the source of a kernel. No name that a user chose enters that source."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.printing.pycode import PythonCodePrinter

from observer_nodes.errors import ModelError

HEADER = "import math\n"
_FUNCTIONS = (
    *("Abs", "Heaviside", "Max", "Min", "Piecewise", "sign", "erf", "erfc", "exp", "log"),
    *("sin", "cos", "tan", "cot", "sec", "csc", "sinc", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh"),
)


def check_printable(expression: sp.Expr, what: str) -> None:
    """Refuse an expression that a kernel could not evaluate or differentiate. `what` names it."""
    for part in expression.atoms(sp.Function, sp.Derivative, sp.Integral, sp.Sum):
        if type(part).__name__ not in _FUNCTIONS:
            raise ModelError(
                f"{what} uses {part}, which cannot be compiled. Use arithmetic and {', '.join(_FUNCTIONS)}."
            )
        if isinstance(part, sp.Piecewise) and part.args[-1].cond is not sp.true:
            raise ModelError(
                f"{what} has a Piecewise that leaves cases open, as a spline does beyond its ends. "
                "End it with (value, True)."
            )
    if expression.has(sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo):
        raise ModelError(f"{what} is {expression}, which is not real and finite. Look for a division by zero.")


def function(
    signature: str,
    reads: Mapping[str, sp.Symbol | Sequence[sp.Symbol]],
    writes: Mapping[str, sp.Matrix | Sequence[Any]],
    result: str = "",
) -> str:
    """Return the source of `def signature`, with common subexpressions computed once.

    `reads` says which argument, a number or an array, holds which symbols. `writes` says what goes into
    which array: a Matrix fills a 2-D one, any other sequence a 1-D one. An array may be both.
    """
    places: dict[sp.Symbol, str] = {}
    for argument, symbols in reads.items():
        if isinstance(symbols, sp.Symbol):
            places[symbols] = argument
        else:
            places.update({symbol: f"{argument}[{i}]" for i, symbol in enumerate(symbols)})

    clearing, targets = [], {}
    for array, values in writes.items():
        if isinstance(values, sp.MatrixBase):  # zeros in a loop keep large sparse models quick to compile
            clearing += [f"for i in range({values.rows}):", f"    for j in range({values.cols}):"]
            clearing.append(f"        {array}[i, j] = 0.0")
            targets.update({f"{array}[{i}, {j}]": value for (i, j), value in sorted(values.todok().items())})
        else:
            targets.update({f"{array}[{i}]": sp.sympify(value) for i, value in enumerate(values)})

    used = set().union(*(value.free_symbols for value in targets.values()))
    if unplaced := used - places.keys():
        raise ValueError(f"{signature} has no argument that holds {unplaced}")
    local = {symbol: sp.Symbol(f"v{i}", real=True) for i, symbol in enumerate(places) if symbol in used}
    shared, reduced = sp.cse(
        [guarded(value).xreplace(local) for value in targets.values()], sp.numbered_symbols("c")
    )
    show = _Printer().doprint
    lines = [
        *(f"{name} = {places[symbol]}" for symbol, name in local.items()),
        *(f"{name} = {show(value)}" for name, value in shared),
        *clearing,
        *(f"{target} = {show(value)}" for target, value in zip(targets, reduced, strict=True)),
        f"return {result}".strip(),
    ]
    return f"\n\ndef {signature}:\n" + "".join(f"    {line}\n" for line in lines)


def guarded(value: sp.Expr) -> sp.Expr:
    """The slope of sqrt(Max(x, 0)) is a step over a root. Where it is clamped it must be 0, not 0 · ∞."""

    def is_exposed(part: sp.Expr) -> bool:
        powers = [factor for factor in part.args if factor.is_Pow and not factor.exp.is_nonnegative]
        return part.is_Mul and any(power.base.has(sp.Max, sp.Min) for power in powers)

    def guard(product: sp.Expr) -> sp.Expr:
        steps = [step.args[0] > 0 for step in product.args if isinstance(step, sp.Heaviside)]
        return sp.Piecewise((product, sp.And(*steps)), (0, True))

    return value.replace(is_exposed, guard) if value.has(sp.Heaviside) else value


class _Printer(PythonCodePrinter):
    """Every number is a float at full precision, and small powers are products."""

    def _print_Float(self, number: sp.Number) -> str:
        return repr(float(number))

    _print_Integer = _print_Rational = _print_Half = _print_Zero = _print_NumberSymbol = _print_Float

    def _print_Pow(self, power: sp.Pow, rational: bool = False) -> str:
        base, exponent = self._print(power.base), power.exp
        if not (exponent.is_Number and float(2 * exponent).is_integer() and abs(exponent) <= 16):
            return f"math.pow({base}, {self._print(exponent)})"
        whole, half = divmod(int(abs(2 * exponent)), 2)
        factors = (
            [f"({base})**{whole}"] * (whole > 1) + [f"({base})"] * (whole == 1) + [f"math.sqrt({base})"] * half
        )
        product = "*".join(factors) or "1.0"
        return f"(1.0/({product}))" if exponent < 0 else f"({product})"

    def _print_sinc(self, call: sp.Function) -> str:
        argument = self._print(call.args[0])
        return f"(math.sin({argument})/({argument}) if {argument} != 0.0 else 1.0)"
