"""The robust losses, against SciPy's densities and their numerical derivatives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import logsumexp

from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.uncompiled import interpret
from observer_nodes.numerics import losses
from observer_nodes.numerics.losses import mix as losses_mix
from observer_nodes.numerics.records import MIXTURE

STEP = 1e-4


@kernel
def _mix(mixtures, first, square, noise, size):
    return losses_mix(mixtures[0], first, square, noise, size)


student_cost, tail_weight, mix = (interpret(each, {}) for each in (losses.student_cost, losses.tail_weight, _mix))


def mixture(shares, means, variances):
    return np.array([(shares, means, variances)], MIXTURE)


@given(st.floats(-30, 30), st.floats(1, 50))
def test_students_cost_is_that_of_his_density(residual, freedom):
    expected = 2 * (stats.t.logpdf(0, freedom) - stats.t.logpdf(residual, freedom)) * freedom / (freedom + 1)
    assert student_cost(residual**2, freedom) == pytest.approx(expected, abs=1e-9)


@given(st.floats(1, 30), st.floats(1, 50))
def test_a_tails_weight_is_the_slope_of_that_density(residual, freedom):
    slope = np.diff(stats.t.logpdf([residual + STEP, residual - STEP], freedom))[0] / (2 * STEP)
    assert tail_weight(residual**2, freedom, 1) == pytest.approx(slope / residual, rel=1e-5)
    assert tail_weight(residual**2, 0.0, 1) == tail_weight(0.5, freedom, 1) == 1


@given(st.floats(-10, 30), st.floats(0.05, 1), st.floats(0, 6), st.floats(1, 5))
def test_a_mixture_gives_the_cost_slope_and_curvature_of_its_density(residual, noise, long_by, wider):
    """The residual is the noise plus a Gaussian error of the prediction, in units of their usual sum."""
    shares, means, variances = [0.6, 0.3, 0.1], np.array([0, 1, 3]) * long_by, wider ** np.array([0, 2, 4])
    density = stats.norm(means * np.sqrt(noise), np.sqrt(1 - noise + noise * variances))
    below, here, above = (
        -logsumexp(density.logpdf(residual + step), b=shares) - np.log(2 * np.pi) / 2 for step in (-STEP, 0, STEP)
    )
    nis, rest, weight, offset, curvature = mix(mixture(shares, means, variances), residual, residual**2, noise, 1)
    assert nis + rest == pytest.approx(2 * here, abs=1e-9)
    assert weight * (residual - offset) == pytest.approx((above - below) / (2 * STEP), abs=1e-5)
    assert curvature == pytest.approx(max((above - 2 * here + below) / STEP**2, 0), abs=1e-4)
