"""A long command tells a CI log that it is at work, and a short one says nothing."""

import pytest
from wanderer import command, write_config, write_log

from observer_nodes import progress

pytestmark = pytest.mark.xdist_group("wanderer")


@pytest.mark.parametrize(("period", "is_shown"), [(1e-9, True), (1e9, False)])
@pytest.mark.parametrize(
    ("arguments", "start"),
    [
        (["simulate", "--runs", 2], "simulating: 2 of 2 runs in "),
        (["compare", "log", "--observers", "ekf"], "running: 1 of 1 runs in "),
        (["tune", "log"], "tuning: 1 settings in "),
    ],
)
def test_without_a_terminal_it_comes_as_plain_lines(
    tmp_path, monkeypatch, capsys, arguments, start, period, is_shown
):
    monkeypatch.chdir(write_log(tmp_path / "log").parent)
    monkeypatch.setattr(progress, "_LINE_PERIOD", period)
    assert command(arguments[0], write_config(tmp_path), *arguments[1:], "--jobs", 1) == 0
    out, err = capsys.readouterr()
    assert any(line.startswith(start) for line in err.split("\n")) == is_shown
    assert "\r" not in err and start not in out
