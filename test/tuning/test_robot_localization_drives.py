"""Converted files on simulated drives: each keeps the meaning that it has in robot_localization.

The limits are a little above what that project's own filter does on the same drive.
"""

import math

import numpy as np
import pytest
from pyproj import Geod
from support import study

from observer_nodes import replay

situations, runs = study("robot_localization.situations"), study("robot_localization.runs")
Drive, DATUM = situations.Drive, situations.DATUM

pytestmark = pytest.mark.xdist_group("drives")


@pytest.fixture
def run(tmp_path):
    return lambda nodes, drive: runs.Ours(runs.write_file(nodes, tmp_path), drive.write(tmp_path / "bag"))


def yaw_errors(ours, drive, heading=0.0):
    errors = ours.state["yaw"] + heading - np.interp(ours.t, drive.t, drive.yaw)
    return np.degrees(np.abs(np.angle(np.exp(1j * errors))))[ours.t > 5]


def metres_from_datum(plane):
    return Geod(ellps="WGS84").inv(DATUM[1], DATUM[0], plane.datum[1], plane.datum[0])[2]


def test_a_rejection_threshold_holds_while_fixes_are_far_off(run):
    nodes, drive = situations.rejected(1)
    ours = run(nodes, drive)
    assert ours.track.errors(drive).max() < 3.5
    assert ours.rows["status"][-1] == runs.Status.TRACKING and ours.tracking < 0.8


def test_a_compass_that_the_file_reads_once_is_not_followed(run):
    nodes, drive = situations.disturbed(0)
    ours = run(nodes, drive)
    assert np.sqrt(np.mean(yaw_errors(ours, drive) ** 2)) < 5 and ours.tracking > 0.99


def test_a_late_first_fix_is_put_where_the_antenna_is(run):
    drive = Drive(0)
    drive.wheels()
    drive.imu(compass=-situations.DECLINATION - math.pi / 2)
    drive.fixes(since=60.0, std=0.01, arm=(-2.0, 1.0, 0.5))
    ours = run(situations.dual(), drive)
    assert np.linalg.norm(np.diff(ours.position, axis=0), axis=1).max() < 0.15
    assert ours.track.errors(drive).max() < 0.3 and ours.tracking > 0.95


@pytest.mark.parametrize("line", [{}, {"node.origin": "start_pose"}])
def test_the_map_begins_at_the_body_and_one_line_turns_it_as_the_robot_starts(run, line):
    drive = Drive(0, duration=30.0, heading=2.0)
    drive.wheels()
    drive.imu(compass=-situations.DECLINATION - math.pi / 2)
    drive.fixes(std=0.01, arm=(-2.0, 1.0, 0.5))
    ours, heading = run(situations.dual(**line), drive), 2.0 if line else 0.0
    assert metres_from_datum(ours.plane) < 0.1 and ours.plane.heading == pytest.approx(heading, abs=0.03)
    assert yaw_errors(ours, drive, heading).max() < 3 and ours.track.errors(drive).max() < 0.3


def test_with_a_datum_the_map_has_its_heading_and_no_compass_is_read(run):
    nodes, drive = situations.with_datum(0)
    ours, heading = run(nodes, drive), 0.3 + situations.DECLINATION + math.pi / 2
    true = (drive.position[:, 0] + 1j * drive.position[:, 1]) * np.exp(-1j * heading)
    assert abs(complex(*ours.position[-1, :2]) - true[-1]) < 2.5 and "yaw_bias" not in ours.state
    assert np.sqrt(np.mean(yaw_errors(ours, drive, heading)[600:] ** 2)) < 6


@pytest.mark.parametrize(
    ("name", "limit"),
    [
        ("child_frame", 0.125),
        ("forward_speed_only", 1.35),
        ("rover_with_all", 0.4),
        ("planar_on_hills", 0.47),
        ("without_tilt", 0.47),
        ("odometry_pose_in_map", 0.95),
        ("skidding", 1.4),
        ("silent_wheels", 0.58),
        ("commanded", 0.18),
        ("full_matrix", 0.16),
    ],
)
def test_the_error_is_that_projects_or_less(run, name, limit):
    nodes, drive = getattr(situations, name)(0)
    ours = run(nodes, drive)
    assert ours.track.rmse(drive) < limit and ours.tracking > 0.95


def test_an_optical_frame_has_its_own_axes(run):
    nodes, drive = situations.optical(0)
    ours = run(nodes, drive)
    assert ours.track.rmse(drive) < 0.45 and ours.tracking > 0.99


def test_with_pose_use_child_frame_the_pose_is_the_sensors(run):
    nodes, drive = situations.child_frame(0)
    nodes["ekf"]["odom1_pose_use_child_frame"] = True
    assert run(nodes, drive).track.rmse(drive) == pytest.approx(math.hypot(0.5, 0.2), abs=0.1)


def test_a_command_lapses_after_its_timeout(run):
    nodes, drive = situations.commanded(0)
    cut = (runs.START + 20) * 1e9
    drive.messages = [each for each in drive.messages if each[0] < cut or each[0] > cut + 9e9]
    ours = run(nodes, drive)
    speed = np.interp([19.9, 20.05, 24.0], ours.t, ours.state["body_vx"])
    assert speed[1] == pytest.approx(speed[0], abs=0.05) and speed[0] > 0.5 and abs(speed[2]) < 0.1
    assert not ours.rows["faults"][:, 0].any()


def test_a_recording_without_the_commands_is_replayed_with_a_warning(tmp_path):
    nodes, drive = situations.commanded(0)
    drive.messages = [each for each in drive.messages if each[1] != "cmd_vel"]
    values = runs.convert(runs.read_filters(runs.write_file(nodes, tmp_path))[0][0]).values
    summary = replay(values, drive.write(tmp_path / "bag"), tmp_path / "out")
    assert "no 'cmd_vel'" in summary["warnings"][0] and summary["channels"]["pose0"]["used"] > 100


@pytest.mark.parametrize("imu", ["roll pitch yaw wx wy wz ax ay az", "roll pitch wx wy wz"])
def test_the_jackal_is_tracking_and_ends_where_that_project_does(tmp_path, recordings, imu):
    """Without a compass and with the usual process noise, that project's filter ends 2.3 m from there."""
    parameters = situations.JACKAL["ekf"] | situations.fuse("imu0", "/imu/data", imu)
    tolerance = 0.1383
    if "yaw" not in imu:
        del parameters["process_noise_covariance"]
        tolerance = 2.3
    ours = runs.Ours(runs.write_file({"ekf": parameters}, tmp_path), recordings / "jackal.bag")
    assert math.dist(ours.position[-1], situations.JACKAL_END) < tolerance and ours.tracking > 0.99


def test_the_case_of_a_forward_speed_alone(recordings):
    case = recordings / "../cases/forward_speed_only"
    ours = runs.Ours(case / "ekf.yaml", case / "log")
    since = ours.t - ours.t[0]
    for time, place in ((20, (4.50, 12.34)), (60, (26.66, 28.53))):
        assert math.dist([np.interp(time, since, axis) for axis in ours.position.T], place) < 0.5
