"""The row-vector routines against NumPy, at a width that fills no vector register."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.rows import are_finite, congruence, set_product, whiten_rows

SIZE = 5


@kernel
def _all(A, L, S, product, whitened):
    set_product(A, S, product)
    congruence(A, S, S)
    whiten_rows(L, len(L), whitened)
    return are_finite(A)


def run(*matrices):
    return compile_kernel(_all, {"N": SIZE}, matrices, "a test")(*matrices)


@given(st.integers(0, 2**32), st.sampled_from([0.0, 0.7]))
def test_products_and_whitening(seed, sparse):
    A, B = np.random.default_rng(seed).normal(size=(2, SIZE, SIZE))
    A, S = A * (abs(A) > sparse), B @ B.T + 0.1 * np.eye(SIZE)
    L, moved, product, whitened = np.linalg.cholesky(S), S.copy(), np.full_like(A, np.nan), A.copy()
    assert run(A, L, moved, product, whitened)
    np.testing.assert_allclose(product, A @ S, atol=1e-12)
    np.testing.assert_allclose(moved, A @ S @ A.T, atol=1e-10)
    np.testing.assert_array_equal(moved, moved.T)
    np.testing.assert_allclose(L @ whitened, A, atol=1e-11)


@given(st.integers(0, SIZE**2 - 1), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_one_value_that_is_not_finite_is_found(place, value):
    A, *others = (np.eye(SIZE) for _ in range(5))
    A.flat[place] = value
    assert not run(A, *others)
