"""What `observer-nodes replay` writes, and what it says by its exit status."""

import csv
import json
import runpy
import shutil
import signal
import tracemalloc
from decimal import Decimal
from xml.etree import ElementTree

import numpy as np
import pytest
from log_files import EXAMPLES, POSE, RANGE, message, typestore, write_bag
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores
from support import CONFIG, SECOND, shipped

import observer_nodes
from observer_nodes.cli import main
from observer_nodes.logs.estimates_csv import CsvFormat

EIGHT, ZIGZAG = EXAMPLES / "eight", EXAMPLES / "zigzag"
JAZZY = typestore()


def replay(out, *arguments, config="beacon_search"):
    return main(["replay", str(CONFIG / f"{config}.yaml"), *map(str, arguments), "--out", str(out)])


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def summary_of(folder):
    return json.loads((folder / "summary.json").read_bytes())


def messages_of(folder, store, kind=POSE):
    """The example's rows as messages, in order."""
    found = []
    for topic, type_name in (("pose", kind), ("range", RANGE)):
        for row in rows_of(folder / f"{topic}.csv"):
            stamp = int(Decimal(row.pop("stamp")) * SECOND)
            values = {path: float(cell) for path, cell in row.items()}
            found.append((f"/{topic}", stamp, message(store, type_name, values, stamp)))
    return sorted(found, key=lambda each: each[1])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    out = tmp_path_factory.mktemp("replay") / "out"
    assert replay(out, EIGHT, "--truth", "beacon", "--settle", 30, "--tum", "--bag") == 0
    return out


def test_the_columns_and_the_summary_agree(results):
    rows, summary = rows_of(results / "estimates.csv"), summary_of(results)
    assert ",".join(rows[0]).startswith("stamp,x,y,range_scale,status,resets,sensor,outcome,std_x,std_y,")
    assert ",".join(rows[0]).endswith(",excitation,condition,weakest,poorly_excited")
    assert (rows[0]["stamp"], rows[-1]["stamp"]) == ("100.200000000", "159.700000000")
    assert (summary["version"], summary["estimates"], len(rows)) == (1, 120, 120)
    assert summary["final"]["state"] == {name: float(rows[-1][name]) for name in ("x", "y", "range_scale")}
    assert summary["statuses"]["tracking"] == sum(row["status"] == "tracking" for row in rows)
    assert summary["channels"]["seeker"] == {"topic": "pose", "messages": 121, "used": 121, "dropped": {}}
    squares = [(float(row["x"]) - 12) ** 2 + (float(row["y"]) + 7) ** 2 for row in rows[60:]]
    assert summary["truth"]["rmse"] == pytest.approx(np.sqrt(np.mean(squares)), rel=1e-12)


def test_the_function_returns_the_summary(results):
    found = observer_nodes.replay(shipped("beacon_search"), EIGHT, truth="beacon", settle=30.0)
    assert found == summary_of(results)


def test_the_bag_and_the_trajectory_hold_the_rows(results):
    rows = np.array(
        [[row[name] for name in ("stamp", "x", "y", "std_x")] for row in rows_of(results / "estimates.csv")], float
    )
    trajectory = np.loadtxt(results / "trajectory.tum")
    np.testing.assert_array_equal(trajectory, np.hstack([rows[:, :3], [[0, 0, 0, 0, 1]] * len(rows)]))
    with AnyReader([results / "estimates_bag"]) as bag:
        found = [(link.topic, time, bag.deserialize(data, link.msgtype)) for link, time, data in bag.messages()]
    odometry = [
        [time / 1e9, each.pose.pose.position.x, each.pose.pose.position.y, each.pose.covariance[0] ** 0.5]
        for topic, time, each in found
        if topic == "/observer/odometry"
    ]
    np.testing.assert_allclose(odometry, rows, rtol=1e-15)
    last = [each for topic, _, each in found if topic == "/observer/state"][-1]
    assert dict(zip(last.name, last.position, strict=True)) == summary_of(results)["final"]["state"]
    assert (last.header.stamp.sec, last.header.stamp.nanosec, last.header.frame_id) == (159, 700_000_000, "map")


def test_evo_finds_the_same_error(results, tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    trajectory = files.read_tum_trajectory_file(results / "trajectory.tum")
    assert trajectory.check()[0]
    errors = np.linalg.norm(trajectory.positions_xyz[60:] - [12, -7, 0], axis=1)
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(summary_of(results)["truth"]["rmse"])


@pytest.mark.parametrize(
    ("store", "storage"),
    [(JAZZY, "mcap"), (typestore(Stores.ROS2_HUMBLE), "sqlite3"), (typestore(Stores.ROS1_NOETIC), "ros1")],
)
def test_a_bag_gives_the_estimates_of_the_same_numbers_in_csv(tmp_path, store, storage):
    folder = shutil.copytree(EIGHT, tmp_path / "csv")
    lines = [f"{row['stamp']},{float(np.float32(row['range']))}" for row in rows_of(folder / "range.csv")]
    (folder / "range.csv").write_text("\n".join(["stamp,range", *lines]))
    bag = write_bag(tmp_path / "run.bag", messages_of(folder, store), store, storage)
    assert replay(tmp_path / "a", folder) == replay(tmp_path / "b", bag) == 0
    assert (tmp_path / "a/estimates.csv").read_bytes() == (tmp_path / "b/estimates.csv").read_bytes()


def test_files_remaps_and_another_type_name_change_nothing(results, tmp_path):
    shutil.copy(EIGHT / "pose.csv", tmp_path)
    shutil.copy(EIGHT / "range.csv", tmp_path / "sonar.csv")
    options = "--remap", "/range:=sonar", "--set", "sensors.radio.type=sensor_msgs/Range"
    assert replay(tmp_path / "out", tmp_path / "pose.csv", tmp_path / "sonar.csv", *options) == 0
    assert (tmp_path / "out/estimates.csv").read_bytes() == (results / "estimates.csv").read_bytes()


def test_fields_that_are_taken_from_another_type_are_named(results, tmp_path):
    assert replay(tmp_path, EIGHT, "--remap", "range:=pose") == 0
    assert summary_of(tmp_path)["warnings"][0].startswith(
        "sensors.radio expects a sensor_msgs/msg/Range, but 'pose' holds a geometry_msgs/msg/PoseStamped, "
        "so it reads pose.position.x."
    )
    assert summary_of(results)["warnings"] == []


def test_every_message_is_used_or_dropped_with_a_reason(tmp_path, caplog):
    messages = messages_of(EIGHT, JAZZY)
    now = messages[-1][1]
    faults = {
        "invalid": message(JAZZY, RANGE, {"range": np.nan}, now),
        "out_of_range": message(JAZZY, RANGE, {"range": 9, "max_range": 5}, now),
        "wrong_frame": message(JAZZY, RANGE, {"header.frame_id": "other"}, now),
        "malformed": b"\0\1\0\0",
        "duplicate": messages[-2][2],
        "bad_stamp": message(JAZZY, RANGE, {"range": 20}, now - 20 * SECOND),
        "waiting": message(JAZZY, RANGE, {"range": 20}, now + SECOND // 10),
    }
    bag = write_bag(tmp_path / "run", messages + [("/range", now, each) for each in faults.values()], JAZZY)
    summary = observer_nodes.replay(CONFIG / "beacon_search.yaml", bag)
    radio = summary["channels"]["radio"]
    assert radio == {"topic": "/range", "messages": 127, "used": 120, "dropped": dict.fromkeys(faults, 1)}
    assert summary["estimates"] == 120
    assert "frame_id is 'other'" in caplog.text and len(summary["warnings"]) == 4


def test_results_are_replaced_only_when_asked_and_then_wholly(results, tmp_path, capsys):
    out = shutil.copytree(results, tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    assert replay(out, ZIGZAG) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert replay(out, out / "estimates_bag", "--overwrite") == replay(out, tmp_path / "none", "--overwrite") == 2
    assert summary_of(out) == summary_of(results)
    assert replay(out, ZIGZAG, "--overwrite") == 0
    assert sorted(path.name for path in out.iterdir() if path.suffix != ".html") == [
        "estimates.csv",
        "notes.txt",
        "summary.json",
    ]


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_replay_leaves_nothing(tmp_path, monkeypatch, stop):
    monkeypatch.setattr(CsvFormat, "lines", lambda *_: signal.raise_signal(stop))
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        assert replay(tmp_path / "out", EIGHT, "--bag") == 130
    finally:
        signal.signal(signal.SIGINT, previous)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "fault"),
    [
        (["--remap", "range:=pose", "--set", "sensors.radio.fields=[range]"], "topic 'pose' has no field 'range'"),
        (["--remap", "range:=sonar"], "no topic 'sonar' for sensors.radio. It has: beacon, pose, range."),
        (["--max-rmse", 1], "need --truth"),
        (["--truth", "range"], "--truth-fields x=FIELD"),
        (["--truth", "beacon", "--truth-fields", "x,z"], "no state 'z'"),
        (["--truth", "beacon", "--settle", 100], "no estimate can be compared"),
        (["--set", "estimator.max_value=0.001"], "gave no estimate"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, capsys, arguments, fault):
    assert replay(tmp_path / "out", EIGHT, *arguments) == 2
    assert fault in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(("factor", "status"), [(1.0, 0), (0.999, 1)])
def test_the_limit_decides_the_exit_status(results, tmp_path, factor, status):
    limit = factor * summary_of(results)["truth"]["rmse"]
    assert replay(tmp_path, EIGHT, "--truth", "beacon", "--settle", 30, "--max-rmse", limit) == status
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures"), len(suite.findall("*/failure"))) == (
        "1",
        str(status),
        status,
    )


def test_many_logs_are_a_suite_that_a_bad_one_does_not_stop(results, tmp_path):
    odd = shutil.copytree(ZIGZAG, tmp_path / '=a,"<b>"&\x01')
    wrong = shutil.copytree(EIGHT, tmp_path / "eight")
    (wrong / "beacon.csv").write_text("stamp,x,y\n100.0,22,-7")
    options, out = ("--truth", "beacon", "--settle", 30, "--max-rmse", 1), tmp_path / "out"
    assert replay(out, EIGHT, odd, wrong, *options) == 1
    assert replay(out, EIGHT, tmp_path / "lost.bag", odd, wrong, *options, "--overwrite") == 2

    cases = ElementTree.parse(out / "junit.xml").findall("*/testcase")
    assert [case[0].tag for case in cases] == ["system-out", "error", "system-out", "failure"]
    assert cases[2].get("name").endswith('=a,"<b>"&?')
    assert list(summary_of(out)["logs"]) == ["eight", "lost", odd.name, "eight-2"]
    assert (out / "eight-2/estimates.csv").read_bytes() == (results / "estimates.csv").read_bytes()
    names = [row["log"] for row in rows_of(out / "estimates.csv")]
    assert names == ["eight"] * 120 + [f"'{odd.name}"] * 120 + ["eight-2"] * 120


def test_memory_does_not_grow_with_a_bag(tmp_path):
    def peak(count):
        stamps = range(SECOND, SECOND + count * 10**7, 10**7)
        first = bytes(JAZZY.serialize_cdr(message(JAZZY, POSE), POSE))  # without a stamp, so its arrival counts
        poses = [("/pose", stamp, first) for stamp in stamps]
        ranges = [("/range", stamp, message(JAZZY, RANGE, {"range": 5})) for stamp in stamps[::20]]
        bag = write_bag(
            tmp_path / f"run{count}",
            sorted([("/pose", 1, message(JAZZY, POSE)), *poses, *ranges], key=lambda each: each[1]),
            JAZZY,
        )
        tracemalloc.start()
        observer_nodes.replay(CONFIG / "beacon_search.yaml", bag, tmp_path / f"out{count}")
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    peak(100)
    assert peak(50_000) < 1.1 * peak(25_000)


@pytest.mark.parametrize("log", [EIGHT, ZIGZAG])
def test_the_pytest_example_passes(log):
    runpy.run_path(str(EXAMPLES.parent / "test_recordings.py"))["test_the_beacon_is_found"](log)
