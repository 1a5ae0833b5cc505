"""Faults of a channel on the live node, from the folder `cases` beside the recordings."""

import pytest
from ros_observer import Observer

DEGRADED = 5


@pytest.mark.xdist_group("cases")
@pytest.mark.parametrize(
    ("case", "channel", "words"),
    [("gate_lockout", "fix", "'fix' fell silent"), ("held_odometry_dies", "odometry", "'odometry' fell silent")],
)
def test_the_diagnostics_name_the_channel(ros, recordings, case, channel, words):
    folder = recordings / f"../cases/{case}"
    observer = Observer.run(ros, config=folder / "settings.yaml", settings={"use_sim_time": "true"})
    player = ros.command("play", folder / "log", "--rate", 8, "--wait", 200, "--type", "imu=sensor_msgs/msg/Imu")
    ros.until(lambda: words in observer.report(channel).get("message", ""))
    ros.until(lambda: DEGRADED in [belief.data[2] for belief in observer.beliefs])
    assert observer.report(channel)["level"] == 1
    if case == "gate_lockout":
        ros.until(lambda: abs(observer.beliefs[-1].data[4] - 83.96) < 0.5)
    assert player.wait() == 0
