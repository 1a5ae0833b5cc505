"""Our decoder against rosbags, on message types that Hypothesis makes up."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from observer_nodes.logs.bags.definitions import candidate_types
from observer_nodes.logs.bags.serialized import SerializedSource
from observer_nodes.logs.bags.streams import Stream

NUMBERS = ["bool", "int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"]
SEPARATOR = "=" * 80


@st.composite
def definitions(draw):
    """Each type's fields, as a kind and a shape. A type may hold those before it, and may have no field."""
    types = {}
    for number in range(draw(st.integers(1, 4))):
        kinds = st.sampled_from([*NUMBERS, "string"]) | st.sampled_from([*types] or ["string"])
        types[f"T{number}"] = draw(st.lists(st.tuples(kinds, st.sampled_from(["", "", "[]", "[2]"])), max_size=4))
    types["Top"] = [
        *((name, draw(st.sampled_from(["", "[]", "[2]"]))) for name in types),
        ("uint8", ""),
        ("float64", ""),
    ]
    return types


def fill(store, types, kind, path, random, truth):
    """Return a random value, and note each number and text in it by its path."""
    if kind not in types:
        truth[path] = (
            "é" * random.randrange(3) if kind == "string" else np.dtype(kind).type(random.randrange(100)).item()
        )
        return truth[path]
    values = []
    for index, (inner, shape) in enumerate(types[kind]):
        name = f"{path}.f{index}".lstrip(".")
        count = 2 if shape == "[2]" else random.randrange(3)
        items = [fill(store, types, inner, f"{name}[{i}]", random, truth) for i in range(count if shape else 0)]
        listed = np.array(items, inner) if inner in NUMBERS else items
        values.append(listed if shape else fill(store, types, inner, name, random, truth))
    return store.types[f"made/msg/{kind}"](*values)


@given(definitions(), st.booleans(), st.sampled_from(["little", "big", "ros1"]), st.randoms(use_true_random=False))
def test_every_field_is_read_as_rosbags_wrote_it(types, has_constants, encoding, random):
    texts = {
        name: "uint8 LIMIT=3\n" * has_constants
        + "".join(f"{k}{shape} f{i}\n" for i, (k, shape) in enumerate(fields))
        for name, fields in types.items()
    }
    text = texts.pop("Top") + "".join(f"{SEPARATOR}\nMSG: made/{name}\n{each}" for name, each in texts.items())
    store, truth = get_typestore(Stores.EMPTY), {}
    store.register(get_types_from_msg(text, "made/msg/Top"))
    content = fill(store, types, "Top", "", random, truth)
    if encoding == "ros1":
        data = store.serialize_ros1(content, "made/msg/Top")
    else:
        data = store.serialize_cdr(content, "made/msg/Top", little_endian=encoding == "little")
    stream = Stream("it", "made/msg/Top", text, "ros1" if encoding == "ros1" else "cdr", 1)
    source = SerializedSource(candidate_types(stream, None)[0])
    getters = {path: source.locate(path) for path in truth}
    decoded = source.decode(bytes(data))
    assert {path: get(decoded) for path, get in getters.items()} == truth


@pytest.mark.parametrize("include", ['#include "made/msg/Inner.idl"', "  #include <made/msg/Inner.idl>\r"])
def test_an_idl_definition_may_include_others(include):
    text = (
        f"{SEPARATOR}\nIDL: made/msg/Top\n// generated\n{include}\n"
        "module made { module msg { struct Top { made::msg::Inner inner; uint8 last; }; }; };\n"
        f"{SEPARATOR}\nIDL: made/msg/Inner\n"
        "module made { module msg { struct Inner { uint8 structure_needs_at_least_one_member; }; }; };\n"
    )
    source = SerializedSource(candidate_types(Stream("it", "made/msg/Top", text, "cdr", 1), None)[0])
    assert source.fields == ["last"]
    assert source.locate("last")(source.decode(b"\0\1\0\0\0\7")) == 7
