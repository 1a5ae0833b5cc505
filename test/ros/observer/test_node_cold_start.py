"""On a cold cache the node starts uncompiled, keeps what it cannot do yet, and ends as a warm one."""

import signal

import numpy as np
import pytest
from cold_start import cold_start, compilers, is_running
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from ros_observer import TRACKER, Observer, expected, set_parameter, track
from std_srvs.srv import Trigger
from support import feed

from observer_nodes import Estimator

# A node whose uncompiled step at x = 0.5 lasts until the file `go` is there. Its first argument is the bound.
SLOW = """
import os, sys, time
from observer_nodes.estimator.early_start import EarlyStart
from observer_nodes.ros.observer import backlog, node
run, backlog.LIMIT = EarlyStart.run, int(sys.argv.pop(1))
def slowly(self, memories, inbox, *rest):
    while inbox["channel"][0] >= 0 and inbox["values"][0, 0] == 0.5 and not os.path.exists("go"):
        time.sleep(0.01)
    return run(self, memories, inbox, *rest)
EarlyStart.run = slowly
sys.exit(node.main())
"""


@pytest.fixture
def finish(tmp_path):
    Estimator(TRACKER)
    with cold_start(tmp_path / "cache") as finish:
        yield finish


def stalled(ros, limit):
    """A node that has answered five samples, and is busy with the sixth."""
    observer = Observer(ros, ros.python("-c", SLOW, limit, "--ros-args", "-p", f"config:={TRACKER}")).ready()
    observer.send(track(range(6)), answers=5)
    observer.until_counts("estimate", backlog=1)
    return observer


def set_state(ros, **values):
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
    return ros.call(SetParametersAtomically, "/observer/set_state", parameters=parameters).result


def test_it_publishes_before_the_compile_ends_and_exactly_after_it(ros, finish):
    observer, samples = Observer.run(ros), track(range(40))
    observer.send(samples[:20])
    assert observer.fresh_report("estimate")["compiling"] == "True"
    finish()
    observer.until_counts("estimate", compiling="False")
    observer.send(samples[20:])
    states = [estimate.state for estimate in expected(samples)]
    np.testing.assert_allclose(observer.states[:20], states[:20], rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(observer.states[20:], states[20:])
    assert not compilers(observer.process.popen.pid)


def test_samples_and_commands_wait_in_their_order_and_the_diagnostics_say_so(ros, finish):
    observer, samples = stalled(ros, 1000), track(range(260))
    for first in range(6, 206, 50):  # in all, twice what the subscription's queue holds
        observer.send(samples[first : first + 50], answers=0)
        observer.until_counts("estimate", backlog=first + 45)
    assert set_parameter(ros, "sensors.fix.std", 0.4).successful and set_state(ros, x=7.0).successful
    assert not set_parameter(ros, "sensors.fix.std", -1.0).successful and not set_state(ros, z=7.0).successful
    observer.send(samples[206:], answers=0)
    assert observer.until_says("estimate", "255 samples wait, of at most 1000")["level"] == 1

    finish()
    ros.until(lambda: not compilers(observer.process.popen.pid))
    (ros.folder / "go").touch()
    ros.until(lambda: len(observer.beliefs) == len(samples) and "no sample waiting" in observer.process.output)
    warm = Estimator(TRACKER)
    estimates = feed(warm, [(stamp, "fix", xy) for stamp, xy in samples[:206]])
    warm.retune({"sensors.fix.std": 0.4})
    warm.set_state({"x": 7.0})
    estimates += feed(warm, [(stamp, "fix", xy) for stamp, xy in samples[206:]])
    np.testing.assert_array_equal(observer.states[5:], [estimate.state for estimate in estimates[5:]])
    assert "late" not in observer.until_counts("estimate", backlog=0)["message"]


def test_samples_beyond_the_bound_are_counted_and_a_reset_drops_the_rest(ros, finish):
    observer = stalled(ros, 10)
    observer.send(track(range(6, 36)), answers=0)
    assert "waiting for the compile" in observer.until_counts("fix", backlog_full=20)["message"]
    (ros.folder / "go").touch()
    assert ros.call(Trigger, "/observer/reset").success
    ros.until(lambda: (report := observer.report("fix"))["used"] + report["restart"] == 16)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_the_compile_ends_with_the_node(ros, finish, number):
    observer = Observer.run(ros)
    (child,) = ros.until(lambda: compilers(observer.process.popen.pid))
    assert observer.process.stop(number) == (0 if number == signal.SIGINT else -number)
    ros.until(lambda: not is_running(child))
    assert "Traceback" not in observer.process.output


def test_forecasts_and_snapshots_go_on_uncompiled(ros, finish, tmp_path):
    observer = Observer.run(
        ros, settings={"node.rate": 20, "node.snapshot": tmp_path / "state.json", "node.snapshot_period": 0.2}
    )
    now = observer.clock
    observer.send(samples := track(range(5), now - 10**9), answers=0)
    observer.until_counts("fix", used=5)
    ros.until(lambda: observer.beliefs and observer.stamps[-1] > now and (tmp_path / "state.json").exists())
    assert observer.process.stop() == 0
    finish()
    restored = Estimator(TRACKER)
    restored.restore(tmp_path / "state.json")
    np.testing.assert_allclose(restored.estimate().state, expected(samples)[-1].state, rtol=1e-9)
