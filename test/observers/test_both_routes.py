"""Every observer gives the same uncompiled as on machine code, but for rounding. Bad samples fare alike."""

import math

import numpy as np
import pytest
from support import SCENARIOS, SECOND, feed, shipped, simulated_samples

from observer_nodes import Estimator
from observer_nodes.compiler.uncompiled import VARIABLE

BAD_VALUES = [math.nan, math.inf, -1e300, 1e8, 0.0, -1e-320]


def spoilt(samples):
    """Each channel gets each bad value. Then come a repeat, a late sample and stamps that are far off."""
    last, period = samples[-1].stamp, SECOND // 50
    result = list(samples)
    for count, value in enumerate(BAD_VALUES, 1):
        latest = {sample.channel: sample for sample in samples}
        result += [(last + count * period, name, [value] * len(each.values)) for name, each in latest.items()]
    _, channel, values, _ = samples[-1]
    return result + [(stamp, channel, values) for stamp in (last, last + 1, 2**63 - 1, -(2**63), last + 10**15)]


@pytest.mark.parametrize("name", SCENARIOS)
def test_uncompiled_kernels_agree_with_machine_code(name, monkeypatch):
    settings = shipped(name)
    good = simulated_samples(settings, steps=20)
    compiled = Estimator(settings)
    monkeypatch.setenv(VARIABLE, "1")
    uncompiled = Estimator(settings)
    expected, found = (
        np.array([each.record for each in feed(estimator, spoilt(good))]) for estimator in (compiled, uncompiled)
    )
    assert uncompiled.counts == compiled.counts
    for field in ("stamp", "sensor", "outcome", "status", "resets", "faults"):
        np.testing.assert_array_equal(found[field], expected[field], field)
    assert np.isfinite(found["x"]).all() and np.isfinite(found["P"]).all()
    # A value of 1e8 magnifies rounding, so the numbers are compared up to there.
    is_good = expected["stamp"] <= good[-1].stamp
    is_good[np.argmin(is_good) :] = False
    assert is_good.sum() > 3
    for field in ("x", "P"):
        scale = np.abs(expected[field][is_good]).max()
        np.testing.assert_allclose(found[field][is_good], expected[field][is_good], 1e-6, 1e-9 * scale, field)
