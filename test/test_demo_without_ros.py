"""Where rclpy is absent, the demo runs the same loop without nodes."""

import importlib.util

import pytest

from observer_nodes.cli import main


@pytest.mark.xdist_group("closed_loop")
def test_the_demo_runs_without_nodes_and_says_so(tmp_path, capsys, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(
        importlib.util, "find_spec", lambda name, *rest: None if name == "rclpy" else find(name, *rest)
    )
    assert main(["demo", "--out", str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert "without nodes" in said
    assert "It has stayed below" in said
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    assert not (tmp_path / "demo.gif").exists(), "an animation would slow the plain demo"
    assert (tmp_path / "report.html").exists()
