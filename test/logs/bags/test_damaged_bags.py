"""A damaged bag gives what was written, or says what is missing."""

import contextlib
import functools
import random
import shutil
import sqlite3

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from log_files import RANGE, START, message, ranges, read, typestore, write_bag
from rosbags.typesys import Stores

from observer_nodes import InputError
from observer_nodes.logs import open_log
from observer_nodes.logs.bags.sqlite_pages import Pages

JAZZY = typestore(Stores.ROS2_JAZZY)
COUNT, BLOCK = 1200, 4096
PLAIN = [("mcap", None), ("sqlite3", None), ("ros1", None)]
PACKED = [("mcap", "storage"), ("mcap", "file"), ("mcap", "message"), ("sqlite3", "file"), ("sqlite3", "message")]
PACKED += [("ros1", "lz4"), ("ros1", "bz2")]


@functools.cache
def written_for(store_name):
    """No message ends in a zero, so the loss of any part shows."""
    store, last = typestore(store_name), {"variance": 0.3} if store_name == Stores.ROS2_JAZZY else {}
    serialize, each = store.serialize_cdr if last else store.serialize_ros1, message(store, RANGE, last)
    written = []
    for number in range(COUNT):
        each.range = number + 0.1
        each.header.stamp.sec, each.header.stamp.nanosec = divmod(time := START + number * 10**7, 10**9)
        written.append((time, "/near" if number % 3 else "/far", bytes(serialize(each, RANGE))))
    return written


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """Return a bag's file, and the records that were written."""

    @functools.cache
    def make(storage, compression):
        name, folder = Stores.ROS1_NOETIC if storage == "ros1" else Stores.ROS2_JAZZY, tmp_path_factory.mktemp("a")
        store, written = typestore(name), written_for(name)
        decode = store.deserialize_ros1 if storage == "ros1" else store.deserialize_cdr
        messages = [(topic, time, decode(data, RANGE)) for time, topic, data in written]
        bag = write_bag(folder / f"run{'.bag' * (storage == 'ros1')}", messages, store, storage, compression, 250)
        return next(bag.glob("run.*")) if bag.is_dir() else bag, written

    return make


def damaged(file, how, start, size=BLOCK):
    """Write a copy without metadata, so that the file must speak for itself."""
    content = file.read_bytes()
    size = {"cut": len(content), "bit": 1}.get(how, size)
    old = content[start : start + size]
    new = {
        "zeros": bytes(len(old)),
        "ones": b"\xff" * len(old),
        "noise": random.Random(start).randbytes(len(old)),
        "bit": bytes([old[0] ^ 1 << start % 8]),
    }.get(how, b"")
    (copy := file.parent / "copy" / file.name).parent.mkdir(exist_ok=True)
    copy.write_bytes(content[:start] + new + content[start + size :])
    return copy


def records_of(path):
    with open_log(path) as log:
        return list(log.records(log.names)), log.warnings


@pytest.mark.parametrize(("storage", "compression"), PLAIN + PACKED)
@settings(max_examples=20)
@given(how=st.sampled_from(["zeros", "ones", "noise", "bit", "cut", "drop"]), seed=st.integers(0, 2**32))
def test_any_damage_leaves_it_whole_or_is_told(sound, storage, compression, how, seed):
    (file, written), dice = sound(storage, compression), random.Random(seed)
    copy = damaged(file, how, dice.randrange(file.stat().st_size), dice.choice([512, BLOCK, 3 * BLOCK]))
    try:
        found, warnings = records_of(copy)
    except InputError as error:
        assert file.name in str(error)
        return
    assert len(found) == COUNT or warnings
    if not compression and how not in ("bit", "drop"):  # which can leave a message that only a checksum shows wrong
        assert set(found) <= set(written) and found == sorted(set(found))


@pytest.mark.parametrize("how", ["zeros", "noise"])
@pytest.mark.parametrize(("storage", "compression"), PLAIN)
def test_a_bad_block_costs_little_more_than_its_own_messages(sound, storage, compression, how):
    file, written = sound(storage, compression)
    content, most = file.read_bytes(), 2 * BLOCK // len(written[0][2])
    for _, _, data in written[200::230]:
        found, warnings = records_of(damaged(file, how, content.rindex(data) + 10))
        assert COUNT - most < len(found) < COUNT and set(found) <= set(written)
        assert "damaged" in warnings[0]


@pytest.mark.parametrize(("storage", "compression"), PLAIN)
def test_what_is_lost_is_counted_by_topic(sound, tmp_path, storage, compression):
    file, written = sound(storage, compression)
    copy = damaged(file, "zeros", file.read_bytes().rindex(written[600][2]))
    shutil.copy(copy, tmp_path)
    with contextlib.suppress(FileNotFoundError):
        shutil.copy(file.with_name("metadata.yaml"), tmp_path)
    _, values, skipped, warnings = read(tmp_path, "far")
    lost = COUNT // 3 - len(values)
    assert lost > 0 and skipped == {"unreadable": lost}
    assert any(f"counts 400 messages on '/far', and {lost} of them are missing" in text for text in warnings)


def test_a_lost_header_of_sqlite_costs_nothing(sound):
    file, written = sound("sqlite3", None)
    found, warnings = records_of(damaged(file, "zeros", 0))
    assert found == written and "damaged" in warnings[0]


@pytest.mark.parametrize("storage", ["mcap", "ros1"])
def test_damage_to_the_first_or_last_bytes_leaves_the_rest(sound, storage):
    file, written = sound(storage, None)
    for start, size in ((0, 30), (file.stat().st_size - 200, 200)):
        found, warnings = records_of(damaged(file, "zeros", start, size))
        assert found == written and "damaged" in warnings[0]


@pytest.mark.parametrize(("storage", "compression"), [("mcap", "storage"), ("ros1", "lz4"), ("ros1", "bz2")])
def test_a_damaged_compressed_chunk_costs_no_other(sound, storage, compression):
    file, written = sound(storage, compression)
    starts = {"storage": b"\x28\xb5\x2f\xfd", "lz4": b"\x04\x22\x4d\x18", "bz2": b"BZh"}
    content = file.read_bytes()
    found, warnings = records_of(damaged(file, "zeros", content.index(starts[compression], len(content) // 3), 40))
    assert COUNT - 250 <= len(found) < COUNT and set(found) <= set(written)
    assert "damaged chunk" in warnings[0]


@pytest.mark.parametrize("name", ["messages", "timestamp_idx"])
def test_a_lost_root_of_a_tree_of_sqlite_costs_nothing(sound, name):
    file, written = sound("sqlite3", None)
    with contextlib.closing(sqlite3.connect(file)) as database:
        ((page,),) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [name])
    assert records_of(damaged(file, "zeros", (page - 1) * BLOCK))[0] == written


@settings(max_examples=10)
@given(st.lists(st.integers(0, 3 * BLOCK), max_size=12), st.sampled_from([512, BLOCK]))
def test_the_pages_of_a_sound_file_hold_the_rows_that_sqlite_finds(tmp_path_factory, sizes, page):
    file = tmp_path_factory.mktemp("pages") / "a.db3"
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.executescript(f"PRAGMA synchronous = 0; PRAGMA page_size = {page}; CREATE TABLE t(a, b, c)")
        rows = [(-(size**4), "é" * (size % 9), random.Random(size).randbytes(size)) for size in sizes]
        database.executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
        database.execute("DELETE FROM t WHERE rowid % 4 = 0")
        expected = [(number, rest) for number, *rest in database.execute("SELECT rowid, * FROM t")]
    with file.open("rb") as content:
        assert sorted(Pages(content).rows()) == expected


def test_a_long_message_of_sqlite_with_a_bad_page_costs_only_itself(tmp_path):
    blobs = [("/range", START + n, bytes([n]) * 5 * BLOCK) for n in range(1, 11)]
    file = next(write_bag(tmp_path / "run", ranges(JAZZY, 1) + blobs, JAZZY, "sqlite3").glob("*.db3"))
    start = file.read_bytes().index(bytes([7]) * (BLOCK - 4)) // BLOCK * BLOCK
    found, warnings = records_of(damaged(file, "zeros", start))
    assert {1, 2, 3, 4, 5, 6, 8, 9, 10} <= {data[0] for *_, data in found} and found == sorted(set(found))
    assert {record for record in found if len(record[2]) > BLOCK} < {
        (time, topic, data) for topic, time, data in blobs
    }
    assert "damaged" in warnings[0]


def test_rows_that_were_deleted_on_purpose_are_no_damage(tmp_path):
    file = next(write_bag(tmp_path / "run", ranges(JAZZY, 30), JAZZY, "sqlite3").glob("*.db3"))
    with contextlib.closing(sqlite3.connect(file)) as database, database:
        database.execute("DELETE FROM messages WHERE id % 2 = 0")
    assert read(file, "range")[1:] == (list(range(0, 30, 2)), {}, [])
    assert "counts 30 messages on '/range', and 15 of them" in read(file.parent, "range")[3][0]


def test_a_first_part_that_is_unreadable_and_one_that_is_gone_are_named(tmp_path):
    for part in (1, 3):
        bag = write_bag(tmp_path / f"bag{part}", ranges(JAZZY, 5, first=5 * part), JAZZY)
        next(bag.glob("*.mcap")).rename(tmp_path / f"split_{part}.mcap")
    (tmp_path / "split_0.mcap").write_bytes(bytes(100))
    _, values, _, warnings = read(tmp_path, "range")
    assert values == [*range(5, 10), *range(15, 20)]
    assert "numbered 1 and 3" in warnings[0] and "split_0.mcap cannot be read" in warnings[1]
