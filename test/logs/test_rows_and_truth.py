"""Numbers on their way out as text, and on their way in as the truth."""

import csv
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import message, typestore, write_bag
from scipy.spatial.transform import Rotation
from support import SECOND

from observer_nodes import InputError
from observer_nodes.estimator.estimate import Legend
from observer_nodes.logs import open_log
from observer_nodes.logs.estimates_csv import CsvFormat, TumFormat, number_rows, seconds
from observer_nodes.logs.truth import read_truth
from observer_nodes.report.metrics import ErrorMetrics
from observer_nodes.symbolic.description import Description, State

ROBOT = Description("robot", [State(name, name == "yaw", 0.0, 1.0) for name in ("x", "y", "yaw")], {}, {}, [], [])


def rows_at(times, states):
    rows = np.zeros(len(times), [("stamp", np.int64), ("x", float, len(states[0]))])
    rows["stamp"], rows["x"] = np.round(np.array(times) * SECOND), states
    return rows


def legend_of(*states):
    return Legend(np.dtype([]), states, ("radio",), (1,), ("gain",), has_covariance=False, has_pose="x" in states)


def truth_of(folder, text, *fields):
    (folder / "truth.csv").write_text(text)
    with open_log(folder) as log:
        return read_truth(log, "truth", ROBOT, fields)


@given(st.lists(st.integers(-(2**62), 2**62) | st.integers(-2 * SECOND, 2 * SECOND), min_size=1))
def test_stamps_have_nine_exact_decimals(stamps):
    assert seconds(np.array(stamps)) == [f"{Decimal(stamp).scaleb(-9):.9f}".encode() for stamp in stamps]


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1))
def test_numbers_read_back_as_themselves(table):
    found = [[float(cell) for cell in line.split(b",")] for line in number_rows(np.array(table))]
    np.testing.assert_array_equal(found, table)


def test_a_state_keeps_its_name_and_the_header_stays_text():
    (header,) = csv.reader([CsvFormat(legend_of("condition", "gain", "=a,b")).header.decode()])
    assert header[:4] == ["stamp", "condition", "gain", "'=a,b"]
    assert len(set(header)) == len(header)


def test_a_trajectory_has_the_last_pose_of_each_stamp():
    form, rows = TumFormat(legend_of("x")), rows_at([1, 1, 2, 2, 3], [[0], [1], [2], [3], [4]])
    text = b"".join(form.lines(chunk) for chunk in (rows[:0], rows[:3], rows[:0], rows[3:])) + form.last_line()
    assert np.loadtxt(text.decode().splitlines())[:, :2].tolist() == [[1, 1], [2, 3], [3, 4]]


def test_a_trajectory_has_the_quaternion_of_the_angles():
    form = TumFormat(legend_of("yaw", "y", "x", "roll", "pitch"))
    line = form.lines(rows_at([1.5], [[2.0, 4, 3, 0.3, -0.7]])) + form.last_line()
    expected = [1.5, 3, 4, 0, *Rotation.from_euler("xyz", [0.3, -0.7, 2.0]).as_quat()]
    np.testing.assert_allclose(np.array(line.split(b" "), float), expected)
    with pytest.raises(InputError, match="needs a state x, y or z"):
        TumFormat(legend_of("angle"))


def test_the_truth_is_interpolated_but_never_beyond_its_ends_or_over_a_gap(tmp_path):
    rows = "".join(f"{time:.1f},{2 * time},0\n" for time in (1, 2, 3, 4, 50))
    truth = truth_of(tmp_path, f"stamp,pose.pose.position.x,pose.pose.position.y\n{rows}2.5,nan,0")
    found = truth.at(rows_at([0.9, 1, 2.5, 4, 20, 50, 50.1], [[0]] * 7)["stamp"])
    np.testing.assert_array_equal(found[:, 0], [np.nan, 2, 5, 8, np.nan, 100, np.nan])


def test_errors_wrap_and_do_not_depend_on_the_chunks(tmp_path):
    truth = truth_of(tmp_path, "stamp,x,heading\n1.0,0,3.0\n3.0,2,-3.0", "x", "yaw=heading")
    rows = rows_at([0.5, 1, 2, 3, 4], [[9, 9, 9], [9, 9, 9], [1.3, 9, 0.4 - np.pi], [2, 9, -3], [9, 9, 9]])
    metrics = ErrorMetrics(truth, ROBOT, settle=1.0)
    for chunk in (rows[:0], rows[:1], rows[1:3], rows[3:]):
        metrics.add(chunk)
    summary = metrics.summary()
    assert summary["rmse_by_state"] == pytest.approx({"x": 0.3 / 2**0.5, "yaw": 0.4 / 2**0.5})
    found = [summary[key] for key in ("compared", "rmse", "max_error", "final_error")]
    assert found == pytest.approx([2, 0.5 / 2**0.5, 0.5, 0])


@pytest.mark.parametrize("storage", ["mcap", "csv"])
def test_a_joint_state_is_a_truth_by_its_names(tmp_path, storage):
    if storage == "csv":
        (tmp_path / "log").mkdir()
        (tmp_path / "log" / "truth.csv").write_text("stamp,name0,name1,position0,position1\n1.5,leak,y,0.25,7\n")
    else:
        values = {"name": ["leak", "y"], "position": np.array([0.25, 7.0])}
        joints = message(typestore(), "sensor_msgs/msg/JointState", values, SECOND)
        write_bag(tmp_path / "log", [("/truth", SECOND, joints)], typestore())
    with open_log(tmp_path / "log") as log:
        truth = read_truth(log, "truth", ROBOT)
        assert (truth.states, truth.values.tolist()) == (("y",), [[7.0]])
        assert log.numbers(truth.topic)[:2] == ["position[leak]", "position[y]"]
