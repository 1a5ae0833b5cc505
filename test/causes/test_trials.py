"""Faults that are put into a made-up robot's recording are named, and the settings that are given mend them."""

import math

import numpy as np
import pytest
from support import study

import observer_nodes
from observer_nodes.causes import inquiry, trial
from observer_nodes.causes.rerun import Rerun
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("cases")
FIELDS = {
    "wheels": ["twist.twist.linear.x", "twist.twist.linear.y", "twist.twist.angular.z"],
    "imu": ["angular_velocity.z"],
    "fix": ["pose.position.x", "pose.position.y"],
}
TOO_SURE = {
    "process_noise": {"body_vx": 0.01, "body_wz": 0.01},
    "sensors.imu.std": 0.002,
    "sensors.wheels.std": 0.005,
}


@pytest.fixture
def replay(tmp_path):
    """Replays the robot of the studies, with a fault in one channel from `start` to `end`."""
    scoring = study("scoring")

    def replay(
        channel="", factor=1.0, delay=0.0, *, seed=0, duration=60.0, start=0.0, end=math.inf, mend=None, out=None
    ):
        run = scoring.ground_robot(seed, duration)
        for number, (name, fields) in enumerate(FIELDS.items()):
            chosen = run.samples.channels == number
            times, values = run.samples.stamps[chosen] * 1e-9, run.samples.values[chosen, : len(fields)]
            if name == channel:
                values[(start <= times) & (times < end)] *= factor
                times += delay
            write(name, fields, times, values)
        write("truth", ["x", "y"], run.truth[:, 0], run.truth[:, 1:])
        settings = Settings.from_values(scoring.GROUND_ROBOT).updated(
            {"sensors.fix.fields": FIELDS["fix"], **(mend or {})}
        )
        return observer_nodes.replay(settings, tmp_path / "log", out, truth="truth", settle=20.0)

    def write(name, fields, times, values):
        (tmp_path / "log").mkdir(exist_ok=True)
        rows, header = np.column_stack([1000 + times, values]), ",".join(["stamp", *fields])
        np.savetxt(tmp_path / "log" / f"{name}.csv", rows, "%.9f", ",", header=header, comments="")

    return replay


@pytest.fixture
def runs(monkeypatch):
    """The stretch of each run of a trial."""
    stretches, run = [], Rerun.run
    monkeypatch.setattr(Rerun, "run", lambda own, *given: stretches.append(own.stretch) or run(own, *given))
    return stretches


@pytest.mark.parametrize(
    ("fault", "key", "value", "words"),
    [
        (("imu", -1.0), "sensors.imu.scale", -1, "opposite sign"),
        (("imu", 180 / math.pi), "sensors.imu.scale", math.pi / 180, "degrees, not radians?"),
        (("imu", -180 / math.pi), "sensors.imu.scale", -math.pi / 180, "reads -57 times"),
        (("wheels", [1, 1, -1]), "sensors.wheels.scale", [1, 1, -1], "opposite sign"),
        (("wheels", [3.6, 3.6, 1]), "sensors.wheels.scale", [1 / 3.6, 1 / 3.6, 1], "km/h"),
        (("wheels", [1.6, 1.6, 1]), "sensors.wheels.scale", [1 / 1.6, 1 / 1.6, 1], "reads 1."),
        (("fix", 1000.0), "sensors.fix.scale", 0.001, "millimetres"),
        (("imu", 1.0, 0.8), "sensors.imu.time_offset", -0.8, "s late"),
    ],
)
def test_a_fault_is_named_and_its_settings_mend_it(replay, fault, key, value, words):
    summary = replay(*fault)
    (cause,) = summary["causes"]
    assert cause["channel"] == fault[0] and words in cause["text"] and cause["text"] in summary["warnings"]
    assert cause["settings"][key] == pytest.approx(value, rel=0.1 if "time" in key else 0.04)
    assert not any("Look for a disturbance" in warning or "set aside" in warning for warning in summary["warnings"])
    mended = replay(*fault, mend=cause["settings"])
    assert not mended["causes"] and not mended["warnings"]
    assert mended["truth"]["rmse"] < 1.3 * replay()["truth"]["rmse"]


def test_a_wrong_scale_in_the_settings_is_taken_into_account(replay):
    (cause,) = replay("imu", -1.0, mend={"sensors.imu.scale": -180 / math.pi})["causes"]
    assert cause["settings"] == {"sensors.imu.scale": -1}


def test_the_report_gives_the_cause_in_place_of_a_guess(replay, tmp_path):
    summary = replay("wheels", [3.6, 3.6, 1], out=tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert {fault["cause"] for fault in summary["faults"]} == {"wheels"}
    assert "km/h, not m/s?" in page and "Look for a disturbance" not in page


@pytest.mark.parametrize("seed", range(3))
def test_a_healthy_run_has_no_trial(replay, runs, seed):
    assert replay(seed=seed, duration=120.0)["warnings"] == runs == []


def test_a_filter_that_starts_the_wrong_way_round_does_not_get_a_sensor_blamed(replay):
    assert not replay(seed=3, duration=120.0, mend={"initial.yaw": 0.0, "initial_std.yaw": 0.3})["causes"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "fault",
    [
        {"start": 20.0, "end": 35.0, "factor": [2.0, 1, 1], "channel": "wheels"},
        {"mend": {"sensors.fix.std": 0.02}},
        {"mend": TOO_SURE},
    ],
    ids=["slip", "fix", "rates"],
)
def test_slip_and_understated_noise_are_not_put_down_to_a_unit(replay, runs, fault, seed):
    assert not replay(seed=seed, **fault)["causes"]
    assert runs or "start" in fault


def test_a_fault_that_begins_late_is_named_with_that_doubt(replay):
    (cause,) = replay("imu", -1.0, duration=180.0, start=125.0)["causes"]
    assert cause["settings"] == {"sensors.imu.scale": -1} and "those before do not" in cause["text"]


def test_a_cause_is_withdrawn_when_later_samples_refute_it(replay):
    assert replay("imu", -1.0, duration=90.0)["causes"]
    assert not replay("imu", -1.0, duration=270.0, end=90.0)["causes"]


def test_trials_that_find_nothing_are_bounded_and_ever_rarer(replay, runs, monkeypatch):
    monkeypatch.setattr(inquiry, "_MOST_SAMPLES", 1500)  # so that 600 s have 28 stretches
    trials, find = [], trial.Trial.find
    monkeypatch.setattr(trial.Trial, "find", lambda *given: trials.append(1) or find(*given))
    assert not replay(duration=600.0, mend=TOO_SURE)["causes"]
    assert 1 <= len(trials) <= 3
    assert max(len(stretch.stamps) for stretch in runs) <= 1500
