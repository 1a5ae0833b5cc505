import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from wanderer import STD, command, write_csv, write_log

from observer_nodes import load_settings, replay
from observer_nodes.logs import open_log
from observer_nodes.messages.motion import READINGS
from observer_nodes.problem import Problem
from observer_nodes.tuning.drafting.survey import noise_of, survey

pytestmark = pytest.mark.xdist_group("wanderer")
TIMES = 100 + 0.05 * np.arange(200)
NOISE = np.random.default_rng(0).normal(0, 0.1, 200)


def drafted(tmp_path, log):
    assert command("init", log, "--out", tmp_path / "first.yaml") == 0
    return load_settings(tmp_path / "first.yaml")


@given(st.integers(0, 1000), st.floats(1e-3, 1e3))
def test_noise_is_found_under_motion_uneven_times_and_outliers(seed, std):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.001, 0.02, 4000))
    values = std * (100 * np.sin(times) + random.normal(size=4000) + 1000 * (random.random(4000) < 0.005))
    assert noise_of(times, values) == pytest.approx(std, rel=0.12)


def test_the_noise_of_coarse_readings_is_not_zero():
    assert 0.05 < noise_of(np.arange(500.0), np.round(np.arange(500) / 20)) < 0.3


def test_any_signal_gives_a_file_that_runs_and_the_truth_is_left_for_judging(tmp_path, capsys):
    log = write_log(tmp_path / "log", 3000)
    (log / "notes.csv").write_text("who,what\nme,nothing\n")
    settings = drafted(tmp_path, log)
    out = capsys.readouterr().out
    topic, field = (line.split() for line in out.splitlines()[1:3])
    assert topic == ["fix", "3000", "10"] and float(field[1]) == pytest.approx(STD, rel=0.1)
    assert "'notes' is left out" in out and "add --truth truth" in out
    assert replay(settings, log, truth="truth")["truth"]["rmse"] < STD


def test_a_moving_position_is_tracked_and_odd_topic_names_make_plain_keys(tmp_path):
    write_csv(tmp_path / "log" / "3 #a.b: é.csv", stamp=TIMES, x=TIMES + NOISE, y=NOISE, z=0 * TIMES)
    settings = drafted(tmp_path, tmp_path / "log")
    assert settings.model == {"type": "constant_velocity", "dimensions": 2}
    assert settings.sensors["topic_3_a_b"].topic == "3 #a.b: é"


@pytest.mark.parametrize(("axis", "sign"), [("x", 1), ("x", -1), ("y", 1), ("y", -1), ("z", -1)])
def test_an_imu_on_its_side_is_turned_so_that_it_reads_the_turn_rate(tmp_path, axis, sign):
    write_csv(tmp_path / "log" / "odom.csv", stamp=TIMES, **{"twist.linear.x": NOISE, "twist.angular.z": NOISE})
    imu = {f"angular_velocity.{each}": NOISE for each in "xyz"}
    imu |= {f"linear_acceleration.{each}": NOISE + 9.8 * sign * (each == axis) for each in "xyz"}
    write_csv(tmp_path / "log" / "imu.csv", stamp=TIMES, **imu)
    problem = Problem(drafted(tmp_path, tmp_path / "log"))
    turning = {
        state: float(name == "body_wz")
        for state, name in zip(problem.system.x, problem.description.state_names, strict=True)
    }
    assert problem.settings.sensors["imu"].fields == (f"angular_velocity.{axis}",)
    assert float(problem.system.h[1][0].subs(turning)) == pytest.approx(sign, abs=1e-4)


def test_the_plaza_draft_finds_its_beacon(tmp_path, recordings):
    settings = drafted(tmp_path, recordings / "plaza1")
    state = replay(settings, recordings / "plaza1")["final"]["state"]
    assert (state["x"], state["y"]) == pytest.approx((-46.623, 11.026), abs=0.3)


def test_the_uwb_draft_binds_the_anchors_and_not_the_published_results(tmp_path, recordings):
    settings = drafted(tmp_path, recordings / "uwb_outdoor" / "los_b3")
    assert [sensor.topic for sensor in settings.sensors.values()] == ["A3", "A5", "A9", "A12"]
    assert settings.sensors["a3"].measurement == {"type": "range", "origin": ["x", "y", "z"]}


def test_the_jackal_draft_fuses_wheels_and_gyro(tmp_path, recordings):
    settings = drafted(tmp_path, recordings / "jackal.bag")
    assert [sensor.measurement["use"] for sensor in settings.sensors.values()] == [["vx", "vy"], ["wz"]]


def test_a_line_of_text_among_the_rows_does_not_change_the_rate(tmp_path):
    write_csv(tmp_path / "log" / "level.csv", stamp=TIMES[:10], value=NOISE[:10])
    with (tmp_path / "log" / "level.csv").open("a") as file:
        file.write("```\n")
    with open_log(tmp_path / "log") as log:
        assert next(survey(log)).rate == pytest.approx(20)


def test_a_log_without_numbers_is_listed_and_refused(tmp_path, capsys):
    write_csv(tmp_path / "log" / "still.csv", stamp=TIMES, value=0 * TIMES)
    assert command("init", tmp_path / "log", "--out", tmp_path / "first.yaml") == 2
    out, err = capsys.readouterr()
    assert "still" in out and "a number that varies" in err and not (tmp_path / "first.yaml").exists()


def test_an_edited_file_is_not_replaced(tmp_path, capsys):
    (tmp_path / "first.yaml").write_text("mine")
    assert command("init", write_log(tmp_path / "log"), "--out", tmp_path / "first.yaml") == 2
    assert "--overwrite" in capsys.readouterr().err and (tmp_path / "first.yaml").read_text() == "mine"


def write_imu(folder):
    """At 20 Hz, with densities of 0.1 / √20 and 0.01 / √20."""
    readings = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 0], [0.1] * 3 + [0.01] * 3, (len(TIMES), 6))
    write_csv(folder / "imu.csv", stamp=TIMES, **dict(zip(READINGS, readings.T, strict=True)))


FIX = {"latitude": 50 + 1e-5 * NOISE, "longitude": 8 + 1e-5 * NOISE, "altitude": NOISE}
COMPASS = {f"magnetic_field.{axis}": 2e-5 + 1e-6 * NOISE for axis in "xyz"}
WHEELS = {"twist.linear.x": NOISE, "twist.angular.z": NOISE}


@pytest.mark.parametrize(
    ("has_imu", "topics", "model", "measurements"),
    [
        (True, {"fix": FIX}, "inertial", ["gnss", "rest"]),
        (True, {"mag": COMPASS}, "attitude", ["gravity", "rest", "magnetometer"]),
        (True, {}, "attitude", ["gravity", "rest"]),
        (True, {"fix": FIX, "odom": WHEELS}, "ground_robot", ["twist", "imu", "gnss"]),
        (False, {"fix": FIX}, "constant_velocity", ["gnss"]),
    ],
)
def test_the_jobs_of_an_imu_and_of_satellite_fixes(tmp_path, has_imu, topics, model, measurements):
    for name, columns in topics.items():
        write_csv(tmp_path / "log" / f"{name}.csv", stamp=TIMES, **columns)
    if has_imu:
        write_imu(tmp_path / "log")
    problem = Problem(drafted(tmp_path, tmp_path / "log"))
    assert problem.description.name == model
    assert [sensor.measurement for sensor in problem.description.sensors] == measurements
    if model in ("inertial", "attitude"):
        thrice = {"accelerometer": 0.3 / 20**0.5, "gyro": 0.03 / 20**0.5}
        assert problem.settings.process_noise == pytest.approx(thrice, rel=0.3)


def test_the_crazyflie_draft_places_each_anchor(tmp_path, recordings):
    settings = drafted(tmp_path, recordings / "crazyflie" / "circle_xy")
    assert (settings.model["type"], len(settings.sensors)) == ("inertial", 9)
    assert settings.sensors["range_2"].measurement["origin"] == [-3.5415, 4.9369, 3.2063]
    assert settings.sensors["height"].measurement == {"type": "downward_range"}


def test_an_accelerometer_in_g_gets_its_scale_and_the_noise_that_it_has_in_si(tmp_path, capsys):
    readings = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 0], [0.1] * 3 + [0.01] * 3, (len(TIMES), 6))
    for name, unit in (("si", 1.0), ("g", 9.80665)):
        columns = (readings / ([unit] * 3 + [1] * 3)).T
        write_csv(tmp_path / name / "imu.csv", stamp=TIMES, **dict(zip(READINGS, columns, strict=True)))
    in_si = drafted(tmp_path, tmp_path / "si").values
    assert "gravity gives" not in capsys.readouterr().out
    in_g = drafted(tmp_path / "again", tmp_path / "g").values
    assert "reads 1 where gravity gives 9.8: g, not m/s²?" in capsys.readouterr().out
    assert list(in_g["inputs.imu.scale"]) == [9.80665] * 3 + [1] * 3
    assert in_g["process_noise.accelerometer"] == in_si["process_noise.accelerometer"]
