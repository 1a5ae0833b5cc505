"""PX4's messages under their old and new names, and real ULog files."""

import json
import math
from types import SimpleNamespace

import pytest
from pyproj import Proj
from support import CONFIG, study
from wanderer import command

from observer_nodes import InputError, load_settings
from observer_nodes.logs import open_log
from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.px4 import px4_fields
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem

flights = pytest.mark.xdist_group("px4")
RECEIVER = {
    "fix_type": 3,
    "eph": 0.5,
    "epv": 2.0,
    "s_variance_m_s": 0.2,
    "vel_n_m_s": 1,
    "vel_e_m_s": 2,
    "vel_d_m_s": 3,
}
NEW_FIX = RECEIVER | {"latitude_deg": 47.0, "longitude_deg": 8.0, "altitude_msl_m": 410.0, "timestamp_sample": 0}
OLD_FIX = RECEIVER | {"lat": 470_000_000, "lon": 80_000_000, "alt": 410_000}
SUMS = {
    "delta_velocity": [0.005, 0.01, -0.045],
    "delta_angle": [5e-4, 1e-3, 15e-4],
    "delta_velocity_dt": 5000,
    "delta_angle_dt": 5000,
}


def read(channel, kind, **fields):
    problem = Problem(load_settings(CONFIG / "px4.yaml", {"node.datum": [47.0, 8.0, 400.0]}))
    (binding,) = [each for each in problem.topic_bindings() if each.channel == channel]
    message = SimpleNamespace(timestamp=5_000_000, **fields)
    reader = Reader(binding, f"px4_msgs/msg/{kind}", lambda path: message_getter(message, path))
    return reader.read(message, 7)


@pytest.mark.parametrize(
    ("channel", "kind", "fields", "values"),
    [
        (
            "imu",
            "SensorCombined",
            {"accelerometer_m_s2": [1, 2, -9], "gyro_rad": [0.1, 0.2, 0.3]},
            [1, -2, 9, 0.1, -0.2, -0.3],
        ),
        ("imu", "VehicleImu", SUMS, [1, -2, 9, 0.1, -0.2, -0.3]),
        ("velocity", "SensorGps", NEW_FIX, [2, 1, -3, 0.04, 0, 0, 0, 0.04]),
        ("gnss", "SensorGps", NEW_FIX, [0, 0, 0, 0.25, 0, 0, 0, 0.25, 0, 0, 0, 4]),
        ("gnss", "VehicleGpsPosition", OLD_FIX, [0, 0, 0, 0.25]),
        ("magnetometer", "VehicleMagnetometer", {"magnetometer_ga": [0.2, 0.1, 0.4]}, [2e-5, -1e-5, -4e-5]),
        ("magnetometer", "SensorMag", {"x": 0.2, "y": 0.1, "z": 0.4}, [2e-5, -1e-5, -4e-5]),
        ("barometer", "VehicleAirData", {"baro_alt_meter": 86.0, "baro_pressure_pa": 1e5}, [86]),
        ("barometer", "SensorBaro", {"pressure": 1013.25}, [0]),
        ("barometer", "SensorBaro", {"pressure": 101325.0}, [0]),
    ],
)
def test_a_message_is_read_in_ross_axes_and_units(channel, kind, fields, values):
    stamp, found = read(channel, kind, **fields)
    assert stamp == 5 * 10**9 and found[: len(values)] == pytest.approx(values, abs=1e-9)


def test_the_time_of_the_sample_counts_and_a_receiver_without_a_fix_does_not():
    assert read("gnss", "SensorGps", **NEW_FIX | {"timestamp_sample": 4_900_000})[0] == 4_900_000_000
    for channel in ("gnss", "velocity"):
        with pytest.raises(BadMessage, match="no fix"):
            read(channel, "SensorGps", **NEW_FIX | {"fix_type": 1})


def test_the_autopilots_estimate_is_placed_as_its_projection_has_it():
    message = SimpleNamespace(timestamp=1, ref_lat=60.0, ref_lon=10.0, ref_alt=5.0, x=4000.0, y=-3000.0, z=-20.0)
    fields = px4_fields(lambda path: message_getter(message, path), "")
    longitude, latitude = Proj(proj="aeqd", R=6_371_000, lat_0=60, lon_0=10)(-3000, 4000, inverse=True)
    found = [fields[name](message) for name in ("latitude", "longitude", "altitude")]
    assert found == pytest.approx([latitude, longitude, 25], abs=1e-8)


def test_a_file_that_is_no_ulog_is_refused(tmp_path):
    (tmp_path / "notes.ulg").write_text("my notes, and no flight")
    with pytest.raises(InputError, match="no ULog"):
        open_log(tmp_path / "notes.ulg")


@flights
def test_a_flight_as_it_is_stays_near_the_autopilots_estimate(recordings):
    recordings.need("px4")
    score = study("inertial.px4").flight()
    assert score.rmse < 1 and score.tracking >= 0.95


@flights
def test_a_log_with_no_fix_or_a_slow_imu_says_so(recordings, tmp_path, capsys, caplog):
    def replay(name, *options):
        return command(
            "replay", CONFIG / "px4.yaml", recordings / f"px4/{name}.ulg", "--out", tmp_path / name, *options
        )

    assert replay("sample_appended_multiple") == 2 and "has no satellite fix" in capsys.readouterr().err
    replay("ekf_failure", "--remap", "fmu/out/sensor_combined:=vehicle_imu")
    assert "was logged at only 2 Hz" in caplog.text
    assert replay("sample_log_small") == 0
    final = json.loads((tmp_path / "sample_log_small" / "summary.json").read_text())["final"]
    assert final["status"] == "tracking" and math.hypot(final["state"]["vx"], final["state"]["vy"]) < 0.3


@pytest.mark.parametrize(
    ("name", "measurements"),
    [
        ("ekf_failure", {"gnss", "rest", "velocity", "magnetometer", "barometer"}),
        ("sample_appended_multiple", {"gravity", "rest", "magnetometer"}),
    ],
)
def test_init_drafts_every_sensor_and_says_what_it_leaves_out(recordings, tmp_path, capsys, name, measurements):
    assert command("init", recordings / f"px4/{name}.ulg", "--out", tmp_path / "draft.yaml") == 0
    problem = Problem(load_settings(tmp_path / "draft.yaml"))
    assert {sensor.measurement for sensor in problem.description.sensors} == measurements
    assert "not among the sensor topics" in capsys.readouterr().out
