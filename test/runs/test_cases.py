"""The made-up faults in the folder `cases` beside the recordings, each against its right result."""

import csv
import math
import runpy
import shutil

import pytest

import observer_nodes
from observer_nodes.cli import main
from observer_nodes.settings import Settings

pytestmark = pytest.mark.xdist_group("cases")
both = pytest.mark.parametrize("observer", [{"observer": "ekf"}, {"observer": "resettable"}], ids=str)


@pytest.fixture
def replay(recordings, tmp_path, monkeypatch):
    """Replays a case, and returns its summary and its rows."""

    def replay(name, overrides=None, without=()):
        folder = shutil.copytree(recordings / f"../cases/{name}", tmp_path / name, copy_function=shutil.copyfile)
        folder.chmod(0o755)
        monkeypatch.chdir(folder)  # where its model is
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


@both
def test_a_clock_that_is_ahead_is_mended_and_named(replay, observer):
    summary, rows = replay("imu_clock_ahead", observer)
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


@both
def test_null_poses_are_left_out(replay, observer):
    summary, rows = replay("null_pose_when_lost", observer)
    assert at(rows, 22.86, "x") == pytest.approx([22.86], abs=0.3)
    assert summary["channels"]["fix"]["dropped"] == {"worthless": 15}
    assert any(warning.startswith("fix: 15 message(s)") for warning in summary["warnings"])


def test_std_stands_in_for_a_covariance_of_nan(replay):
    summary, _ = replay("nan_covariance")
    assert summary["channels"]["imu"]["used"] == 400
    assert any("orientation_covariance holds NaN" in warning for warning in summary["warnings"])


@pytest.mark.parametrize(
    ("name", "overrides", "seconds", "right", "tolerance"),
    [
        ("first_frame_id_blank", {}, 99, {"x": 9.9}, 0.3),
        (
            "fix_in_other_frame",
            {"sensors.fix.frame_pose": [3, 8, 0, 0, 0, -math.pi / 2]},
            99,
            {"x": -1.44, "y": 0.21},
            0.2,
        ),
        ("ned_imu", {}, 99, {"x": -3.76, "y": 8.3}, 0.2),
        ("ned_imu", {"sensors.imu.convention": "ned"}, 99, {"x": -3.76, "y": 8.3}, 0.2),
        ("ros2_echo_csv", {}, 99, {"x": 4.91}, 0.05),
    ],
)
def test_every_message_is_used_and_the_robot_is_in_its_place(replay, name, overrides, seconds, right, tolerance):
    summary, rows = replay(name, overrides)
    assert at(rows, seconds, *right) == pytest.approx(list(right.values()), abs=tolerance)
    assert not any(channel["dropped"] for channel in summary["channels"].values())


def test_plotjugglers_covariance_is_read(replay):
    """Without `use_covariance` it needs no compile of its own, and only that covariance can mark the lost fixes."""
    summary, rows = replay("plotjuggler_covariance", {"sensors.fix.use_covariance": False})
    assert at(rows, 23, "x") == pytest.approx([23], abs=0.3)
    assert summary["channels"]["fix"]["dropped"] == {"worthless": 15}


def test_a_fix_in_an_unknown_frame_is_named(replay):
    summary, _ = replay("fix_in_other_frame")
    assert any("'overhead_camera'" in warning and "'map'" in warning for warning in summary["warnings"])


def test_a_spreadsheets_error_is_a_row_without_a_time(replay):
    (channel,) = replay("spreadsheet_error_row")[0]["channels"].values()
    assert (channel["messages"], channel["used"], channel["dropped"]) == (12, 11, {"no_time": 1})


def test_anchors_that_come_and_go_are_bound_once(replay):
    landmarks = {"id": "ids[*]", "positions": {0: [0, 0], 1: [10, 0], 2: [10, 8], 3: [0, 8]}}
    sensor = {"fields": ["ranges[*]"], "measurement": "range", "std": 0.1, "landmarks": landmarks}
    summary, rows = replay("uwb_varying_anchors", {"sensors.uwb": sensor}, without="sensors.")
    assert at(rows, 99, "x", "y") == pytest.approx([5.99, 4.99], abs=0.2)
    assert summary["channels"]["uwb"]["used"] == summary["channels"]["uwb"]["messages"] == 1050


def statuses(rows, start, end):
    return {row["status"] for row in rows if start <= float(row["stamp"]) - 1_750_000_000 <= end}


@both
def test_a_gate_does_not_lock_good_fixes_out(replay, observer):
    summary, rows = replay("gate_lockout", observer)
    assert at(rows, 999, "x") == pytest.approx([83.96], abs=0.5)
    assert statuses(rows, 15, 44) == {"degraded"} and summary["final"]["status"] == "tracking"
    assert {fault["channel"] for fault in summary["faults"]} == {"fix"}


@both
def test_slipping_wheels_are_not_tracking(replay, observer, tmp_path):
    summary, rows = replay("wheel_slip", observer)
    assert "tracking" not in statuses(rows, 24, 28)
    assert any("'wheels'" in warning and "slip" in warning for warning in summary["warnings"])
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "fix fault" in page and "looks healthy" not in page


def test_odometry_that_dies_is_named_and_the_covariance_covers_it(replay, tmp_path, capsys):
    summary, rows = replay("held_odometry_dies")
    case = tmp_path / "held_odometry_dies"
    assert main(["replay", str(case / "settings.yaml"), str(case / "log"), "--out", str(tmp_path / "again")]) == 0
    assert "'odometry' fell silent" in capsys.readouterr().out
    assert statuses(rows, 5.6, 99) == {"degraded"}
    assert ["'odometry' fell silent" in warning for warning in summary["warnings"]] == [True]
    x, std = at(rows, 99, "x", "std_x")
    assert abs(x - 5) < 3 * std


def test_a_placeholder_orientation_is_named(replay):
    summary, _ = replay("placeholder_orientation")
    assert any("'imu' is frozen" in warning for warning in summary["warnings"])
    assert summary["final"]["status"] == "degraded"


def test_a_driver_that_starts_again_from_zero_does_not_move_the_robot(replay):
    _, rows = replay("odometry_reset")
    assert [float(rows[-1][name]) for name in "xy"] == pytest.approx([26.7, 28.5], abs=0.5)
    assert rows[-1]["status"] == "tracking"


def test_fixes_without_an_altitude_still_give_the_place(replay):
    summary, rows = replay("nan_altitude")
    last = min(rows, key=lambda row: abs(float(row["stamp"]) - float(rows[0]["stamp"]) - 44.8))
    assert math.dist([float(last["x"]), float(last["y"])], [114.8, 29.6]) < 1
    assert "invalid" not in summary["channels"]["gnss"]["dropped"]


def test_a_mass_that_dry_friction_holds_is_tracked(replay):
    _, rows = replay("dry_friction")
    assert {row["status"] for row in rows} == {"tracking"} and max(abs(float(row["speed"])) for row in rows) < 0.02
