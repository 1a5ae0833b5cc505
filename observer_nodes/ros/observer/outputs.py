"""The topics that carry estimates. One without a subscriber costs nothing but the question."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from observer_nodes.errors import SettingsError
from observer_nodes.estimator.estimate import Estimate, Legend
from observer_nodes.estimator.odometry import OdometryNumbers
from observer_nodes.estimator.program import Program
from observer_nodes.problem import Problem
from observer_nodes.ros.common.frames import FrameListener
from observer_nodes.ros.common.interfaces import ObserverPorts
from observer_nodes.ros.common.messages import NUMBER_MARK, STAMP_MARK, BeliefEncoder, Template, to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.observer.fixes import FixEncoder
from observer_nodes.ros.observer.transforms import Broadcaster, OdomBroadcaster
from observer_nodes.settings.node import NodeSettings


class OdometryEncoder:
    """Turns estimates into serialised messages."""

    def __init__(self, legend: Legend, settings: NodeSettings) -> None:
        example = Odometry(child_frame_id=settings.child_frame_id)
        example.header.stamp, example.header.frame_id = STAMP_MARK, settings.frame_id
        example.pose.pose.position.x, example.pose.pose.orientation.w = NUMBER_MARK, 1.0
        self._template, self._numbers = Template(example, OdometryNumbers.SIZE), OdometryNumbers(legend)

    def __call__(self, estimate: Estimate) -> bytes:
        self._numbers.fill(estimate, self._template.numbers)
        return self._template.stamped(estimate.stamp)


class Outputs:
    def __init__(self, node: Node, program: Program, listener: FrameListener) -> None:
        problem, legend = program.problem, program.legend
        settings, size = problem.settings.node, len(legend.states)
        header = Header(stamp=STAMP_MARK, frame_id=settings.frame_id)
        self._topics: list[tuple[Any, Callable[[Estimate], Any]]] = []
        # Odometry is first, since control loops wait for it.
        if odometry := open_port(node, ObserverPorts.odometry, problem, name=settings.odometry_topic):
            self._topics.append((odometry, OdometryEncoder(legend, settings)))
        if fix := open_port(node, ObserverPorts.fix, problem):
            self._topics.append((fix, FixEncoder(problem, listener.frames)))
        belief = BeliefEncoder(legend.states, legend.has_covariance)
        self._topics.append((open_port(node, ObserverPorts.belief, problem), belief))
        example = JointState(header=header, name=legend.states, position=[NUMBER_MARK] + [0.0] * (size - 1))
        self._joints = Template(example, size)
        self._topics.append((open_port(node, ObserverPorts.state, problem), self._encode_joints))
        if derived := open_port(node, ObserverPorts.outputs, problem):
            names = [*legend.outputs, *(f"std_{name}" for name in legend.outputs if legend.has_covariance)]
            example = JointState(header=header, name=names, position=[NUMBER_MARK] + [0.0] * (len(names) - 1))
            self._derived = Template(example, len(names))
            self._topics.append((derived, self._encode_outputs))
        if named := open_port(node, ObserverPorts.estimate, problem):
            self._state = named.msg_type(header=header, names=legend.states)
            self._topics.append((named, self._encode_state))
        self._broadcaster = _broadcaster(node, problem, listener)

    @property
    def problem(self) -> str:
        return self._broadcaster.problem if self._broadcaster else ""

    def add(self, publisher: Any, encode: Callable[[Estimate], Any]) -> None:
        """`encode` gives an estimate's message, or None."""
        self._topics.append((publisher, encode))

    def publish(self, estimate: Estimate) -> None:
        for publisher, encode in self._topics:
            if publisher.get_subscription_count() and (message := encode(estimate)) is not None:
                publisher.publish(message)
        if self._broadcaster:
            self._broadcaster.see(estimate)

    def silence(self) -> None:
        """Send nothing more of the estimates so far."""
        if isinstance(self._broadcaster, OdomBroadcaster):
            self._broadcaster.silence()

    def _encode_joints(self, estimate: Estimate) -> bytes:
        self._joints.numbers[:] = estimate.state
        return self._joints.stamped(estimate.stamp)

    def _encode_outputs(self, estimate: Estimate) -> bytes:
        covariance = estimate.output_covariance
        stds = [] if covariance is None else covariance.diagonal().clip(0.0) ** 0.5
        self._derived.numbers[:] = [*estimate.outputs.values(), *stds]
        return self._derived.stamped(estimate.stamp)

    def _encode_state(self, estimate: Estimate) -> Any:
        message, covariance = self._state, estimate.covariance
        message.header.stamp = to_time(estimate.stamp)
        message.status, message.resets = int(estimate.status), estimate.resets
        message.state = estimate.state.tolist()
        message.covariance = [] if covariance is None else covariance.ravel().tolist()
        return message


def _broadcaster(node: Node, problem: Problem, listener: FrameListener) -> Broadcaster | None:
    if not ObserverPorts.tf.is_wanted(problem):
        return None
    settings = problem.settings.node
    frames = [settings.frame_id, settings.child_frame_id, *filter(None, [settings.odom_frame_id])]
    if len(set(frames)) < len(frames) or not all(frames):
        raise SettingsError(
            f"node.frame_id, child_frame_id and odom_frame_id are {frames}: TF needs different names. "
            "Change one, or set node.publish_tf to false."
        )
    if not (publisher := open_port(node, ObserverPorts.tf, problem)):
        if settings.odom_frame_id:
            raise SettingsError(f"node.odom_frame_id = {settings.odom_frame_id!r} needs tf2_msgs. Install it.")
        node.get_logger().info("tf2_msgs is not installed, so there is no TF.")
        return None
    if settings.odom_frame_id:
        return OdomBroadcaster(listener, publisher, problem)
    return Broadcaster(publisher, problem, settings.child_frame_id)
