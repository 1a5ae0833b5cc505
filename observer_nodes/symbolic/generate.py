"""Generate the functions that `numerics.model` and `numerics.flow` leave as placeholders."""

from dataclasses import replace
from typing import Any

import sympy as sp

from observer_nodes.symbolic.printing import HEADER, function
from observer_nodes.symbolic.rotations import quaternion_matrix
from observer_nodes.symbolic.sparse import sparse_source
from observer_nodes.symbolic.switches import softened
from observer_nodes.symbolic.system import System, jacobian

_MOST_UNROLLED = 9  # states; beyond that the compile costs more than the loops do
_LONGEST_CHAIN = 6  # of integrators to solve in closed form


def model_source(system: System) -> str:
    """Return the source of the model's placeholders and, where they are exact, of `flow` and `transition`."""
    reads = {"t": system.t, "x": system.x, "u": system.u, "p": system.p}
    system = replace(system, f=softened(system.f, system.x))
    f, F, G = map(system.in_world, (system.f, system.slopes(system.f), system.G))
    G[:, : len(system.x)] = system.G[:, : len(system.x)]  # a rotation's own noise is about the world's axes
    Q, B = G * G.T, system.from_angles(system.in_world(jacobian(system.f, system.u)))
    return (
        HEADER
        + _rates("", "t, x, u, p", reads, system, *map(system.from_angles, (f, F, Q)))
        + function("input_slopes(t, x, u, p, G)", reads, {"G": B})
        + _measurements(system)
        + _outputs(system, reads)
        + (_for_rotations(system, reads, f, F, Q) if system.rotations else _exact_flow(system, F, Q))
    )


def _rates(
    suffix: str, arguments: str, reads: dict[str, Any], system: System, f: sp.Matrix, F: sp.Matrix, Q: sp.Matrix
) -> str:
    return function(f"dynamics{suffix}({arguments}, rate)", reads, {"rate": list(f)}) + function(
        f"linearise{suffix}({arguments}, noise, rate, F, Q)",
        {**reads, "noise": system.noise},
        {"rate": list(f), "F": F, "Q": Q},
    )


def _for_rotations(system: System, reads: dict[str, Any], *rates: sp.Matrix) -> str:
    """Return what `numerics.alignment` and `numerics.integrators.short_step` leave as placeholders."""
    up, q = sp.zeros(len(system.x), 1), sp.symbols(f"quaternion.:{4 * len(system.rotations)}", real=True)
    entries: dict[sp.Symbol, sp.Expr] = {}
    for index, rotation in enumerate(system.rotations):
        up[system.x.index(rotation.angles[0]), 0] = rotation.up
        entries |= rotation.entries(quaternion_matrix(q[4 * index : 4 * index + 4]))
    source = function("upward(x, u, p, up)", {"x": system.x, "u": system.u, "p": system.p}, {"up": list(up)})
    if any(matrix.has(*rotation.angles) for matrix in rates for rotation in system.rotations):
        return source
    source += sparse_source(rates[1])
    return source + _rates("_at", "t, x, q, u, p", reads | {"q": q}, system, *(m.xreplace(entries) for m in rates))


def _outputs(system: System, reads: dict[str, Any]) -> str:
    if not system.outputs:
        return ""
    y, white = sp.Matrix(system.outputs), sp.Matrix(system.output_noises)
    y, H, white = map(system.from_angles, (y, system.slopes(y), white))
    writes = {"y": list(y), "H": H, "white": list(white)}
    return function("derive(t, x, u, p, noise, y, H, white)", reads | {"noise": system.noise}, writes)


def _measurements(system: System) -> str:
    """Sensors that share an expression, such as ranges to several anchors, share a function."""
    reads = {"t": system.t, "x": system.x, "u": system.u, "given": system.given, "p": system.p}
    sharing: dict[sp.ImmutableMatrix, list[int]] = {}
    for sensor, h in enumerate(system.h):
        sharing.setdefault(h.as_immutable(), []).append(sensor)
    source, dispatch = "", "\n\ndef measure(sensor, t, x, u, given, p, y, H):\n"
    for number, (h, sensors) in enumerate(sharing.items(), 1):
        call = f"measure_{number}(t, x, u, given, p, y, H)"
        y, H = system.from_angles(h), system.from_angles(system.output_slopes(sensors[0]))
        source += function(call, reads, {"y": list(y), "H": H}, str(len(h)))
        if number < len(sharing):
            dispatch += f"    if {' or '.join(f'sensor == {sensor}' for sensor in sensors)}:\n    "
        dispatch += f"    return {call}\n"
    return source + dispatch


def _exact_flow(system: System, F: sp.Matrix, Q: sp.Matrix) -> str:
    """Chains of integrators are linear with a nilpotent F, so their exponential is a polynomial.

    Beside them, each channel's drift decays on its own, unless the dynamics read it.
    """
    drifts = [index for index, state in enumerate(system.description.states) if state.drift_of]
    decays = {index: (-F[index, index], Q[index, index]) for index in drifts}
    F = sp.Matrix(*F.shape, lambda i, j: 0 if i in decays else F[i, j])
    if any(F[:, index].todok() for index in drifts):
        return ""
    B = jacobian(system.f, system.u)
    varying = {system.t, *system.x, *system.u}
    if system.f.has(system.t, sp.Piecewise, sp.sign, sp.Heaviside) or any(
        matrix.free_symbols & varying for matrix in (F, B, Q)
    ):
        return ""
    powers = [sp.eye(len(system.x))]
    while (power := (F * powers[-1]).expand()).todok():
        if len(powers) == _LONGEST_CHAIN:
            return ""
        powers.append(power)

    dt = sp.Dummy("dt", real=True)
    slope = [sp.Dummy(f"slope{i}", real=True) for i in range(len(system.u))]
    ramp = B * sp.Matrix(len(slope), 1, slope)
    moved, Phi, Qd = sp.Matrix(system.x), sp.zeros(*F.shape), sp.zeros(*F.shape)
    for i, power in enumerate(powers):
        Phi += power * dt**i / sp.factorial(i)
        moved += power * (
            system.f * dt ** (i + 1) / sp.factorial(i + 1) + ramp * dt ** (i + 2) / sp.factorial(i + 2)
        )
        for j, other in enumerate(powers):
            Qd += power * Q * other.T * (dt ** (i + j + 1) / (sp.factorial(i) * sp.factorial(j) * (i + j + 1)))
    for index, (rate, intensity) in decays.items():
        Phi[index, index] = kept = sp.exp(-rate * dt)
        moved[index] = kept * system.x[index]
        Qd[index, index] = (
            intensity / (2 * rate) * sp.tanh(rate * dt) * (1 + kept**2)
        )  # 1 − kept², without its rounding
    reads = {
        "x": system.x,
        "span.dt": dt,
        "span.u": system.u,
        "span.slope": slope,
        "model.parameters": system.p,
        "model.noise": system.noise,
    }
    return (
        function("flow(x, span, model)", reads, {"x": list(moved)}, "True")
        + function("transition(x, span, model, Phi, Qd)", reads, {"x": list(moved), "Phi": Phi, "Qd": Qd}, "True")
        + (_move_covariance(Phi) if Phi.rows <= _MOST_UNROLLED else "")
    )


def _move_covariance(pattern: sp.Matrix) -> str:
    """Φ P Φᵀ written out for the zeros and ones of this Φ, with each pair of symmetric entries computed once."""
    n, rounding = pattern.rows, sp.Symbol("rounding")
    Phi = sp.Matrix(n, n, lambda i, j: pattern[i, j] if pattern[i, j].is_Number else sp.Symbol(f"Phi[{i}, {j}]"))
    P = sp.Matrix(n, n, lambda i, j: sp.Symbol(f"P[{min(i, j)}, {max(i, j)}]"))
    full = Phi * P * Phi.T + sp.diag(*(rounding * (Phi.multiply_elementwise(Phi) * P.diagonal().T)))
    moved = sp.Matrix(n, n, lambda i, j: full[max(i, j), min(i, j)])
    reads = {symbol.name: symbol for symbol in sorted(moved.free_symbols, key=str)}
    return function("move_covariance(Phi, P, rounding, moved)", reads, {"moved": moved})
