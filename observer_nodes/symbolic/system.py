"""A model joined with its sensors: the form that derivations and code generation work on."""

from dataclasses import dataclass, field

import sympy as sp

from observer_nodes.symbolic.description import Description
from observer_nodes.symbolic.geometry import Geometry

Symbols = tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class System:
    """x' = f(t, x, u, p) + G w and y = h(t, x, u, given, p), with w white and of unit intensity.

    Each tuple of symbols is in the order of the array that kernels pass under the same name.
    """

    description: Description
    t: sp.Symbol
    x: Symbols
    u: Symbols
    p: Symbols
    noise: Symbols  # the densities, which G holds as factors
    given: Symbols  # what a sensor takes from its own message and from constants
    f: sp.Matrix
    G: sp.Matrix
    h: tuple[sp.Matrix, ...]  # a column for each sensor
    geometry: Geometry = field(default_factory=Geometry)

    @property
    def fingerprint(self) -> str:
        """All the expressions as text, for a cache's key."""
        return sp.srepr((self.f, self.G, self.h)) + repr(self.geometry)


def jacobian(values: sp.Matrix, symbols: Symbols) -> sp.Matrix:
    """Return ∂values/∂symbols for real arguments, with the impulse at a kink or a step taken as zero."""

    def derivative(row: int, column: int) -> sp.Expr:
        if symbols[column] not in values[row].free_symbols:
            return sp.S.Zero
        result = values[row].diff(symbols[column])
        if result.has(sp.re, sp.im):  # SymPy could not prove that the argument of Abs is real
            result = result.replace(sp.re, lambda z: z).replace(sp.im, lambda z: sp.S.Zero).doit()
        result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        return result.replace(lambda e: isinstance(e, sp.Derivative) and e.expr.func == sp.sign, lambda e: 0)

    return sp.Matrix(len(values), len(symbols), derivative)
