"""Linear algebra on matrices with a column for each state. A row is one vector operation, so prefer these."""

from collections.abc import Callable

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, matrix, set_row, vector
from observer_nodes.compiler.link import Array, in_numpy, inline
from observer_nodes.numerics.linalg import is_finite
from observer_nodes.numerics.model import N


def product_kernel(INNER: int, WIDTH: int) -> Callable[[Array, Array, Array], None]:
    """Return `set_product` for a B of INNER rows and WIDTH columns."""

    @inline
    @in_numpy(lambda A, B, product: np.matmul(A, B, out=product[: len(A)]))
    def set_product(A: Array, B: Array, product: Array) -> None:
        """product = A B. Zeros of A are skipped, at compile time where A comes from generated code."""
        for i in range(len(A)):
            row = vector(WIDTH)
            for k in range(INNER):
                if A[i, k] != 0.0:
                    add_row(row, A[i, k], B[k], WIDTH)
            set_row(product[i], 1.0, row, WIDTH)

    return set_product


def whitening_kernel(WIDTH: int) -> Callable[[Array, int, Array], None]:
    """Return `whiten_rows` for a B of WIDTH columns."""

    @inline
    def whiten_rows(L: Array, size: int, B: Array) -> None:
        """B = L⁻¹ B"""
        for i in range(size):
            for k in range(i):
                add_row(B[i], -L[i, k], B[k], WIDTH)
            set_row(B[i], 1.0 / L[i, i], B[i], WIDTH)

    return whiten_rows


set_product, whiten_rows = product_kernel(N, N), whitening_kernel(N)


def _congruence(A: Array, S: Array, product: Array) -> None:
    whole = A @ S @ A.T
    product[:] = 0.5 * (whole + whole.T)


@inline
@in_numpy(_congruence)
def congruence(A: Array, S: Array, product: Array) -> None:
    """product = A S Aᵀ for symmetric S, exactly symmetric. `product` may be `S` itself."""
    half = matrix(N, N)
    set_product(A, S, half)
    for i in range(N):
        for j in range(i):
            half[i, j], half[j, i] = half[j, i], half[i, j]
    set_product(A, half, product)
    for i in range(N):
        for j in range(i):
            product[j, i] = product[i, j]


@inline
@in_numpy(lambda A, B, total: np.add(A + A.T, B, out=total))
def set_symmetric_sum(A: Array, B: Array, total: Array) -> None:
    """total = A + Aᵀ + B"""
    for i in range(N):
        for j in range(N):
            total[i, j] = A[i, j] + A[j, i] + B[i, j]


@inline
@in_numpy(lambda A: True)
def are_finite(A: Array) -> bool:
    zeros = vector(N)
    for i in range(len(A)):
        add_row(zeros, 0.0, A[i], N)  # 0 · ∞ is NaN
    return is_finite(zeros)


@inline
@in_numpy(lambda source, target: np.copyto(target[: len(source)], source))
def copy_rows(source: Array, target: Array) -> None:
    for i in range(len(source)):
        set_row(target[i], 1.0, source[i], N)
