"""Bags as recorders and crashes leave them."""

import contextlib
import shutil
import sqlite3
import struct
import zlib

import lz4.frame
import numpy as np
import pytest
from log_files import RANGE, START, message, ranges, read, typestore, write_bag
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores

from observer_nodes import InputError
from observer_nodes.logs import open_log
from observer_nodes.logs.opening import name_logs
from observer_nodes.settings.channels import Selection

JAZZY, HUMBLE, NOETIC = (typestore(name) for name in (Stores.ROS2_JAZZY, Stores.ROS2_HUMBLE, Stores.ROS1_NOETIC))
UWB = "std_msgs/Header header\nstring anchor\nfloat64 distance\nQuality quality"
CUSTOM = typestore(Quality="uint8 level", Uwb=UWB)


def bag_of(folder, storage, compression=None, count=300):
    store = NOETIC if storage == "ros1" else JAZZY
    return write_bag(
        folder / f"run{'.bag' * (storage == 'ros1')}", ranges(store, count), store, storage, compression
    )


def file_of(bag):
    return next(bag.glob("run.*")) if bag.is_dir() else bag


def forget_definitions(bag):
    with contextlib.closing(sqlite3.connect(file_of(bag))) as database:
        database.execute("DROP TABLE message_definitions")
    return bag


def mcap_record(kind, *parts):
    body = b"".join(struct.pack("<I", len(p.encode())) + p.encode() if isinstance(p, str) else p for p in parts)
    return struct.pack("<BQ", kind, len(body)) + body


def write_mcap(path, groups, compression):
    """An MCAP file without index or summary. Each group of messages is a chunk, unless `compression` is None."""
    records = mcap_record(3, b"\1\0", RANGE, "ros2msg", JAZZY.generate_msgdef(RANGE, ros_version=2)[0])
    records += mcap_record(4, b"\1\0\1\0", "/range", "cdr", bytes(4))
    content = b"\x89MCAP0\r\n" + mcap_record(1, "ros2", "")
    for group in groups:
        for _, time, each in group:
            records += mcap_record(
                5, struct.pack("<HIQQ", 1, 0, time, time), bytes(JAZZY.serialize_cdr(each, RANGE))
            )
        if compression is not None:
            packed, times = lz4.frame.compress(records) if compression else records, [time for _, time, _ in group]
            head = struct.pack("<QQQI", min(times), max(times), len(records), zlib.crc32(records))
            records = mcap_record(6, head, compression, struct.pack("<Q", len(packed)), packed)
        content, records = content + records, b""
    path.write_bytes(content + mcap_record(15, bytes(4)) + mcap_record(2, bytes(20)) + b"\x89MCAP0\r\n")
    return path


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("mcap", how) for how in (None, "storage", "file", "message")]
    + [("sqlite3", how) for how in (None, "file", "message")]
    + [("ros1", how) for how in (None, "bz2", "lz4")],
)
def test_every_format_reads_as_a_folder_without_metadata_and_as_a_bare_file(tmp_path, storage, compression):
    bag = bag_of(tmp_path, storage, compression)
    expected = [START + number * 10**7 for number in range(300)], list(range(300)), {}, []
    assert read(bag, "range") == expected
    if bag.is_dir():
        assert read(bag / "metadata.yaml", "range") == expected
        (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: [")
        assert read(bag, "range") == expected
        (bag / "metadata.yaml").unlink()
        assert read(bag, "range") == expected
    assert read(file_of(bag).rename(tmp_path / f"run #1? 50% é{file_of(bag).suffix}"), "/range") == expected


@pytest.mark.parametrize(
    "name", ["jackal.bag", "rosbag2/split_mcap", "rosbag2/talker_mcap", "rosbag2/talker_sqlite"]
)
def test_real_recorders_bags_hold_what_rosbags_finds(recordings, name):
    # Given these folders, rosbags finds no message at all in the talkers' files.
    path = next((recordings / name).glob("talker.*"), recordings / name)
    with AnyReader([path], default_typestore=HUMBLE) as theirs, open_log(recordings / name) as ours:
        expected = [(time, connection.topic, bytes(data)) for connection, time, data in theirs.messages()]
        assert expected and sorted(ours.records(ours.names)) == sorted(expected)
        assert {name: ours.topic(name).count for name in ours.names} == {
            name: topic.msgcount for name, topic in theirs.topics.items()
        }
        assert ours.warnings == []


def test_a_missing_topic_lists_those_present(recordings):
    with pytest.raises(InputError, match=r"no topic 'range'.*It has: /parameter_events, /rosout.*--remap range:="):
        read(recordings / "rosbag2" / "empty", "range")


@pytest.mark.parametrize("compression", [None, "", "lz4"])
def test_mcap_messages_come_in_order_of_arrival_however_they_are_stored(tmp_path, compression):
    messages = ranges(JAZZY, 90)
    groups = [messages[60:], messages[0:60:2][::-1], messages[1:60:2]]
    assert read(write_mcap(tmp_path / "a.mcap", groups, compression), "range")[1:] == (list(range(90)), {}, [])


def test_a_damaged_chunk_costs_only_its_own_messages(tmp_path):
    messages = ranges(JAZZY, 90)
    path = write_mcap(tmp_path / "a.mcap", [messages[:30], messages[30:60], messages[60:]], "")
    path.write_bytes(path.read_bytes().replace(struct.pack("<ff", 45, 0), struct.pack("<ff", 99, 0)))
    _, values, _, warnings = read(path, "range")
    assert values == [*range(30), *range(60, 90)]
    assert "damaged chunk" in warnings[0]


def test_parts_are_read_in_order_and_a_lost_or_empty_one_is_named(tmp_path):
    folder = tmp_path / "split"
    folder.mkdir()
    for part in range(12):
        write_mcap(folder / f"split_{part}.mcap", [ranges(JAZZY, 5, first=5 * part)], "")
    assert read(folder, "range")[1:] == (list(range(60)), {}, [])

    (folder / "split_11.mcap").write_bytes(b"")
    names = [f"split_{part}.mcap" for part in range(13)]
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}")
    _, values, _, warnings = read(folder, "range")
    assert values == list(range(55))
    assert "split_12.mcap" in warnings[0] and "split_11.mcap" in warnings[1]
    (parts,) = name_logs(sorted(folder.glob("*.mcap"))).values()  # as a shell lists them: 10 before 2
    assert read(parts, "range")[1] == values


def test_separate_bags_in_one_folder_are_not_taken_for_parts(tmp_path):
    for name in ("monday", "tuesday"):
        write_mcap(tmp_path / f"{name}.mcap", [ranges(JAZZY, 5)], "")
    with pytest.raises(InputError, match="several bags"):
        open_log(tmp_path)


@pytest.mark.parametrize(
    ("storage", "compression", "count"),
    [
        ("mcap", None, 1000),
        ("mcap", "storage", 8000),
        ("mcap", "file", 8000),
        ("sqlite3", None, 5000),
        ("ros1", None, 1000),
        ("ros1", "lz4", 1000),
        ("ros1", "bz2", 1000),
    ],
)
def test_a_cut_off_file_gives_its_whole_messages_and_a_warning(tmp_path, storage, compression, count):
    file = file_of(bag_of(tmp_path, storage, compression, count))
    content = file.read_bytes()
    file.write_bytes(content := content[: len(content) * 2 // (3 if compression != "storage" else 9)])
    _, values, skipped, warnings = read(file, "range")
    assert len(values) > count / 4
    assert (values, skipped) == (list(range(len(values))), {})
    assert "cut off" in warnings[0]
    assert file.read_bytes() == content


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_a_cut_anywhere_gives_a_true_beginning_or_a_message(tmp_path, storage):
    file = file_of(bag_of(tmp_path, storage, count=100))
    content, counts = file.read_bytes(), set()
    for length in [*range(0, 60, 7), *np.random.default_rng(0).integers(len(content), size=40), len(content) - 1]:
        file.write_bytes(content[:length])
        with contextlib.suppress(InputError):
            _, values, _, warnings = read(file, "range")
            assert values == list(range(len(values))) and warnings
            counts.add(len(values))
    assert max(counts) >= 50


def test_a_ros1_chunk_that_was_never_closed_is_read(tmp_path):
    """While it records, the chunk's sizes and the header's index position are still zero."""
    file = write_bag(tmp_path / "run.bag", ranges(NOETIC, 1), NOETIC, "ros1")
    content = bytearray(file.read_bytes())
    start = content.index(b"size=") + 5
    (size,) = struct.unpack_from("<I", content, start)
    struct.pack_into("<II", content, start, 0, 0)
    struct.pack_into("<Q", content, content.index(b"index_pos=") + 10, 0)
    (tmp_path / "run.bag.active").write_bytes(content[: start + 8 + size])
    assert read(tmp_path / "run.bag.active", "range")[:2] == ([START], [0])


def test_messages_that_only_reached_sqlites_journal_are_read(tmp_path):
    bag = bag_of(tmp_path, "sqlite3", count=10)
    with contextlib.closing(sqlite3.connect(file_of(bag))) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        ((_, time, last),) = ranges(JAZZY, 1, first=10)
        recorder.execute("INSERT INTO messages VALUES (11, 1, ?, ?)", (time, JAZZY.serialize_cdr(last, RANGE)))
        recorder.commit()
        crashed = shutil.copytree(bag, tmp_path / "crashed")
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    assert read(crashed, "range")[1] == list(range(11))
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before


@pytest.mark.parametrize("store", [HUMBLE, JAZZY], ids=["humble", "jazzy"])
def test_without_definitions_a_range_of_either_length_reads(tmp_path, store):
    bag = forget_definitions(write_bag(tmp_path / "run", ranges(store, 30), store, "sqlite3"))
    assert read(bag, "range")[1:] == (list(range(30)), {}, [])


@pytest.mark.parametrize(("store", "storage"), [(HUMBLE, "mcap"), (JAZZY, "mcap"), (NOETIC, "ros1")])
def test_old_ranges_are_handed_out_as_present_ones(tmp_path, store, storage):
    with open_log(write_bag(tmp_path / "run.bag", ranges(store, 3), store, storage)) as log:
        found = [JAZZY.deserialize_cdr(data, RANGE) for *_, data in log.serialized(["/range"])]
    assert found == [each for *_, each in ranges(JAZZY, 3)]


def test_a_custom_type_comes_from_the_bag_a_workspace_or_a_file(tmp_path, monkeypatch):
    messages = [
        ("/uwb", START + n, message(CUSTOM, "my_msgs/msg/Uwb", {"anchor": anchor, "distance": n}))
        for n, anchor in enumerate(["north", "east", "south", "north"])
    ]
    bag = write_bag(tmp_path / "run", messages, CUSTOM, "sqlite3")
    expected = [START, START + 3], [0, 3], {"not_selected": 2}, []

    def north():
        return read(bag, "uwb", "distance", type="other_msgs/Uwb", select=Selection(field="anchor", value="north"))

    assert north() == expected
    forget_definitions(bag)
    with pytest.raises(InputError, match=r"no definition of my_msgs/msg/Uwb.*copy Uwb.msg"):
        north()
    (bag / "Uwb.msg").write_text(UWB)
    (installed := tmp_path / "install/share/my_msgs/msg").mkdir(parents=True)
    (installed / "Quality.msg").write_text("uint8 level")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path / "install"))
    assert north() == expected


def test_a_definition_in_idl_reads(tmp_path):
    bag = write_bag(
        tmp_path / "run", [("/q", START, message(CUSTOM, "my_msgs/msg/Quality", {"level": 7}))], CUSTOM, "sqlite3"
    )
    idl = (
        "=" * 80
        + "\nIDL: my_msgs/msg/Quality\nmodule my_msgs { module msg { struct Quality { uint8 level; }; }; };\n"
    )
    with contextlib.closing(sqlite3.connect(file_of(bag))) as database, database:
        database.execute(
            "UPDATE message_definitions SET encoding = 'ros2idl', encoded_message_definition = ?", [idl]
        )
    assert read(bag, "q", "level")[1] == [7]


def test_a_broken_message_is_counted_and_the_rest_are_read(tmp_path):
    messages = ranges(JAZZY, 3)
    whole = bytes(JAZZY.serialize_cdr(messages[0][2], RANGE))
    broken = [("/range", START + 10, data) for data in (b"", whole[:-5], whole + bytes(8), b"\xff" * len(whole))]
    assert read(write_bag(tmp_path / "run", messages + broken, JAZZY), "range")[1:3] == (
        [0, 1, 2],
        {"malformed": 4},
    )


@pytest.mark.parametrize(
    ("content", "fault"), [(b"", "is empty"), (b"hello", "is not an MCAP"), (None, "not exist")]
)
def test_what_is_no_bag_is_refused(tmp_path, content, fault):
    if content is not None:
        (tmp_path / "a.mcap").write_bytes(content)
    with pytest.raises(InputError, match=fault):
        open_log(tmp_path / "a.mcap")
