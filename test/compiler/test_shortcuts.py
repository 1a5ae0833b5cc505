"""A kernel's shortcut in NumPy does what its loops do."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from observer_nodes.compiler import views
from observer_nodes.compiler.uncompiled import interpret
from observer_nodes.estimator.lasting import sensitivity
from observer_nodes.numerics import linalg, rows
from observer_nodes.numerics.integrators import explicit

N = 3
SQUARE, JOINT = (N, N), (1 + 2 * N, N)
# A tuple stands for a random array of that shape, and "S" for a symmetric one.
CALLS = {
    "product": (rows.set_product, [(2, N), SQUARE, SQUARE]),
    "congruence": (rows.congruence, [SQUARE, "S", SQUARE]),
    "sum": (rows.set_symmetric_sum, [SQUARE, SQUARE, SQUARE]),
    "copy": (rows.copy_rows, [(2, N), SQUARE]),
    "finite rows": (rows.are_finite, [SQUARE]),
    "finite": (linalg.is_finite, [(N,)]),
    "square": (sensitivity._add_square, [(N,), SQUARE]),
    "first stage": (explicit._set_stage, [JOINT, 0.1, 0, (7, *JOINT), JOINT]),
    "last stage": (explicit._set_stage, [JOINT, 0.1, 6, (7, *JOINT), JOINT]),
    "state's error": (explicit._measure_step, [(1, N), (1, N), (1, N), (7, 1, N), 1]),
    "joint error": (explicit._measure_step, [JOINT, JOINT, JOINT, (7, *JOINT), 1 + N]),
}


def call(name, seed, spoilt):
    function, kinds = CALLS[name]
    random = np.random.default_rng(seed)
    symmetric = np.cov(random.normal(size=(N, 5)))
    arguments = [
        random.normal(size=kind) * (random.random(kind) < 0.7) if type(kind) is tuple else kind for kind in kinds
    ]
    arguments = [symmetric if isinstance(each, str) else each for each in arguments]
    arrays = [each for each in arguments if isinstance(each, np.ndarray)]
    if spoilt:
        arrays[random.integers(len(arrays))].flat[random.integers(N)] = spoilt
    result = interpret(function, {"N": N})(*arguments)
    return np.concatenate([np.ravel(result if isinstance(result, bool | tuple) else []), *map(np.ravel, arrays)])


@pytest.mark.parametrize("name", CALLS)
@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 1000), spoilt=st.sampled_from([None, None, np.nan, np.inf]))
def test_a_shortcut_equals_its_kernel(name, seed, spoilt):
    short = call(name, seed, spoilt)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(views, "as_finite_arrays", lambda arguments: None)
        np.testing.assert_allclose(short, call(name, seed, spoilt), rtol=1e-12, atol=1e-14)
