"""`init` and `check` on a topic that carries the ranges to many anchors."""

import numpy as np
import pytest
from log_files import START, message, typestore, write_bag
from wanderer import command, write_csv

from observer_nodes import load_settings, replay
from observer_nodes.logs import open_log
from observer_nodes.messages.motion import READINGS
from observer_nodes.problem import Problem
from observer_nodes.report.explanation import describe_channels
from observer_nodes.tuning.drafting.survey import survey

pytestmark = pytest.mark.xdist_group("anchors")

ANCHORS = {
    "north": (0.0, 12.0),
    "east": (12.0, 0.0),
    "south": (0.0, -12.0),
    "west": (-12.0, 1.0),
    "far": (20.0, 20.0),
}
STD, TIMES = 0.05, np.arange(600) / 10
PATH = np.column_stack([5 * np.cos(0.2 * TIMES), 4 * np.sin(0.3 * TIMES)])
STORE = typestore(
    Anchor="string id\nfloat64 range\nfloat64 x\nfloat64 y",
    Anchors="std_msgs/Header header\nAnchor[] anchors",
    Framed="std_msgs/Header header\nfloat64 range\nfloat64 x\nfloat64 y",
)


def rounds(long=0.0, stuck=""):
    """Yield each time, with the id, the range, x and y of each anchor. A share of the ranges is too `long`."""
    random = np.random.default_rng(0)
    for time, place in zip(TIMES, PATH, strict=True):
        errors = STD * random.normal(size=5) + (random.random(5) < long) * random.exponential(0.5, 5)
        errors += [3.0 * (name == stuck and time > 30) for name in ANCHORS]
        ranges = np.linalg.norm(np.array([*ANCHORS.values()]) - place, axis=1) + errors
        yield time, [(name, float(r), *ANCHORS[name]) for name, r in zip(ANCHORS, ranges, strict=True)]


def write_lines(path, heading, rows):
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]))
    return path.parent


def write_anchors(folder):
    return write_lines(folder / "anchors.csv", "id,x,y,z", [(name, *place, 0) for name, place in ANCHORS.items()])


def rows(folder, **errors):
    write_csv(folder / "truth.csv", stamp=100 + TIMES, x=PATH[:, 0], y=PATH[:, 1])
    lines = [(100 + time, *each) for time, heard in rounds(**errors) for each in heard]
    return write_lines(folder / "uwb.csv", "stamp,anchor_id,range,x,y", lines)


def rows_and_anchors(folder):
    lines = [(100 + time, *each[:2]) for time, heard in rounds() for each in heard]
    return write_lines(write_anchors(folder) / "uwb.csv", "stamp,Anchor ID,range", lines)


def lists_and_anchors(folder):
    heading = ",".join(["stamp", *(f"ids[{i}],ranges[{i}]" for i in range(5))])
    lines = [(100 + t, *(cell for each in heard[int(t) % 2 :] for cell in each[:2])) for t, heard in rounds()]
    return write_lines(write_anchors(folder) / "uwb.csv", heading, lines)


def bag_of_lists(folder):
    def whole(stamp, heard):
        anchors = [STORE.types["my_msgs/msg/Anchor"](*each) for each in heard]
        return "/uwb", stamp, message(STORE, "my_msgs/msg/Anchors", {"anchors": anchors}, stamp)

    return write_bag(folder, [whole(START + round(time * 1e9), heard) for time, heard in rounds()], STORE)


def bag_of_frames(folder):
    def one(stamp, values):
        named = dict(zip(("header.frame_id", "range", "x", "y"), values, strict=True))
        return "/uwb", stamp, message(STORE, "my_msgs/msg/Framed", named, stamp)

    return write_bag(folder, [one(START + round(t * 1e9), each) for t, heard in rounds() for each in heard], STORE)


def drafted(tmp_path, log, *options):
    assert command("init", log, "--out", tmp_path / "first.yaml", *options) == 0
    return load_settings(tmp_path / "first.yaml")


@pytest.mark.parametrize(
    ("write", "field"),
    [
        (rows, "anchor_id"),
        (rows_and_anchors, "anchor_id"),
        (lists_and_anchors, "ids[*]"),
        (bag_of_lists, "anchors[*].id"),
        (bag_of_frames, "header.frame_id"),
    ],
)
def test_the_id_is_found_with_the_noise_of_one_anchor_and_the_draft_finds_the_tag(tmp_path, write, field):
    log = write(tmp_path / "log")
    settings = drafted(tmp_path, log)
    sensor = settings.sensors["uwb"]
    assert (sensor.source or sensor.landmarks.id) == field and sensor.learn_noise
    assert sensor.std[0] == pytest.approx(3 * STD, rel=0.15)
    summary = replay(settings, log)
    assert [summary["final"]["state"][axis] for axis in "xy"] == pytest.approx(PATH[-1], abs=0.15)
    assert summary["final"]["status"] == "tracking" and not summary["warnings"]


def test_a_fault_names_the_anchor_by_its_text(tmp_path):
    log = rows(tmp_path / "log", stuck="west")
    summary = replay(
        drafted(tmp_path, log).updated({"sensors.uwb.learn_noise": False}), log, truth="truth", settle=2
    )
    assert {name for fault in summary["faults"] for name in fault["sources"]} == {"west"}
    assert summary["truth"]["rmse"] < 0.15


def test_learning_the_noise_helps_where_ranges_are_too_long(tmp_path):
    log = rows(tmp_path / "log", long=0.3)
    settings = drafted(tmp_path, log)
    learnt, plain = (
        replay(settings.updated({"sensors.uwb.learn_noise": choice}), log, truth="truth", settle=5)["truth"]["rmse"]
        for choice in (True, False)
    )
    assert learnt < 0.8 * plain


@pytest.mark.parametrize(
    "ids", [np.arange(600), np.zeros(600), np.arange(600) // 100], ids=["counter", "one", "laps"]
)
def test_an_id_that_does_not_take_turns_is_no_source(tmp_path, ids):
    write_csv(tmp_path / "log" / "uwb.csv", stamp=100 + TIMES, id=ids, range=5 + PATH[:, 0])
    with open_log(tmp_path / "log") as log:
        assert next(survey(log)).source == ""


def test_a_model_of_one_thing_selects_one_member(tmp_path):
    lines = [(100 + time, *each[:2]) for time, heard in rounds() for each in heard[int(time < 10) : 2]]
    log = write_lines(tmp_path / "log" / "uwb.csv", "stamp,id,range", lines)
    write_csv(log / "pose.csv", stamp=100 + TIMES, x=PATH[:, 0], y=PATH[:, 1])
    sensor = drafted(tmp_path, log).sensors["uwb"]
    assert (sensor.select.field, sensor.select.value, sensor.source) == ("id", "east", "")


def test_with_an_imu_the_anchors_of_a_table_serve_inertial_navigation(tmp_path):
    log = rows_and_anchors(tmp_path / "log")
    readings = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 0], 0.01, (len(TIMES), 6))
    write_csv(log / "imu.csv", stamp=100 + TIMES, **dict(zip(READINGS, readings.T, strict=True)))
    settings = drafted(tmp_path, log)
    assert settings.model["type"] == "inertial"
    assert settings.sensors["uwb"].landmarks.positions == {name: (*place, 0) for name, place in ANCHORS.items()}


def test_a_model_of_ones_own_reads_each_anchors_position_from_the_same_row(tmp_path):
    lines = ["from observer_nodes import Model", "model = Model('tag')", "x, y = model.states('x y', noise=1.0)"]
    lines += ["model.dynamics({x: 0, y: 0})", "a, b = model.input('anchor', 2)"]
    (tmp_path / "tag.py").write_text("\n".join([*lines, "model.measurement('range', (x - a) ** 2 + (y - b) ** 2)"]))
    options = "--model", f"{tmp_path / 'tag.py'}:model", "--bind", "anchor=uwb:x,y"
    settings = drafted(tmp_path, rows(tmp_path / "log"), *options)
    sensor = settings.sensors["range"]
    assert (sensor.source, sensor.measurement["anchor"], settings.inputs) == ("anchor_id", ["x", "y"], {})


def test_check_says_what_both_settings_do_and_offers_them_to_a_range_without(tmp_path):
    settings = drafted(tmp_path, rows(tmp_path / "log"))
    without = settings.updated({"sensors.uwb.source": "", "sensors.uwb.learn_noise": False})
    said, offered = (" ".join(describe_channels(Problem(each))) for each in (settings, without))
    assert (
        "Each value of anchor_id has its own" in said and "learns its noise" in said and "set sensors" not in said
    )
    assert "set sensors.uwb.source" in offered and "set sensors.uwb.learn_noise" in offered


def test_satellites_get_a_source_and_a_clock(tmp_path, recordings):
    sensor = drafted(tmp_path, recordings / "city").sensors["pseudorange"]
    assert (sensor.source, sensor.learn_noise, sensor.measurement["bias"]) == ("id", True, "clock")
