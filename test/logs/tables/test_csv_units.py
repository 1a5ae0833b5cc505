"""A column is read in the unit that its heading states."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import read
from scipy import constants

from observer_nodes import InputError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.motion import READINGS
from observer_nodes.settings import Settings
from observer_nodes.tuning.drafting.jobs import draft
from observer_nodes.tuning.drafting.survey import survey

G, DEGREE, IMU = constants.g, constants.degree, "sensor_msgs/msg/Imu"
SIZES = {"mm": constants.milli, "cm": constants.centi, "km": constants.kilo, "ft": constants.foot}
SIZES |= {"in": constants.inch, "deg": DEGREE, "°": DEGREE, "deg/s": DEGREE, "°/s": DEGREE, "rpm": 6 * DEGREE}
SIZES |= {"cm/s": constants.centi, "mm/s": constants.milli, "km/h": constants.kmh, "mph": constants.mph}
SIZES |= dict.fromkeys(["m", "rad/s", "mA", "g", "bar"], 1)


def write(folder, header, *rows):
    (folder / "board.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return folder


def taken(folder, field, meaning, values, measurement=""):
    """Return what a channel that takes a field for `meaning` reads, and the warnings."""
    settings = Settings.from_values({"sensors.it": {"topic": "board", "fields": [field], "std": 1.0}, **values})
    binding = Binding("it", settings.sensors["it"], 1, {IMU: [meaning]}, (), settings, measurement)
    with open_log(folder) as log:
        return SampleStream(log, [binding]).read_all()[2][0, 0], log.warnings


@given(st.sampled_from(sorted(SIZES)), st.floats(-1e6, 1e6), st.sampled_from(["Arm Pos ({})", "arm-pos [{}]"]))
def test_a_stated_unit_is_converted(tmp_path_factory, unit, value, heading):
    folder = write(tmp_path_factory.mktemp("unit"), f"stamp,{heading.format(unit)}", [1.5, value])
    assert read(folder, "board", "arm_pos")[1:] == ([pytest.approx(value * SIZES[unit])], {}, [])


@pytest.mark.parametrize(
    ("heading", "field", "size"),
    [
        ("Accel X (g)", "linear_acceleration.x", G),
        ("AccY[mg]", "linear_acceleration.y", G / 1000),
        ("az_g", "linear_acceleration.z", G),
        ("X-axis Acceleration (m/s²)", "linear_acceleration.x", 1),
        ("Gyroscope Z (degrees / sec)", "angular_velocity.z", DEGREE),
        ("gyro_y_dps", "angular_velocity.y", DEGREE),
        ("AsX(°/s)", "angular_velocity.x", DEGREE),
        ("Magnetometer X (µT)", "magnetic_field.x", 1e-6),
        ("Mag X (G)", "magnetic_field.x", 1e-4),
        ("GPS Latitude (deg)", "gps_latitude", 1),
        ("lon [°]", "lon", 1),
        ("Lateral Tilt (deg)", "lateral_tilt", DEGREE),
        ("variance (mm^2)", "variance", 1e-6),
        ("Flow (in),Level (out)", "flow", 1),
    ],
)
def test_headings_as_devices_export_them(tmp_path, heading, field, size):
    assert read(write(tmp_path, f"stamp,{heading}", [1.5, 2]), "board", field)[1] == [pytest.approx(2 * size)]


@pytest.mark.parametrize("heading", ["ax", "Linear Acceleration x (m/s^2)", "Accel X (LSB)", "ax (g),Accel X (g)"])
def test_a_column_that_may_be_something_else_does_not_stand_for_a_field(tmp_path, heading):
    with pytest.raises(InputError, match=r"has no field 'linear_acceleration\.x'"):
        read(write(tmp_path, f"stamp,{heading}", [1.5, 2]), "board", "linear_acceleration.x")


@pytest.mark.parametrize("name", ["accel_x", "linear_acceleration.x"])
def test_g_is_converted_for_a_built_in_model_and_left_to_settings_that_may_scale_it(tmp_path, name):
    folder, meaning = write(tmp_path, f"stamp,{name} (g)", [1.5, 2]), "linear_acceleration.x"
    assert taken(folder, name, meaning, {"model.type": "attitude"}) == (pytest.approx(2 * G), [])
    for takes, values in [
        (meaning, {"model.type": "mine.py:model"}),
        (meaning, {"model.type": "attitude", "sensors.it.measurement.type": "mine.py:force"}),
        (meaning, {"model.type": "attitude", "parameters.gravity": 1.0}),
        ("position.x", {"model.type": "constant_velocity"}),
    ]:
        value, (warning,) = taken(folder, name, takes, values)
        assert value == 2 and "is read as it stands, in g" in warning


def test_a_magnetometer_takes_g_for_gauss(tmp_path):
    folder = write(tmp_path, "stamp,b (G)", [1.5, 0.5])
    assert taken(folder, "b", "", {"model.type": "attitude"}, "magnetometer") == (pytest.approx(5e-5), [])


def test_limits_are_converted_with_their_range(tmp_path):
    folder = write(tmp_path, "stamp,range (mm),min_range (cm),max_range (m)", [1.5, 500, 20, 4], [2.5, 150, 20, 4])
    assert read(folder, "board", "range")[1:3] == ([0.5], {"out_of_range": 1})


@pytest.mark.parametrize(
    ("force", "rate"),
    [("Accel {} (g)", "Gyro {} (deg/s)"), ("linear_acceleration.{} (g)", "angular_velocity.{} (dps)")],
)
def test_init_drafts_the_same_for_a_board_as_for_its_readings_in_si(tmp_path, force, rate):
    readings = np.random.default_rng(0).normal([0, 0, G, 0, 0, 0], [0.2] * 3 + [0.01] * 3, (300, 6))
    times, drafts = 0.02 * np.arange(300), []
    headings = [each.format(axis) for each in (force, rate) for axis in "xyz"]
    for header, sizes in ((READINGS, 1), (headings, [G] * 3 + [DEGREE] * 3)):
        write(tmp_path, ",".join(["Time (s)", *header]), *np.column_stack([times, readings / sizes]).tolist())
        with open_log(tmp_path) as log:
            (found,) = survey(log)
        assert len(found.signals) == 6 and not log.warnings
        drafts.append(draft([found]).values)
    assert drafts[0] == drafts[1] and drafts[1]["model"] == {"type": "attitude"}
    assert drafts[1]["process_noise"]["accelerometer"] == pytest.approx(3 * 0.2 / math.sqrt(50), rel=0.25)


def test_init_finds_satellite_fixes_under_a_logger_s_headings(tmp_path):
    rows = ([n + 0.5, 47 + n / 1e5, 8 + n / 1e5, 1000] for n in range(9))
    with open_log(write(tmp_path, "Time (s),Latitude (°),Longitude (°),Altitude (ft)", *rows)) as log:
        (found,) = survey(log)
    assert draft([found]).values["sensors"]["gnss"]["type"] == "sensor_msgs/msg/NavSatFix"
    assert [signal.median for signal in found.signals.values()] == pytest.approx([47.00004, 8.00004, 304.8])


def test_init_names_a_column_that_it_cannot_use(tmp_path):
    with open_log(write(tmp_path, "stamp,Load %,Water Level (cm)", *([n + 0.5, n, n] for n in range(9)))) as log:
        (found,) = survey(log)
    assert list(found.signals) == ["Water_Level"] and found.signals["Water_Level"].median == pytest.approx(0.04)
    assert "'Load_%' of 'board' is left out" in log.warnings[0]


@pytest.mark.parametrize("clock", ["101530{:03}", "10:15:30.{:03}", ""])
def test_a_time_column_that_cannot_be_read_gives_way_to_a_stamp(tmp_path, clock):
    rows = [[clock.format(200 * n), 1750000000000 + 200 * n, n] for n in range(5)]
    expected = [1750000000 * 10**9 + 2 * 10**8 * n for n in range(5)], [0, 1, 2, 3, 4], {}, []
    assert read(write(tmp_path, "time,stamp,x", *rows), "board", "x") == expected
    assert read(write(tmp_path, "time,millis,x", *rows), "board", "x", stamp="millis") == expected
    with open_log(tmp_path) as log:
        assert next(survey(log, "millis")).rate == pytest.approx(5)


def test_a_time_column_that_is_asked_for_must_be_clear(tmp_path):
    folder = write(tmp_path, "time,stamp,x", *([101530000 + 200 * n, 1750000000 + n, n] for n in range(5)))
    for stamp in ("received", "time"):
        with pytest.raises(InputError, match="could be in s, ms, us or ns"):
            read(folder, "board", "x", stamp=stamp)
    with open_log(folder) as log, pytest.raises(InputError, match="--stamp"):
        (folder / "board.csv").write_text("time,millis,x\n101530000,1750000000000,1\n101530200,1750000000200,2")
        draft(list(survey(log)))


def test_a_clock_reading_that_looks_like_seconds_does_not_bend_a_stated_stamp(tmp_path):
    seconds = [30 + 0.25 * n for n in range(400)]
    rows = [[101500 + 100 * (s // 60) + s % 60, 1750000000000 + round(1000 * s), 1] for s in seconds]
    stamps = read(write(tmp_path, "time,millis,x", *rows), "board", "x", stamp="millis")[0]
    assert stamps == [10**6 * row[1] for row in rows]
