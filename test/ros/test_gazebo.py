"""The shipped search in the real Gazebo, through a relay that stands in for ros_gz_bridge."""

import pytest
from support import study

programs = study("gazebo.programs")

pytestmark = pytest.mark.long


def test_the_rover_finds_the_beacon_through_a_pause_and_again_after_a_reset(tmp_path):
    if reason := programs.lack():
        pytest.skip(reason)
    run = programs.trial(1, tmp_path, is_upset=True)
    log = (tmp_path / "log.txt").read_text(errors="replace")
    for search in (run, run["after_reset"]):
        assert search["miss"] is not None and search["miss"] < 0.75 and search["fence_margin"] > 0, log
        assert search["rows"] > 50 and search["rmse"] < 0.3 and search["resets"] == 0, log
        assert search["tracking"] > 0.9 and search["misleading"] <= 0.02, log
    assert run["frames"] == ["rover/base_link/imu", "rover/base_link/navsat"] and not run["has_covariance"]
    assert 0.25 < run["field"] < 0.65  # the Earth's, in gauss
