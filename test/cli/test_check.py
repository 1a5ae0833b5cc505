"""The commands `check` and `list`."""

import re

import pytest
from support import CONFIG

from observer_nodes import models, observers
from observer_nodes.cli import main


@pytest.fixture
def check(capsys):
    def check(name, *arguments):
        status = main(["check", str(CONFIG / f"{name}.yaml"), *arguments])
        return status, " ".join("".join(capsys.readouterr()).split())

    return check


def figure(text, name):
    return float(re.search(rf"\b{name} = ([-+.e\d]*\d)", text)[1])


def test_the_papers_example_is_explained_with_the_papers_constants(check):
    status, text = check("van_der_pol")
    assert status == 0 and "Warning" not in text
    assert "inputs.seeker reads pose.position.x, pose.position.y from 'pose'" in text
    assert "Rank 2 of 2" in text and "the states within 31" in text
    assert figure(text, "c_f") == pytest.approx(4.4e3, rel=0.02)
    assert text.endswith("Compiled: the observer, the planner 'circle', the simulator.")


def test_a_box_and_a_rate_can_be_given(check):
    status, text = check("van_der_pol", "--box", "x=-1:1", "--box", "y=0:0", "--rate", "30")
    assert status == 0 and figure(text, "c_f") == pytest.approx(2 + 5**0.5, rel=0.01)  # at the origin
    assert "forgetting_rate = 20 is too large for the sample rate" in text and "below 15," in text


def test_it_says_what_takes_motion_and_what_no_sensor_sees(check):
    assert (
        "With seeker constant the rank is 1, and x, y, range_scale cannot all be seen" in check("beacon_search")[1]
    )
    assert "Rank 9 of 12. No sensor sees x; y; z." in check("jackal")[1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--box", "x=1"], "expected name=low:high"),
        (["--box", "xx=0:1"], "--box xx: no such state or input"),
        (["--box", "x=1:0"], "give [low, high]"),
        (["--set", "simulation.inputs.seeker=[cosh(t), t]"], "not a formula"),
        (["--rate", "nan"], "above 0 Hz"),
        (["--set", "sensing.radiuss=1"], "Did you mean 'radius'"),
        (["--set", "simulation.truth.z=1"], "the model has no 'z'"),
        (["--set", "sensors.radio.fields=[range..x]"], "not a field path"),
        (["--set", "inputs.seeker.type=sensor_msgs/msg/Range"], "inputs.seeker.fields is missing"),
    ],
)
def test_a_mistake_anywhere_gives_status_2(check, arguments, message):
    status, text = check("van_der_pol", *arguments)
    assert status == 2 and message in text and "are valid" not in text


def test_the_list_has_every_part_with_a_summary(capsys):
    assert main(["list"]) == 0
    listed = dict(re.findall(r"^  (\w+) +(\w.*)$", capsys.readouterr().out, re.MULTILINE))
    assert listed.keys() == {*observers.available(), *models.built_in("MODELS"), *models.built_in("MEASUREMENTS")}
