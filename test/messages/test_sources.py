"""`source`: which anchor a sample is of, as a number or a text, alone or in a list, in every kind of recording."""

import functools

import numpy as np
import pytest
from log_files import START, message, typestore, write_bag

from observer_nodes import InputError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.fields import message_getter
from observer_nodes.messages.members import member_name
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

STORE = typestore(
    Heard="std_msgs/Header header\nuint64 id\nstring name\nfloat64 range",
    AllHeard="std_msgs/Header header\nuint64[] ids\nstring[] names\nfloat64[] ranges\nHeard[] heard",
)
ONE, MANY = "my_msgs/msg/Heard", "my_msgs/msg/AllHeard"
NUMBERS = [7, 2**63 + 1, 2**63 + 2]  # as floats, the last two are equal
TEXTS = ["0E12", "0E34", "<é> 1"]  # as numbers, the first two are
ONE_FRAME = {"header.frame_id": "tag"}  # otherwise each anchor has its own
ROUNDS = 400  # enough for a bag to be read in bulk
FORMS = pytest.mark.parametrize("form", ["live", "mcap", "sqlite3", "table"])


def bindings(path, source, **others):
    sensor = {"fields": [path], "measurement": {"type": "range", "origin": [0, 0]}, "std": 0.1, "source": source}
    model = {"type": "constant_velocity", "dimensions": 2}
    return Problem(Settings.from_values({"model": model, "sensors.uwb": sensor | others})).topic_bindings()


def heard(turn, anchor):
    values = {"id": NUMBERS[anchor], "name": TEXTS[anchor], "header.frame_id": TEXTS[anchor]}
    return values | {"range": turn + anchor / 4}


def read(folder, form, bound, messages, rows):
    """Return each sample's range and the name of its member. `rows` are the messages as a table has them."""
    if form == "live":
        reader = Reader(bound[0], messages[0].__msgtype__, functools.partial(message_getter, messages[0]))
        each = reader.read_members if reader.is_many else lambda *given: [reader.read(*given)]
        values = [reading[1] for one in messages for reading in each(one, START)]
        return [(row[0], member_name(row[-1])) for row in values]
    if form == "table":
        headings = list(max(rows, key=len))
        lines = [",".join([str(stamp(i)), *(str(row.get(h, "")) for h in headings)]) for i, row in enumerate(rows)]
        folder.mkdir()
        (folder / "uwb.csv").write_text("\n".join([",".join(["time_ns", *headings]), *lines]), "utf-8")
    else:
        write_bag(folder, [("/uwb", stamp(i), each) for i, each in enumerate(messages)], STORE, form)
    with open_log(folder) as log:
        values = SampleStream(log, bound).read_all().values.tolist()
        assert not log.warnings
    return [(row[0], member_name(row[-1])) for row in values]


def stamp(index):
    return START + index * 10**7


@FORMS
@pytest.mark.parametrize(
    ("source", "ids", "frame"),
    [("id", NUMBERS, ONE_FRAME), ("id", NUMBERS, {}), ("name", TEXTS, ONE_FRAME), ("header.frame_id", TEXTS, {})],
)
def test_each_message_names_its_member(tmp_path, form, source, ids, frame):
    turns = [(turn, anchor) for turn in range(ROUNDS) for anchor in range(3)]
    rows = [heard(*turn) | frame for turn in turns]
    messages = [message(STORE, ONE, row, stamp(i)) for i, row in enumerate(rows)]
    found = read(tmp_path / "log", form, bindings("range", source), messages, rows)
    assert found == [(turn + anchor / 4, str(ids[anchor])) for turn, anchor in turns]


@FORMS
@pytest.mark.parametrize(
    ("path", "source", "field", "ids"),
    [
        ("ranges[*]", "ids[*]", "id", NUMBERS),
        ("ranges[*]", "names[*]", "name", TEXTS),
        ("heard[*].range", "heard[*].id", "id", NUMBERS),
        ("heard[*].range", "heard[*].header.frame_id", "name", TEXTS),
    ],
)
def test_a_list_names_its_members_as_they_come_and_go(tmp_path, form, path, source, field, ids):
    present, messages, rows = [[0, 1, 2], [2, 0], [1], [1, 2, 0]], [], []
    for turn, anchors in enumerate(present):
        each = [heard(turn, anchor) for anchor in anchors]
        lists = {"ids": np.array([one["id"] for one in each], "u8"), "names": [one["name"] for one in each]}
        lists |= {"ranges": np.array([one["range"] for one in each])}
        messages.append(
            message(STORE, MANY, lists | {"heard": [message(STORE, ONE, e) for e in each]}, stamp(turn))
        )
        columns = {path: "range", source: field}.items()
        rows.append({name.replace("*", str(i)): one[key] for i, one in enumerate(each) for name, key in columns})
    found = read(tmp_path / "log", form, bindings(path, source), messages, rows)
    assert found == [(turn + a / 4, str(ids[a])) for turn, anchors in enumerate(present) for a in anchors]


@FORMS
def test_a_frame_can_name_a_landmark(tmp_path, form):
    rows = [heard(turn, turn % 3) for turn in range(30)]
    places = {"id": "header.frame_id", "positions": {name: [0, 10 + i] for i, name in enumerate(TEXTS)}}
    bound = bindings("range", "", landmarks=places, measurement="range")
    found = read(
        tmp_path / "log", form, bound, [message(STORE, ONE, r, stamp(i)) for i, r in enumerate(rows)], rows
    )
    assert [last for _, last in found] == ["10", "11", "12"] * 10  # the last value is the landmark's y


@FORMS
def test_an_id_that_a_driver_leaves_blank_is_one_more_member(tmp_path, form):
    rows = [{"range": 1.0, "header.frame_id": frame} for frame in ("a", "", "b")]
    messages = [message(STORE, ONE, row, stamp(i)) for i, row in enumerate(rows)]
    found = read(tmp_path / "log", form, bindings("range", "header.frame_id"), messages, rows)
    assert [name for _, name in found] == ["a", "", "b"]


@pytest.mark.parametrize(
    ("path", "source", "words"),
    [
        ("ranges[*]", "anchor", r"sensors\.uwb\.source: topic '/uwb' has no field 'anchor'"),
        ("ranges[0]", "ids[*]", "in its fields too"),
    ],
)
def test_a_source_that_cannot_work_is_refused(tmp_path, path, source, words):
    lists = {"ids": np.array([1], "u8"), "ranges": np.array([1.0])}
    with pytest.raises(InputError, match=words):
        read(tmp_path / "log", "mcap", bindings(path, source), [message(STORE, MANY, lists, START)], [])


def test_a_whole_list_as_the_source_is_told_of_its_fix():
    lists = message(STORE, MANY, {"ids": [1, 2], "ranges": [1.0, 2.0]}, START)
    reader = Reader(bindings("ranges[*]", "ids")[0], MANY, functools.partial(message_getter, lists))
    assert ["end it in [*]" in str(fault) for fault in reader.read_members(lists, START)] == [True, True]


@pytest.mark.parametrize(("index", "expected"), [("*", [1.0, 2.0]), ("1", [2.0])])
def test_an_axis_of_a_lists_element_can_be_read(tmp_path, index, expected):
    points = [message(STORE, "geometry_msgs/msg/Point32", {"x": x}) for x in (1.0, 2.0)]
    polygon = message(STORE, "geometry_msgs/msg/Polygon", {"points": points})
    with open_log(write_bag(tmp_path / "log", [("/uwb", START, polygon)], STORE)) as log:
        assert SampleStream(log, bindings(f"points[{index}].x", "")).read_all().values.ravel().tolist() == expected
