"""One message with the readings of many landmarks, as a live message, in a bag and in a table."""

import functools

import numpy as np
import pytest
from log_files import START, message, typestore, write_bag

from observer_nodes import InputError
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

STORE = typestore(Mark="string name\nfloat64 range", Marks="uint16[] ids\nfloat64[] ranges\nMark[] marks")
KIND = "my_msgs/msg/Marks"
ROWS = [[(1, 1.5), (2, 2.5)], [], [(2, 3.5), (7, 9.0), (1, 4.5)]]
EXPECTED = [[1.5, 10, 11], [2.5, 20, 21], [3.5, 20, 21], [4.5, 10, 11]]
LAYOUTS = pytest.mark.parametrize("paths", [("ids[*]", "ranges[*]"), ("marks[*].name", "marks[*].range")])


def bindings(id_path, path, positions=None):
    landmarks = {"id": id_path, "positions": positions or {1: [10, 11], "0x2": [20, 21]}}
    sensor = {"fields": [path], "measurement": "range", "std": 0.1, "landmarks": landmarks}
    model = {"type": "constant_velocity", "dimensions": 2}
    return Problem(Settings.from_values({"model": model, "sensors.uwb": sensor})).topic_bindings()


def marks(row):
    ids, ranges = np.array([n for n, _ in row], "u2"), np.array([r for _, r in row], float)
    listed = [STORE.types["my_msgs/msg/Mark"](str(n), r) for n, r in row]
    return message(STORE, KIND, {"ids": ids, "ranges": ranges, "marks": listed})


@LAYOUTS
def test_each_member_of_a_live_message_is_a_sample(paths):
    reader = Reader(bindings(*paths)[0], KIND, functools.partial(message_getter, marks(ROWS[0])))
    found = [reading for row in ROWS for reading in reader.read_members(marks(row), START)]
    assert [each[1] for each in found if isinstance(each, tuple)] == EXPECTED
    assert [each.reason for each in found if isinstance(each, BadMessage)] == ["unknown_id"]


@LAYOUTS
@pytest.mark.parametrize("form", ["bag", "table"])
def test_and_so_it_is_in_a_recording(tmp_path, paths, form):
    if form == "bag":
        write_bag(tmp_path / "log", [("/uwb", START + i, marks(row)) for i, row in enumerate(ROWS)], STORE)
    else:
        lines = ["time_ns," + ",".join(path.replace("*", str(i)) for i in range(3) for path in paths)]
        lines += [f"{START + i}," + ",".join(f"{n},{r}" for n, r in row) for i, row in enumerate(ROWS)]
        (tmp_path / "log").mkdir()
        (tmp_path / "log" / "uwb.csv").write_text("\n".join(lines))
    with open_log(tmp_path / "log") as log:
        stream = SampleStream(log, bindings(*paths))
        assert stream.read_all().values.tolist() == EXPECTED
    assert stream.skipped["uwb"] == {"unknown_id": 1, "not_selected": 1}


def test_lists_of_different_lengths_are_not_paired():
    reader = Reader(bindings("ids[*]", "ranges[*]")[0], KIND, functools.partial(message_getter, marks([])))
    (fault,) = reader.read_members(message(STORE, KIND, {"ids": [1, 2], "ranges": [5.0]}), START)
    assert "1 in ranges[*] and 2 in ids[*]" in str(fault)


def test_a_table_that_cannot_work_is_refused():
    with pytest.raises(InputError, match=r"sensors\.uwb\.landmarks\.positions"):
        bindings("ids[*]", "ranges[*]", {1: [0, 0], 2: [0, 0, 0]})
    with pytest.raises(InputError, match="in its fields too"):
        Reader(bindings("ids[*]", "ranges[0]")[0], KIND, functools.partial(message_getter, marks([])))
