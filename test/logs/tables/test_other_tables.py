"""MATLAB files, tables without times or headings, and covariances in the columns that tools write."""

import numpy as np
import pytest
from log_files import read
from scipy.io import savemat
from support import SECOND

from observer_nodes import InputError, load_settings
from observer_nodes.cli import main
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.bindings import Binding
from observer_nodes.settings.channels import SensorSettings

TIMES, LEVELS = np.array([0.0, 0.5, 1.0, 1.5]), np.array([3.25, -1e-7, 5.0, 6.0])
STAMPS = [0, SECOND // 2, SECOND, 3 * SECOND // 2]


@pytest.mark.parametrize(
    ("content", "topic", "field"),
    [
        ({"t": TIMES, "level": LEVELS[:, None], "gain": 3.0, "poles": [1.0, 2.0]}, "run", "level"),
        ({"meas": {"Time": TIMES, "Level": LEVELS, "TimeStamp": np.array(list("abcd"), object)}}, "run", "Level"),
        ({"sampling_rate": 2, "imu": np.c_[TIMES, LEVELS], "info": "text"}, "run", "imu[1]"),
        ({"Ts": 0.5, "imu": np.array([TIMES, LEVELS])}, "run", "imu[1]"),
        ({"out": {"time": TIMES, "signals": {"values": LEVELS}}}, "run", "signals.values"),
        ({"tank": {"t": TIMES, "level": LEVELS}, "pump": {"t": TIMES[:3], "on": [0, 1, 1]}}, "tank", "level"),
    ],
)
def test_a_matlab_file_is_read_however_it_is_laid_out(tmp_path, content, topic, field):
    savemat(tmp_path / "run.mat", content)
    assert read(tmp_path / "run.mat", topic, field)[:2] == (STAMPS, LEVELS.tolist())


@pytest.mark.parametrize(
    ("name", "field", "count", "seconds"),
    [
        ("battery/HWFTb.mat", "Voltage", 75_811, 7597),
        ("emps/DATA_EMPS.mat", "qm", 24_841, 24.84),
        ("broad/02_undisturbed_slow_rotation_B.mat", "imu_gyr[2]", 53_240, 186.3),
    ],
)
def test_published_matlab_files(recordings, name, field, count, seconds):
    stamps, *_ = read(recordings / name, (recordings / name).stem, field)
    assert (len(stamps), stamps[-1] / SECOND) == (count, pytest.approx(seconds, rel=2e-3))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "-v7"),
        (b"MATLAB 7.3".ljust(124) + b"\0\2IM", "HDF5"),
        (b"MATLAB 5.0".ljust(124) + b"\0\1IM\17\0\0\0\77", "-v7"),
    ],
)
def test_a_matlab_file_that_cannot_be_read_says_how_to_save_it(tmp_path, content, words):
    (tmp_path / "run.mat").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "run.mat", "run", "level")


@pytest.mark.parametrize("text", ["level\n1\n2\n", "level,flow\n1,0\n2,0\n", "level,flow\nm,-\n1,0\n2,0\n"])
def test_a_table_without_times_needs_a_period(tmp_path, text):
    (tmp_path / "tank.csv").write_text(text)
    assert read(tmp_path, "tank", "level", period=0.5)[:2] == (STAMPS[:2], [1, 2])
    with pytest.raises(InputError, match="`period`"):
        read(tmp_path, "tank", "level")


@pytest.mark.parametrize(
    ("kind", "rows", "field"),
    [
        ("sensor_msgs/msg/Range", "{},500,sonar,0,0.5,0.1,9.0,{}", "range"),  # Humble's, without a variance
        ("sensor_msgs/msg/Range", "{},500,,0,0.5,0.1,9.0,{},0.0,", "range"),
        ("sensor_msgs/msg/JointState", "{},500,,hip,knee,0.5,{},0.0,0.0,", "position[knee]"),
        ("", "{},500,imu,0.0,0.0,0.0,1.0" + ",0.0" * 11 + ",{}" + ",0.0" * 21, "angular_velocity.z"),
    ],
)
@pytest.mark.parametrize("above", ["", "WARNING: topic [/it] does not appear to be published yet\n"])
def test_the_columns_of_ros2_topic_echo_are_those_of_the_type(tmp_path, kind, rows, field, above):
    (tmp_path / "it.csv").write_text(above + rows.format(7, 1.5) + "\n" + rows.format(8, 2.5) + "\n")
    assert read(tmp_path, "it", field, type=kind)[:2] == ([7 * SECOND + 500, 8 * SECOND + 500], [1.5, 2.5])


def test_an_echo_of_another_type_is_refused(tmp_path):
    (tmp_path / "it.csv").write_text("7,500,sonar,0,0.5,0.1,9.0,1.5\n")
    with pytest.raises(InputError, match="8 columns are not those of a sensor_msgs/msg/Imu"):
        read(tmp_path, "it", "angular_velocity.z", type="sensor_msgs/msg/Imu")


@pytest.mark.parametrize("names", [("/[0;0]", "/[0;1]", "/[1;1]"), ("[0]", "[1]", "[7]"), ("0", "6", "7")])
def test_a_covariance_needs_only_some_of_its_columns(tmp_path, names):
    header = "stamp,pose/pose/position/x,pose/pose/position/y," + ",".join(f"pose/covariance{n}" for n in names)
    (tmp_path / "it.csv").write_text(f"{header}\n1.5,1,2,3,0.5,4\n")
    settings = SensorSettings(type="nav_msgs/msg/Odometry", std=(1.0,), use_covariance=True)
    with open_log(tmp_path) as log:
        assert SampleStream(log, [Binding("it", settings, 2, {})]).read_all().values.tolist() == [
            [1, 2, 3, 0.5, 0.5, 4]
        ]


@pytest.mark.parametrize(
    ("column", "arguments"),
    [
        *((name, []) for name in ("t", "Time (s)", "sample_time", "elapsed", "zeit", "clock")),
        ("", ["--period", "0.25"]),
    ],
)
def test_init_takes_the_times_that_replay_takes_and_a_position_for_a_number(tmp_path, column, arguments):
    rows = [f"{f'{0.25 * i},' * bool(column)}{np.sin(i)},1" for i in range(20)]
    (tmp_path / "axis.csv").write_text("\n".join([f"{column},position,force".lstrip(","), *rows]))
    assert main(["init", str(tmp_path / "axis.csv"), "--out", str(tmp_path / "it.yaml"), *arguments]) == 0
    (sensor,) = load_settings(tmp_path / "it.yaml").sensors.values()
    assert (sensor.fields, sensor.type) == (("position",), "")
    stamps, *_ = read(tmp_path, "axis", "position", stamp=sensor.stamp, period=sensor.period)
    assert stamps == [i * SECOND // 4 for i in range(20)]
