"""An estimator that starts uncompiled agrees with a warm one to rounding, and after the change-over exactly."""

import gc
import math

import numpy as np
import pytest
from cold_start import cold_start, compilers, until
from support import SECOND

from observer_nodes import Estimator
from observer_nodes.estimator import early_start

pytestmark = pytest.mark.xdist_group("wanderer")

SETTINGS = {
    "model": {"type": "constant_velocity", "dimensions": 1},
    "observer": {"type": "ekf"},
    "sensors": {"fix": {"fields": ["value"], "measurement": "position", "std": 0.2}},
}


def samples(first, last):
    steps = np.arange(first, last)
    return SECOND + steps * SECOND // 10, "fix", np.sin(steps / 7)


def singly(estimator, first, last):
    stamps, channel, values = samples(first, last)
    return [
        bytes(each)
        for pair in zip(stamps, values, strict=True)
        for each in estimator.add(pair[0], channel, pair[1])
    ]


def eventful_life(estimator, path):
    """Use every way to change an estimator. Return the states on the way."""
    singly(estimator, 0, 5)
    estimator.reset()
    rows = [estimator.add_batch(*samples(0, 10))]
    estimator.save(path)
    estimator.retune({"sensors.fix.std": 0.5})
    rows += estimator.add_and_forecast(*samples(10, 20), period=SECOND // 30)
    estimator.restore(path)
    path.unlink()
    rows.append(estimator.add_batch(*samples(12, 20)))
    estimator.set_state(values := {"x": 3.0})
    values["x"] = -100.0
    estimator.add(SECOND, "fix", [math.nan])
    estimator.datum = (1.0, 2.0, 3.0)
    rows += [estimator.add_batch(*samples(22, 25)), estimator.add_batch(*samples(20, 22))]
    return np.concatenate([each["x"] for each in rows])


@pytest.mark.parametrize("is_asked", [True, False], ids=["when asked", "by itself"])
def test_all_that_came_before_the_change_over_is_done_again(tmp_path, is_asked):
    warm = Estimator(SETTINGS)
    expected = eventful_life(warm, tmp_path / "snapshot")
    with cold_start(tmp_path / "cache") as finish:
        cold = Estimator(SETTINGS, start_at_once=True)
        np.testing.assert_allclose(eventful_life(cold, tmp_path / "snapshot"), expected, rtol=1e-9, atol=1e-12)
        assert not cold.wait_until_compiled(0.0) and until(compilers)
        cold._head["state"]["x"] += 1e-9  # as rounding could: nothing of the uncompiled state may be kept
        finish()
        assert cold.wait_until_compiled() if is_asked else until(lambda: not compilers())
        assert singly(cold, 25, 40) == singly(warm, 25, 40)
    assert (cold.snapshot(), cold.counts, cold.settings) == (warm.snapshot(), warm.counts, warm.settings)


def test_the_change_over_can_come_between_two_arrays_of_forecasts(tmp_path, monkeypatch):
    monkeypatch.setattr("observer_nodes.estimator.estimator._FORECASTS", 7)
    expected = [rows.tobytes() for rows in Estimator(SETTINGS).add_and_forecast(*samples(0, 9), SECOND // 100)]
    with cold_start(tmp_path / "cache") as finish:
        arrays = Estimator(SETTINGS, start_at_once=True).add_and_forecast(*samples(0, 9), SECOND // 100)
        next(arrays), next(arrays), until(compilers)
        finish()
        until(lambda: not compilers())
        assert [rows.tobytes() for rows in arrays] == expected[2:] != []


def test_an_estimator_that_has_kept_too_much_waits_for_the_compile(tmp_path, monkeypatch):
    monkeypatch.setattr(early_start, "_MOST_KEPT", 5)
    expected = singly(Estimator(SETTINGS), 0, 5)
    with cold_start(tmp_path / "cache") as finish:
        cold = Estimator(SETTINGS, start_at_once=True)
        singly(cold, 0, 4)
        finish()
        assert singly(cold, 4, 5) == expected[4:] and cold.wait_until_compiled(0.0)


def test_only_a_cold_estimator_has_a_process_and_it_goes_with_the_estimator(tmp_path):
    Estimator(SETTINGS)
    assert Estimator(SETTINGS, start_at_once=True).wait_until_compiled(0.0) and not compilers()
    with cold_start(tmp_path / "cache"):
        estimator = Estimator(SETTINGS, start_at_once=True)
        until(compilers)
        del estimator
        gc.collect()
        assert not compilers()
