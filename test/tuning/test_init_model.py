"""`init --model`: a user's own inputs and measurements are found in a recording."""

import numpy as np
import pytest
from wanderer import command, write_csv

from observer_nodes import load_settings

TANK = """\
from observer_nodes import Model

model = Model("tank")
h, heat = model.states("h heat")
model.dynamics({h: model.input("pump") - h, heat: 0})
model.measurement("level", h)
model.measurement("thermometer", heat + model.input("ambient"))
"""
TIMES = 1.7e9 + 5.0 * np.arange(2000)
NOISE = np.random.default_rng(0).normal(0, 0.002, 2000)


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tank.py").write_text(TANK)

    def init(*arguments, **topics):
        for topic, columns in topics.items():
            write_csv(tmp_path / "log" / f"{topic}.csv", stamp=TIMES, **dict.fromkeys(columns.split(), NOISE))
        status = command("init", "log", "--model", "tank.py:model", "--out", "out/tank.yaml", *arguments)
        return load_settings("out/tank.yaml") if status == 0 else capsys.readouterr().err

    return init


def places(settings):
    return {name: (channel.topic, *channel.fields) for name, channel in settings.channels.items()}


def test_channels_are_found_by_field_or_topic_and_a_slow_log_gets_longer_limits(init):
    settings = init(main_pump="volts", rig="Tank_Level flow", truth="level h")
    assert places(settings) == {"pump": ("main_pump", "volts"), "level": ("rig", "Tank_Level")}
    assert settings.sensors["level"].std == pytest.approx([3 * 0.002], rel=0.1)
    assert settings.model == {"type": "../tank.py:model"}
    limits = settings.estimator
    assert (limits.excitation_window, limits.coast_after, limits.coast_limit) == (200, 20, 100)


def test_bind_places_what_has_another_name(init):
    binds = "--bind", "pump=drive", "--bind", "thermometer=/rig:b", "--bind", "ambient=rig:a"
    assert places(init(*binds, drive="data", rig="a b")) == {
        "pump": ("drive", "data"),
        "ambient": ("rig", "a"),
        "thermometer": ("rig", "b"),
    }


@pytest.mark.parametrize(
    ("arguments", "topics", "message"),
    [
        ([], {"rig": "a"}, "--bind level=TOPIC:FIELD"),
        ([], {"rig": "level"}, "--bind pump=TOPIC:FIELD"),
        ([], {"a": "level pump", "b": "level"}, "--bind level=a:level or --bind level=b:level"),
        (["--bind", "levle=rig"], {"rig": "a"}, "Did you mean 'level'"),
        (["--bind", "level=rigg"], {"rig": "a"}, "Did you mean 'rig'"),
        (["--bind", "level=rig"], {"rig": "a b"}, "give 1 field(s) after a colon. It has: a, b."),
        (["--bind", "level"], {"rig": "a"}, "expected NAME=TOPIC"),
    ],
)
def test_what_is_unclear_is_asked_for(init, arguments, topics, message):
    assert message in init(*arguments, **topics)
