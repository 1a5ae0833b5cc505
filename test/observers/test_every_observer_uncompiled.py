"""Every observer as plain Python, where an index out of bounds raises. These need no compile."""

from dataclasses import replace

import numpy as np
import pytest
from support import SCENARIO_NAMES, feed, shipped, simulated_samples

from observer_nodes import Estimator, Outcome, observers
from observer_nodes.errors import SettingsError

pytestmark = pytest.mark.uncompiled

SCENARIO_OF = {observers.choose(shipped(name))[0]: name for name in reversed(SCENARIO_NAMES)}
STEPS = 12


@pytest.mark.parametrize("observer", sorted(observers.available()))
def test_it_uses_its_samples_and_a_late_one_leaves_no_trace(observer):
    settings = shipped(SCENARIO_OF[observer], {"estimator.rewind_window": 100.0})
    samples = simulated_samples(settings, STEPS)
    late = max(index for index, sample in enumerate(samples[:-2]) if sample.channel in settings.sensors)
    in_order, disordered = Estimator(settings), Estimator(settings)
    estimates = feed(in_order, samples)
    feed(disordered, [*samples[:late], *samples[late + 1 :], samples[late]])
    assert len(estimates) > 1 and {each.outcome for each in estimates} == {Outcome.USED}
    assert np.isfinite(estimates[-1].state).all() and (estimates[-1].state != estimates[0].state).any()
    assert disordered.counts == in_order.counts
    np.testing.assert_array_equal(disordered.estimate().state, in_order.estimate().state)


def test_an_observer_may_not_bind_a_name_of_the_estimators(monkeypatch):
    settings = shipped(SCENARIO_OF["ekf"])
    kind = type(observers.choose(settings)[1])
    fit = kind.fit
    monkeypatch.setattr(kind, "fit", lambda *given: replace(fit(*given), bindings={"MEMBERS": -1}))
    with pytest.raises(SettingsError, match="binds MEMBERS"):
        Estimator(settings)
