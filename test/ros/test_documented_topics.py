"""The manual's tables of topics and services are those of the running nodes."""

import re

import pytest
from support import CONFIG, ROOT, shipped

from observer_nodes.problem import Problem
from observer_nodes.ros.common.messages import optional_class

EVERY_NODE_HAS = re.compile(
    r"/rosout|/parameter_events|~/(change|get)_state"
    r"|.*(_states|_transitions|_graph|_event|_parameter\w*|_description|_levels)"
)
POSITION = {f"the model has {what}" for what in ("a position", "a position or a rotation", "x and y")}
POSITION.add("`node.publish_tf` is true")
INSTALLED = {
    "tf2_msgs is installed": "tf2_msgs/msg/TFMessage",
    "colcon has built the package": "observer_nodes/msg/State",
}


def documented(node, facts):
    """Return the role, name and type of each row of a node's table whose conditions are among `facts`."""
    page = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    text = page.partition(f"\n### Node `{node}`\n")[2].partition("\n#")[0]
    return {
        (role, name if name[0] in "~/" else f"/{name}", kind)
        for name, role, kind, needs in re.findall(r"^\| `(.+?)` \| (\w+) \| (\S+) \| (.*?) \|", text, re.MULTILINE)
        if set(filter(None, needs.split("; "))) <= facts
    }


def offered(bench, node, bound):
    if node not in bench.node.get_node_names():
        return set()
    queries = {
        "publishes": bench.node.get_publisher_names_and_types_by_node,
        "subscribes": bench.node.get_subscriber_names_and_types_by_node,
        "serves": bench.node.get_service_names_and_types_by_node,
    }
    found = {
        (role, re.sub(f"^/{node}/", "~/", name), types[0])
        for role, query in queries.items()
        for name, types in query(node, "/")
    }
    return {entry for entry in found if entry[1] not in bound and not EVERY_NODE_HAS.fullmatch(entry[1])}


@pytest.mark.parametrize(
    ("node", "name", "facts"),
    [
        pytest.param(node, name, facts, marks=pytest.mark.xdist_group(name), id=f"{node}-{name}")
        for node, name, facts in [
            ("observer", "active_search", POSITION),
            ("observer", "two_link_arm", set()),
            ("sensing", "active_search", POSITION),
            ("simulator", "active_search", {*POSITION, "`sensing` is set"}),
        ]
    ],
)
def test_a_node_has_what_the_manual_lists(ros, node, name, facts):
    expected = documented(node, facts | {words for words, kind in INSTALLED.items() if optional_class(kind)})
    bound = {f"/{binding.topic}" for binding in Problem(shipped(name)).topic_bindings()}
    assert len(expected) >= 4
    ros.python("-m", f"observer_nodes.ros.{node}_node", "--ros-args", "-p", f"config:={CONFIG / name}.yaml")
    ros.until(lambda: offered(ros, node, bound) >= expected)
    assert offered(ros, node, bound) == expected
