"""The made-up faults of ../shared/cases, each against its right result."""

import csv
import runpy
import shutil

import pytest

import observer_nodes
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("cases")


@pytest.fixture
def replay(recordings, tmp_path):
    """Replays a case, and returns its summary and its rows."""

    def replay(name, overrides=None, without=()):
        folder = shutil.copytree(recordings.parent / "cases" / name, tmp_path / name, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        if (folder / "make.py").exists():
            runpy.run_path(str(folder / "make.py"))
        values = observer_nodes.load_settings(folder / "settings.yaml").values
        kept = {key: value for key, value in values.items() if not key.startswith(without)}
        settings = Settings.from_values(kept).updated(overrides or {})
        summary = observer_nodes.replay(settings, folder / "log", tmp_path / "out")
        with (tmp_path / "out" / "estimates.csv").open(newline="") as file:
            return summary, list(csv.DictReader(file))

    return replay


def at(rows, seconds, *columns):
    row = min(rows, key=lambda row: abs(float(row["stamp"]) - 1_750_000_000 - seconds))
    return [float(row[column]) for column in columns]


def test_a_clock_that_is_ahead_is_mended_and_named(replay):
    summary, rows = replay("imu_clock_ahead")
    assert at(rows, 99, "x") == pytest.approx([17], abs=0.2)
    assert [channel["dropped"] for channel in summary["channels"].values()] == [{}, {}]
    (warning,) = summary["warnings"]
    assert "clock of sensors.imu is 1.20 s ahead" in warning


@pytest.mark.parametrize("unit", ["", "us", "ms"])
def test_microsecond_stamps_are_read_in_their_unit(replay, unit):
    summary, rows = replay("px4_microsecond_stamps", {"sensors.odometry.stamp_unit": unit})
    assert at(rows, 99, "vx") == pytest.approx([2], abs=0.5)
    assert summary["last_stamp"] - summary["first_stamp"] == pytest.approx(19.95)
    assert ["stamp_unit: us" in warning for warning in summary["warnings"]] == [True] * (unit != "us")


def test_null_poses_are_left_out(replay):
    summary, rows = replay("null_pose_when_lost")
    assert at(rows, 22.86, "x") == pytest.approx([22.86], abs=0.3)
    assert summary["channels"]["fix"]["dropped"] == {"worthless": 15}
    assert any(warning.startswith("fix: 15 message(s)") for warning in summary["warnings"])


def test_std_stands_in_for_a_covariance_of_nan(replay):
    summary, _ = replay("nan_covariance")
    assert summary["channels"]["imu"]["used"] == 400
    assert any("orientation_covariance holds NaN" in warning for warning in summary["warnings"])
