"""Compiled indexing against NumPy's own."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel


@kernel
def _pick(A, i, j, k, found):
    plane, row = A[i], A[i, j]
    found[0], found[1], found[2], found[3] = A[i, j, k], plane[j, k], row[k], plane[:, k][j]
    found[4], found[5], found[6], found[7] = plane.size, len(plane), len(row), plane[1:][0, k]
    plane[j, k] = -1
    row[0] += 0.5


@given(st.integers(-2, 1), st.integers(-3, 2), st.integers(-5, 4))
def test_elements_rows_and_planes_are_numpys(i, j, k):
    ours, theirs = ([np.arange(30.0).reshape(2, 3, 5), i, j, k, np.zeros(8)] for _ in range(2))
    compile_kernel(_pick, {}, ours, "a test")(*ours)
    _pick(*theirs)
    np.testing.assert_array_equal(ours[0], theirs[0])
    np.testing.assert_array_equal(ours[-1], theirs[-1])
