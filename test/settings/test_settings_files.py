"""Settings files as people type and save them, and the stated limits."""

import re

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support import CONFIG

from observer_nodes import InputError, Model, load_settings
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import leaves
from observer_nodes.settings.files import parse_overrides

CLEAN = """\
/**:
  ros__parameters:
    model: {type: static}  # 20 °C
    initial: {x: 1.0, y: 0.001}
    sensors:
      fix:
        measurement: {type: position}
        std: 0.5
"""
BODY = "".join(line[4:] for line in CLEAN.splitlines(keepends=True)[2:])


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "settings.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        settings = load_settings(path)
        Program(Problem(settings))
        return [(key, value) for key, value, *_ in leaves(settings)]

    return load


SPELLINGS = {
    "integer": CLEAN.replace("1.0", "1"),
    "exponent": CLEAN.replace("0.001", "1e-3"),
    "quoted number": CLEAN.replace("0.5", "'0.5'"),
    "list of one": CLEAN.replace("0.5", "[.5]"),
    "type alone": CLEAN.replace("{type: static}", "static"),
    "dotted keys": CLEAN.replace("initial: {x: 1.0, y: 0.001}", "initial.x: 1.0\n    initial.y: 0.001"),
    "another node's name": CLEAN.replace("/**", "ekf_filter_node"),
    "a namespace": "robot:\n" + "".join(f"  {line}\n" for line in CLEAN.replace("/**", "observer").splitlines()),
    "beside another node": CLEAN.replace("/**", "tracker") + "amcl:\n  ros__parameters: {particles: 5}\n",
    "no node at all": BODY,
    "dumped": CLEAN + "    start_type_description_service: true\n    qos_overrides: {/clock: {depth: 1}}\n",
    "an empty section": CLEAN + "    inputs:\n",
    "a document mark": f"---\n{CLEAN}...\n",
    "no-break spaces": CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "a code page in a comment": CLEAN.encode("cp1252"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_another_spelling_gives_the_same_settings(load, spelling):
    assert load(SPELLINGS[spelling]) == load(CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("initial:", "intial:", "intial: no such setting. Did you mean 'initial'?"),
        ("std:", "Std:", "sensors.fix.Std = 0.5: no such setting. Did you mean 'std'?"),
        ("x: 1.0", "xx: 1.0", "initial.xx = 1.0: the model has no 'xx'"),
        ("static", "statik", "Did you mean 'static'?"),
        ("static", "static, dimension: 3", "Did you mean 'dimensions'?"),
        ("0.5", "0,5", "Write decimals with a point"),
        ("x: 1.0", "x: 1,5", "line 4: '5' has no value"),
        ("x: 1.0", "x:1.0", "line 4: 'x:1.0' has no value"),
        ("0.5", "0.5 m", "expected a number"),
        ("0.5", "nan", "expected a finite number"),
        ("0.5", "-1", "sensors.fix.std = -1: must be above 0"),
        ("0.5", "[1, 2, 3]", "one for each of the 2 values"),
        ("0.5", "", "sensors.fix.std is missing"),
        ("0.5", "0.5\n        std: 1", "line 9: 'std' is set twice"),
        ("0.5", "0.5\n    initial.x: 2", "initial.x is set twice"),
        ("0.5", "0.5\n    version: 2", "Upgrade the package"),
        ("ros__", "ros_", "two underscores"),
        ("    initial", "  initial", "line 5"),
        ("    initial", "\tinitial", "not tabs"),
        ("/**", "```yaml\n/**", "Remove the ``` lines"),
        (CLEAN, "", "holds no settings"),
        (CLEAN, CLEAN + "---\n" + CLEAN, "several YAML documents"),
        (CLEAN, CLEAN.replace("/**", "a") + CLEAN.replace("/**", "b"), "several nodes: /a, /b"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_named(load, old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(CLEAN.replace(old, new))


ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 20}]\n" for i in range(8))
PAST_A_LIMIT = {
    "over 256 KiB": CLEAN + "#" * 300_000,
    "nest at most 8": CLEAN.replace("0.5", "[" * 5000 + "]" * 5000),
    "hold 20000 values": ALIASES,
    "more than 64 inputs and sensors": CLEAN + "".join(f"      s{i}: {{std: 1}}\n" for i in range(64)),
    "at most 16384": CLEAN + "    estimator.history: 1000000000\n",
    "at most 1e+06": CLEAN + "    estimator.rewind_window: 1e12\n",
}


@pytest.mark.parametrize("message", PAST_A_LIMIT)
def test_input_past_a_limit_is_refused(load, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(PAST_A_LIMIT[message])


def test_the_size_of_a_model_is_limited():
    with pytest.raises(InputError, match="at most 64"):
        Model().states(" ".join(f"s{i}" for i in range(65)))
    with pytest.raises(InputError, match="1 to 32"):
        Model().input("u", 10**9)


def test_an_override_is_read_as_the_file_is():
    overrides = parse_overrides(["initial.x=1e-3", "initial.y:=2", "sensors.a.std=[1, 2.5]", "observer=ekf"])
    assert overrides == {"initial.x": 0.001, "initial.y": 2, "sensors.a.std": [1, 2.5], "observer.type": "ekf"}


BASE = load_settings(CONFIG / "van_der_pol.yaml")
KEYS = [key for key, *_ in leaves(BASE)]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4) | st.just(10**400),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


@pytest.mark.parametrize("section", sorted({key.partition(".")[0] for key in KEYS}))
@given(data=st.data(), value=VALUES)
def test_any_value_is_taken_or_explained(section, data, value):
    key = data.draw(st.sampled_from([section, *(key for key in KEYS if key.startswith(section))]))
    try:
        assert isinstance(BASE.updated({key: value}), Settings)
    except InputError as error:
        assert section in str(error)


@pytest.mark.parametrize("path", sorted(CONFIG.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_shipped_file_keeps_to_what_ros_can_read(path):
    def kind(item):
        assert isinstance(item, yaml.ScalarNode), "ROS has no list of lists or maps"
        return "bool" if item.value in ("y", "n") and not item.style else item.tag

    def visit(node):
        assert not node.tag.endswith("null")
        if isinstance(node, yaml.SequenceNode):
            assert len({kind(item) for item in node.value}) == 1, f"line {node.start_mark.line + 1}"
        elif isinstance(node, yaml.MappingNode):
            for _, value in node.value:
                visit(value)

    visit(yaml.compose(path.read_text(encoding="utf-8")))
    assert load_settings(path).values["version"] == 1


@pytest.mark.parametrize("end", ["inf", ".inf", ".Inf"])
def test_an_open_end_may_be_spelled_as_yaml_does(tmp_path, end):
    (tmp_path / "a.yaml").write_text(f"model: {{type: pendulum}}\nbounds: {{x: [-{end}, {end}]}}\n")
    assert load_settings(tmp_path / "a.yaml").bounds["x"] == (-float("inf"), float("inf"))
