"""Fields read straight from the bytes must be those of the message object, which is what a live node sees."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import message, typestore
from rosbags.typesys import Stores

from observer_nodes.logs.bags.definitions import MessageType
from observer_nodes.logs.bags.serialized import SerializedSource
from observer_nodes.messages.fields import BadMessage, message_getter

KIND = "my_msgs/msg/Mixed"
DEFINITIONS = {
    "Part": "uint8 flag\nfloat64 weight\nstring label",
    "Mixed": "std_msgs/Header header\nbool ok\nfloat64[] position\nint16 small\nstring[] name\nPart[] parts\n"
    "std_msgs/Empty nothing\nuint8[] blob\nfloat32[3] fixed\nuint64 big",
}
PATHS = ["header.frame_id", "ok", "position", "position[0]", "position[2]", "position[b]", "small", "name[1]"]
PATHS += ["parts[0].weight", "parts[1].label", "blob[3]", "fixed", "fixed[2]", "big"]

numbers, words = st.floats(allow_nan=False, width=32), st.text("abé", max_size=3)
contents = st.fixed_dictionaries(
    {
        "header.frame_id": words,
        "ok": st.booleans(),
        "position": st.lists(numbers, max_size=4).map(np.array),
        "small": st.integers(-(2**15), 2**15 - 1),
        "name": st.lists(st.sampled_from("abc"), max_size=3),
        "parts": st.lists(st.tuples(st.integers(0, 255), numbers, words), max_size=3),
        "blob": st.binary(max_size=6).map(lambda blob: np.frombuffer(blob, np.uint8)),
        "fixed": st.tuples(numbers, numbers, numbers).map(lambda three: np.array(three, np.float32)),
        "big": st.integers(0, 2**64 - 1),
    }
)


def source_of(store, is_ros1=False):
    return SerializedSource(MessageType(KIND, store.fielddefs, is_ros1))


def value_or_nothing(get, content):
    try:
        value = get(content)
    except (LookupError, ValueError, AttributeError):
        return []
    return np.asarray(value).tolist()


@pytest.mark.parametrize("encoding", ["little", "big", "ros1"])
@given(series=st.lists(contents, min_size=1, max_size=4))
def test_every_field_equals_the_objects(encoding, series):
    store = typestore(Stores.ROS1_NOETIC if encoding == "ros1" else Stores.ROS2_JAZZY, **DEFINITIONS)
    source = source_of(store, encoding == "ros1")
    getters, stamp = [source.locate(path) for path in PATHS], source.locate("header.stamp")
    # Reversed names keep the message's size, and move the element that a name picks.
    for content in [variant for each in series for variant in (each, {**each, "name": each["name"][::-1]})]:
        parts = [store.types["my_msgs/msg/Part"](*part) for part in content["parts"]]
        original = message(store, KIND, {**content, "parts": parts}, stamp=12_000_000_034)
        if encoding == "ros1":
            data = store.serialize_ros1(original, KIND)
        else:
            data = store.serialize_cdr(original, KIND, little_endian=encoding == "little")
        decoded = source.decode(bytes(data))
        assert stamp(decoded) == 12_000_000_034
        for path, get in zip(PATHS, getters, strict=True):
            assert value_or_nothing(get, decoded) == value_or_nothing(message_getter(original, path), original), (
                path
            )


@given(st.integers(0, 200), st.binary(min_size=1, max_size=4))
def test_changed_bytes_decode_or_are_a_bad_message(offset, noise):
    store = typestore(**DEFINITIONS)
    source, data = source_of(store), bytes(store.serialize_cdr(message(store, KIND, {"big": 5}), KIND))
    big, offset = source.locate("big"), offset % (len(data) - 12)
    assert big(source.decode(data)) == 5
    try:
        assert big(source.decode(data[:offset] + noise + data[offset + len(noise) :])) in (5, 5 << 56)
    except BadMessage as fault:
        assert fault.reason == "malformed"


def test_only_real_fields_are_located_and_listed():
    source = source_of(typestore(**DEFINITIONS))
    assert [source.locate(path) for path in ("smal", "small[0]", "small.x", "header", "parts", "parts[0].x")] == [
        None
    ] * 6
    assert source.fields[:5] == ["ok", "position[0]", "small", "parts[0].flag", "parts[0].weight"]
