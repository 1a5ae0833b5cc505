"""A tank that drains by a square root, so that its model has no value below empty."""

import numpy as np
import pytest
import sympy as sp
from cart import at, seen
from support import feed

from observer_nodes import Estimator, Model, Outcome, Status

RATE = 0.5


def tank(observer, level, guarded=False):
    """One program serves both forms, because `floor` is a parameter."""
    model = Model("tank")
    h = model.state("h", noise=1e-4)
    model.dynamics({h: model.input("pump") - RATE * sp.sqrt(sp.Max(h, model.parameter("floor", 0.0)))})
    model.measurement("level", h)
    settings = {
        "observer.type": observer,
        "initial.h": level,
        "initial_std.h": 1e-3,
        "parameters.floor": 0.0 if guarded else -1e9,
        "inputs.pump.topic": "pump",
        "sensors.level.std": 0.01,
    }
    return Estimator(settings, model)


def samples(levels, start=0.0):
    """The pump's message comes with each reading, so it is the pump's event that predicts."""
    stamps = [at(start + step / 10) for step in range(len(levels))]
    return [row for t, h in zip(stamps, levels, strict=True) for row in ((t, "pump", [0.0]), (t, "level", [h]))]


def test_a_prediction_that_fails_at_an_inputs_stamp_counts_against_the_next_sample():
    estimator = tank("ekf", -0.2)
    estimates = feed(estimator, samples([-0.2] * 5))
    assert [e.outcome for e in estimates] == [Outcome.USED] + [Outcome.FAILED] * 4
    assert estimates[-1].status == Status.LOST
    assert seen(estimator.counts["level"]) == {"used": 1, "failed": 4}


def test_a_root_clamped_at_zero_drains_to_empty_and_stays_there():
    exact = np.maximum(1 - RATE * np.arange(60) / 10 / 2, 0) ** 2
    estimator = tank("ekf", 1.0, guarded=True)
    estimates = feed(estimator, samples(exact))
    assert seen(estimator.counts["level"]) == {"used": 60}
    assert [e["h"] for e in estimates] == pytest.approx(exact, abs=1e-4)


def test_a_resettable_filter_that_cannot_predict_says_so_and_is_reset():
    estimator = tank("resettable", 1.0)
    draining = feed(estimator, samples(np.maximum(1 - RATE * np.arange(45) / 10 / 2, 0) ** 2))
    assert draining[35].status == Status.TRACKING
    assert (draining[-1].outcome, draining[-1].status) == (Outcome.FAILED, Status.LOST)
    refilled = (6 - RATE * np.arange(150) / 10 / 2) ** 2
    last = feed(estimator, samples(refilled, start=4.5))[-1]
    assert last.status == Status.TRACKING and last["h"] == pytest.approx(refilled[-1], abs=0.01)
