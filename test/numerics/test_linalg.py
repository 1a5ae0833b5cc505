"""The small dense routines against NumPy. They use no intrinsics, so they run as plain Python."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2

from observer_nodes.numerics import linalg
from observer_nodes.numerics.statistics import chi_squared_quantile

SQUARES = st.builds(
    lambda size, seed, sparse: (A := np.random.default_rng(seed).normal(size=(size, size))) * (abs(A) > sparse),
    st.integers(1, 7),
    st.integers(0, 2**32),
    st.sampled_from([0.0, 0.7]),
)


def positive(A):
    return A @ A.T + 0.1 * np.eye(len(A))


@given(SQUARES)
def test_cholesky_and_its_solvers(A):
    S, size = positive(A), len(A)
    L, b = S.copy(), A[0] + 1
    assert linalg.cholesky(L, size)
    linalg.solve_cholesky(L, size, b)
    np.testing.assert_allclose(np.tril(L), np.linalg.cholesky(S), atol=1e-11)
    np.testing.assert_allclose(S @ b, A[0] + 1, atol=1e-10)
    assert not linalg.cholesky(S - 1.01 * np.linalg.eigvalsh(S)[0] * np.eye(size), size)
    assert not linalg.cholesky(S * np.nan, size)


@given(SQUARES)
def test_the_inverse_and_determinant(A):
    A = np.roll(positive(A), 1, axis=0)  # so that rows must be swapped
    inverse = np.empty_like(A)
    assert linalg.invert(A.copy(), inverse) == pytest.approx(np.linalg.det(A))
    np.testing.assert_allclose(inverse, np.linalg.inv(A), atol=1e-9)
    A[:, 0] = 0
    assert linalg.invert(A, inverse) == 0


@given(SQUARES)
def test_eigenvalues(A):
    S, vectors = A + A.T, np.empty_like(A)
    with np.errstate(over="ignore"):
        linalg.diagonalise(diagonal := S.copy(), vectors)
    np.testing.assert_allclose(np.sort(np.diag(diagonal)), np.linalg.eigvalsh(S), atol=1e-12)
    np.testing.assert_allclose(vectors * np.diag(diagonal) @ vectors.T, S, atol=1e-12)


@given(SQUARES)
def test_a_nearly_semidefinite_matrix_is_hardly_changed(A):
    A[:, 0] = 0
    S, root = A @ A.T - 1e-14 * np.eye(len(A)), np.zeros_like(A)
    linalg.make_semidefinite(S, root)
    np.testing.assert_allclose(S, A @ A.T, atol=1e-5)
    np.testing.assert_allclose(S, root @ root.T, atol=1e-13)


@given(st.floats(-1e6, 1e6))
def test_wrapping(angle):
    assert abs(linalg.wrap(angle)) <= np.pi
    assert np.exp(1j * linalg.wrap(angle)) == pytest.approx(np.exp(1j * angle), abs=1e-9)


@given(st.floats(0.5, 1 - 1e-9), st.integers(1, 32))
def test_the_chi_squared_quantile(probability, degrees):
    assert chi_squared_quantile(probability, degrees) == pytest.approx(chi2.ppf(probability, degrees), rel=1e-7)
