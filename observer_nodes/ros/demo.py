"""The demo's processes: a simulator, the observers and a sensing node in a DDS domain of their own."""

import contextlib
import importlib
import logging
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from tqdm import tqdm

from observer_nodes.compiler import uncompiled
from observer_nodes.errors import InputError
from observer_nodes.problem import Problem
from observer_nodes.report.trace import Trace, interpolated
from observer_nodes.ros.common import process
from observer_nodes.ros.common.executor import LeanExecutor
from observer_nodes.ros.common.inlets import make_inlets
from observer_nodes.ros.common.messages import decode_belief, from_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.bindings import command_bindings
from observer_nodes.ros.sensing.ports import DrivenPorts
from observer_nodes.ros.simulator.node import CLOCK_START
from observer_nodes.sensing import Belief, is_experiment
from observer_nodes.sensing.base import axes_of
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.settings import Settings
from observer_nodes.simulation.flown import seeker_of

_log = logging.getLogger(__name__)
_LONGEST = 10.0  # s of wall time for the scenario, unless that would take more steps a second than
_FASTEST = 100.0  # this, which is what Python nodes keep up with on a small computer
_FASTEST_COMMANDED = 20.0  # where plant and observer must both get each command within its step
_DOMAINS = range(101, 69, -1)  # from the highest that is safe on every system
_QUEUE = 1000
_QUIET_POLLS, _POLL = 5, 0.05  # the run is over when the simulator has ended, and so many polls bring nothing
_GRACE = 10.0  # s for a node to end before it is killed


def run_nodes(problem: Problem, learnt: Path, arguments: Sequence[str]) -> Trace:
    """Run the scenario over DDS, and return what one more node heard. `arguments` are ROS's, for all nodes.

    An experiment writes its result to `learnt`.
    """
    settings = _paced(problem.settings)
    if is_experiment(settings):
        settings = settings.updated({"sensing.out": str(learnt.absolute())})
    names = ["simulator", "observer", *(name for name in ("navigation", "sensing") if getattr(settings, name))]
    with _own_domain() as domain, process.ros_context(arguments):
        listener, executor = _Listener(problem), LeanExecutor()
        executor.add_node(listener)
        bar = tqdm(total=settings.simulation.duration, unit="s", unit_scale=True, delay=1e-3, disable=None)
        with bar, _processes(names, settings, arguments) as nodes:
            _log.info("Starting the nodes %s on this machine, with ROS_DOMAIN_ID=%d.", ", ".join(names), domain)
            quiet = 0
            while quiet < _QUIET_POLLS:
                heard = len(listener.beliefs)
                executor.spin_once(_POLL)
                if listener.time > bar.n:
                    bar.update(listener.time - bar.n)
                _check(nodes)
                is_over = nodes[0].exitcode == 0 and len(listener.beliefs) == heard and not listener.has_backlog
                quiet = quiet + 1 if is_over else 0
        return listener.trace()


class _Listener(Node):
    def __init__(self, problem: Problem) -> None:
        # Hidden, so that the simulator does not take it for the observer. The clock stamps bare messages.
        super().__init__("_demo", parameter_overrides=[Parameter("use_sim_time", value=True)])
        self._problem, self.time = problem, 0.0
        self.beliefs: list[Belief] = []
        self._truths: dict[int, Sequence[float]] = {}
        self._seeker: list[list[float]] = []
        self.create_subscription(Float64MultiArray, "observer/belief", self._see_belief, _QUEUE)
        self.create_subscription(JointState, "simulator/truth", self._see_truth, _QUEUE)
        self.has_backlog = False  # whether samples wait in an observer that began uncompiled
        self.create_subscription(DiagnosticArray, "/diagnostics", self._see_diagnostics, _QUEUE)
        self._samples: list[tuple[int, str, list[float]]] = []
        self._found_at: float | None = None
        self._seeker_name = seeker_of(problem)
        if self._seeker_name:
            self.create_subscription(PoseStamped, "simulator/vehicle", self._see_vehicle, _QUEUE)
        open_port(self, DrivenPorts.result, problem, self._see_found)
        bindings = {binding.channel: binding for binding in problem.topic_bindings()}
        if is_experiment(problem.settings):  # it gives a type to commands that have none
            commands = command_bindings(problem, experiment_settings(problem.settings))
            bindings |= {each.channel: each for each in commands if each.topic == bindings[each.channel].topic}
        for inlet in make_inlets(self, list(bindings.values()), self._see_sample):
            inlet.open()

    def _see_belief(self, message: Float64MultiArray) -> None:
        self.beliefs.append(decode_belief(message, self._problem.description.state_names))

    def _see_diagnostics(self, message: DiagnosticArray) -> None:
        for fact in (fact for status in message.status for fact in status.values):
            if fact.key == "backlog":
                self.has_backlog = fact.value != "0"

    def _see_truth(self, message: JointState) -> None:
        stamp = from_time(message.header.stamp)
        self._truths[stamp], self.time = message.position, max(self.time, _seconds(stamp))

    def _see_vehicle(self, message: PoseStamped) -> None:
        place, self.time = message.pose.position, _seconds(from_time(message.header.stamp))
        self._seeker.append([self.time, place.x, place.y, place.z])

    def _see_found(self, _: Any) -> None:
        self._found_at = self.time

    def _see_sample(self, stamp: int, channel: str, values: list[float], received: int) -> None:
        self._samples.append((stamp - CLOCK_START, channel, values))

    def trace(self) -> Trace:
        """An estimate without a truth of its own stamp, such as a forecast, is set against an interpolated one."""
        stamps, size = sorted(self._truths), len(self._problem.description.states)
        beliefs = [belief for belief in self.beliefs if stamps and belief.stamp <= stamps[-1]]
        wanted = [belief.stamp for belief in beliefs]
        truth = interpolated(self._problem.description, stamps, [self._truths[s] for s in stamps], wanted)
        estimates = np.reshape([belief.state for belief in beliefs], (-1, size))
        axes = next(
            (axes_of(each) for each in self._problem.description.inputs if each.name == self._seeker_name), 0
        )
        seeker = np.reshape(self._seeker, (-1, 4))[:, : 1 + axes]
        covariances = [np.zeros((size, size)) if each.covariance is None else each.covariance for each in beliefs]
        return Trace(
            self._problem,
            _seconds(np.array(wanted)),
            estimates,
            truth,
            seeker[:, 0],
            seeker[:, 1:],
            self._samples,
            np.reshape(covariances, (-1, size, size)),
            self._found_at,
        )


def _seconds(stamp: Any) -> Any:
    return (stamp - CLOCK_START) * 1e-9


def _paced(settings: Settings) -> Settings:
    """Put the nodes on the simulator's clock, and speed up a long scenario unless the settings set its speed."""
    scenario = settings.simulation
    fastest = _FASTEST_COMMANDED if is_experiment(settings) else _FASTEST
    speed = max(1.0, min(scenario.duration / _LONGEST, fastest / scenario.rate))
    speed = settings.values.get("simulation.real_time_factor", speed)
    starts = ["node.autostart", *["navigation.node.autostart"] * bool(settings.navigation)]
    return settings.updated(
        {"use_sim_time": True, "simulation.real_time_factor": speed} | dict.fromkeys(starts, True)
    )


@contextlib.contextmanager
def _own_domain() -> Iterator[int]:
    """Keep this process and its children off the network, and out of any domain in use on this machine."""
    # A domain's first participant listens at 7410 + 250 · id. DDS leaves the port before that unused,
    # so holding it tells other demos that the domain is taken.
    for domain in _DOMAINS:
        with socket.socket(type=socket.SOCK_DGRAM) as claim:
            try:
                claim.bind(("127.0.0.1", 7409 + 250 * domain))
                with socket.socket(type=socket.SOCK_DGRAM) as probe:
                    probe.bind(("127.0.0.1", 7410 + 250 * domain))
            except OSError:
                continue
            if os.environ.get("ROS_DOMAIN_ID") == str(domain):
                continue
            for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
                os.environ.pop(name, None)
            os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
            if os.environ.get("ROS_DISTRO") == "humble":
                os.environ["ROS_LOCALHOST_ONLY"] = "1"
            yield domain
            return
    raise InputError(f"DDS domains {min(_DOMAINS)} to {max(_DOMAINS)} are all in use, or there is no loopback.")


@contextlib.contextmanager
def _processes(names: Sequence[str], settings: Settings, arguments: Sequence[str]) -> Iterator[list[Any]]:
    """Run each node in a process that ends with the block, however that ends."""
    spawn = multiprocessing.get_context("spawn")
    nodes = [spawn.Process(target=_serve, args=(name, settings, arguments), name=name) for name in names]
    # Children inherit an ignored Ctrl-C, which spares the user their tracebacks while they import.
    before = signal.signal(signal.SIGINT, signal.SIG_IGN), signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for node in nodes:
            node.start()
        signal.signal(signal.SIGINT, signal.default_int_handler)
        yield nodes
    finally:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        started = [node for node in nodes if node.pid]
        for node in started:
            node.terminate()
        for node in started:
            node.join(_GRACE)
            node.kill()
        signal.signal(signal.SIGINT, before[0])
        signal.signal(signal.SIGTERM, before[1])


def _serve(name: str, settings: Settings, arguments: Sequence[str]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    if settings.sensing:  # estimates that come late would steer the vehicle elsewhere
        os.environ.setdefault(uncompiled.VARIABLE, "0")
    sys.exit(importlib.import_module(f"observer_nodes.ros.{name}_node").main(arguments, settings))


def _end_with_parent() -> None:
    """Even `kill -9` of the demo leaves no node behind."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)


def _check(nodes: Sequence[Any]) -> None:
    """Only the simulator, which is the first, may end by itself."""
    for node in nodes:
        if node.exitcode or (node.exitcode == 0 and node is not nodes[0]):
            raise InputError(
                f"The {node.name} node ended early, with status {node.exitcode}. See its output above."
            )
