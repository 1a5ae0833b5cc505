"""A model joined with its sensors: the form that derivations and code generation work on."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy as sp

from observer_nodes.symbolic.description import Description
from observer_nodes.symbolic.geometry import Geometry
from observer_nodes.symbolic.rotations import Rotation, rotation_matrix, turn_of

Symbols = tuple[sp.Symbol, ...]


@dataclass(frozen=True)
class System:
    """x' = f(t, x, u, p) + G w and y = h(t, x, u, given, p), with w white and of unit intensity.

    Each tuple of symbols is in the order of the array that kernels pass under the same name. For a
    rotation, `f` and `G` give the rate in the body's axes, and `h` gives angles.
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
    rotations: tuple[Rotation, ...] = ()
    read_rotations: tuple[Mapping[int, sp.Matrix], ...] = ()  # for each sensor, by their first place in `h`
    outputs: tuple[sp.Expr, ...] = ()
    output_noises: tuple[sp.Expr, ...] = ()  # their intensities

    @property
    def fingerprint(self) -> str:
        """All the expressions as text, for a cache's key."""
        return (
            sp.srepr((self.f, self.G, self.h, self.outputs, self.output_noises))
            + repr(self.geometry)
            + "".join(sp.srepr(r.up) for r in self.rotations)
        )

    def slopes(self, values: sp.Matrix) -> sp.Matrix:
        """Return the Jacobian by the state's error."""
        result = jacobian(values, self.x)
        for rotation in self.rotations:
            for axis, slopes in enumerate(rotation.slopes()):
                column = jacobian(values, tuple(slopes)) * sp.Matrix(list(slopes.values()))
                result[:, self.x.index(rotation.angles[axis])] = column
        return result

    def output_slopes(self, sensor: int) -> sp.Matrix:
        """Return H. The rows of a rotation are those of its turn."""
        matrices, h = self.read_rotations[sensor] if self.read_rotations else {}, self.h[sensor].as_mutable()
        for first in matrices:
            h[first : first + 3, 0] = sp.zeros(3, 1)
        H = self.slopes(h)
        for first, R in matrices.items():
            changes = self.slopes(R.reshape(9, 1))
            for state in range(H.cols):
                H[first : first + 3, state] = turn_of(R, changes[:, state].reshape(3, 3))
        return H

    def in_world(self, rates: sp.Matrix) -> sp.Matrix:
        """Return `f`, or its Jacobian, with each rotation's rows in the world's axes."""
        rates = rates.as_mutable()
        for rotation in self.rotations:
            first = self.x.index(rotation.angles[0])
            rates[first : first + 3, :] = rotation.matrix * rates[first : first + 3, :]
        return rates

    def from_angles(self, values: sp.Matrix) -> sp.Matrix:
        """Return the values with each rotation's matrix written in its angles."""
        for rotation in self.rotations:
            values = values.xreplace(rotation.entries(rotation_matrix(rotation.angles)))
        return values

    def with_plain_angles(self) -> "System":
        """Return the system with ordinary states for each rotation. That holds away from a pitch of ±90°."""
        f = self.f.as_mutable()
        for rotation in self.rotations:
            first, (roll, pitch, _) = self.x.index(rotation.angles[0]), rotation.angles
            wx, wy, wz = f[first : first + 3, 0]
            turning = (wy * sp.sin(roll) + wz * sp.cos(roll)) / sp.cos(pitch)
            f[first : first + 3, 0] = [wx + turning * sp.sin(pitch), wy * sp.cos(roll) - wz * sp.sin(roll), turning]
        return replace(self, f=self.from_angles(f), h=tuple(map(self.from_angles, self.h)), rotations=())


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
