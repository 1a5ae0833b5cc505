"""Write out the products of a large, sparse transition matrix, without its zeros."""

import numpy as np
import sympy as sp

from observer_nodes.symbolic.printing import function

_IMPORTS = "\nfrom observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector\n"


def sparse_source(F: sp.Matrix) -> str:
    """Return `expand` of `short_step` and `move_covariance` of `kalman`, for this Jacobian."""
    n, dt = F.rows, sp.Symbol("dt")
    step = sp.Matrix(n, n, lambda i, j: dt * sp.Symbol(f"F[{i}, {j}]") if F[i, j] != 0 else 0)
    reads = {symbol.name: symbol for symbol in sorted(step.free_symbols, key=str)}
    squared = step * step
    writes = {"Phi": sp.eye(n) + step + squared / 2, "bends": list(squared.diagonal())}
    return _IMPORTS + function("expand(F, dt, Phi, bends)", reads, writes) + _move_covariance(F)


def _move_covariance(F: sp.Matrix) -> str:
    n, is_coupled = F.rows, np.array(F.applyfunc(lambda entry: int(entry != 0)), int)
    reaches = np.linalg.matrix_power(np.eye(n) + is_coupled, n) > 0  # over a span of any length
    moving = {i: np.flatnonzero(reaches[i]).tolist() for i in np.flatnonzero(is_coupled.any(axis=1)).tolist()}

    def row_of_product(i: int, other: str) -> list[str]:
        return [f"row = vector({n})", *(f"add_row(row, Phi[{i}, {k}], {other}[{k}], {n})" for k in moving[i])]

    lines = [f"half = matrix({n}, {n})", f"for i in range({n}):", f"    set_row(half[i], 1.0, P[i], {n})"]
    for i in moving:  # half = P Φᵀ
        lines += [*row_of_product(i, "P"), f"for k in range({n}):", f"    half[k, {i}] = row[k]"]
    for i in range(n):
        lines += row_of_product(i, "half") if i in moving else []
        lines.append(f"set_row(moved[{i}], 1.0, {'row' if i in moving else f'half[{i}]'}, {n})")
    lines += [f"for i in range({max(moving, default=0) + 1}):", "    for k in range(i):"]
    lines.append("        moved[k, i] = moved[i, k]")
    for i in range(n):
        terms = (f"Phi[{i}, {k}] ** 2 * P[{k}, {k}]" for k in moving.get(i, [i]))
        lines.append(f"moved[{i}, {i}] += rounding * ({' + '.join(terms)})")
    return "\n\ndef move_covariance(Phi, P, rounding, moved):\n" + "".join(f"    {line}\n" for line in lines)
