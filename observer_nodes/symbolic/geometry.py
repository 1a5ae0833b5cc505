"""What a model may say of its geometry, for the observers `riemannian` and `reduced_order`."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

# No user's name can clash with these, because none of them is an identifier.
FORGETTING_RATE = sp.Symbol("observer.forgetting_rate", positive=True)
METRIC_SOURCES = ("auto", "immersion", "lagrangian", "table")


def output_symbols(size: int) -> tuple[sp.Matrix, sp.Matrix]:
    """Return the columns of predicted and of measured values in which a measurement's δ is written."""
    predicted, measured = (
        sp.Matrix([sp.Symbol(f"output.{kind}[{i}]", real=True) for i in range(size)])
        for kind in ("predicted", "measured")
    )
    return predicted, measured


def axis_symbols(count: int) -> tuple[sp.Symbol, ...]:
    """Return the symbols of a table's reduced coordinates."""
    return tuple(sp.Symbol(f"table.axis[{i}]", real=True) for i in range(count))


@dataclass(frozen=True)
class Mechanics:
    """A system whose kinetic energy is ½ vᵀ g(q) v. `mass` is g."""

    positions: tuple[sp.Symbol, ...]
    velocities: tuple[sp.Symbol, ...]
    mass: sp.Matrix

    def christoffel(self) -> list[sp.Matrix]:
        """Return the symbols of the first kind: Γ[m][a, b] = ½ (∂g_ma/∂q_b + ∂g_mb/∂q_a − ∂g_ab/∂q_m)."""
        slopes, size = [self.mass.diff(position) for position in self.positions], range(len(self.positions))
        return [
            sp.Matrix([[(slopes[b][m, a] + slopes[a][m, b] - slopes[m][a, b]) / 2 for b in size] for a in size])
            for m in size
        ]

    def coriolis(self) -> sp.Matrix:
        """Return C with C[m, b] = Γ[m][a, b] v_a, so that g v' + C v is the force."""
        return sp.Matrix.vstack(*(sp.Matrix([self.velocities]) * symbols for symbols in self.christoffel()))

    def accelerations(self, potential: sp.Expr, forces: sp.Matrix) -> sp.Matrix:
        """Return v' by the Euler-Lagrange equations."""
        gravity = sp.Matrix([potential.diff(position) for position in self.positions])
        return self.divide(forces - gravity - self.coriolis() * sp.Matrix(self.velocities))

    def divide(self, columns: sp.Matrix) -> sp.Matrix:
        """Return g⁻¹ columns. A positive definite g needs no pivoting, so no costly search for zeros."""
        return self.mass.LUsolve(columns, iszerofunc=lambda entry: entry == 0)


@dataclass(frozen=True)
class Symmetry:
    """P(x) = scaleᵀ P(representative) scale, where the representative depends on `coordinates` alone."""

    coordinates: Mapping[str, sp.Expr]
    representative: Mapping[sp.Symbol, sp.Expr]  # each state, and perhaps λ, in `axis_symbols`
    scale: sp.Matrix


@dataclass(frozen=True)
class Geometry:
    metrics: Mapping[str, sp.Matrix] = field(default_factory=dict)
    gain: sp.Expr = sp.S.One
    mechanics: Mechanics | None = None
    symmetry: Symmetry | None = None
    unmeasured: sp.Matrix | None = None  # χ(x), the state of the reduced-order observer
    unmeasured_metric: sp.Matrix | None = None
    deltas: tuple[sp.Expr | None, ...] = ()  # for each sensor, in `output_symbols`

    def __repr__(self) -> str:
        """Complete and the same in every process, so that it can go into a cache's key."""
        parts = dataclasses.astuple(self)
        return sp.srepr((list(self.metrics), self.symmetry and list(self.symmetry.coordinates), parts))
