"""The manual's tables of topics and services are those of the running nodes."""

import re

import pytest
from support import CONFIG, ROOT

from observer_nodes.ros.messages import optional_class

EVERY_NODE_HAS = re.compile(r".*(_state|_states|_transitions|_graph|_event|_parameter\w*|_description|_levels)$")


def documented(page, heading):
    """Return the private names in the tables under a heading, with their types."""
    text = (
        (ROOT / "docs" / page).read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    )
    return set(re.findall(r"^\| `~/(\w+)` \| (\w+/\w+) \|", text, re.MULTILINE))


def offered(bench, node):
    if node not in bench.node.get_node_names():
        return set()
    found = bench.node.get_publisher_names_and_types_by_node(node, "/")
    found += bench.node.get_service_names_and_types_by_node(node, "/")
    own = [(name.removeprefix(f"/{node}/"), types[0]) for name, types in found if name.startswith(f"/{node}/")]
    return {
        (name, re.sub("/(msg|srv)/", "/", kind))
        for name, kind in own
        if name == "set_state" or not EVERY_NODE_HAS.match(name)
    }


@pytest.mark.xdist_group("active_search")
@pytest.mark.parametrize(
    ("node", "page", "headings"),
    [
        ("observer", "node.md", ["What it publishes", "Control"]),
        ("sensing", "drone.md", ["The sensing node"]),
        ("simulator", "drone.md", ["The simulator node"]),
    ],
)
def test_a_node_offers_what_the_manual_lists(ros, node, page, headings):
    expected = set().union(*(documented(page, heading) for heading in headings))
    if not optional_class("observer_nodes/msg/State"):
        expected = {entry for entry in expected if not entry[1].startswith("observer_nodes/")}
    assert len(expected) >= 2
    ros.python("-m", f"observer_nodes.ros.{node}_node", "--ros-args", "-p", f"config:={CONFIG}/active_search.yaml")
    ros.until(lambda: offered(ros, node) >= expected)
    assert offered(ros, node) == expected
