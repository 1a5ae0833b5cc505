"""The topics that carry estimates. One without a subscriber costs nothing but the question."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, Header

from observer_nodes.errors import SettingsError
from observer_nodes.estimator.estimate import Estimate, Legend
from observer_nodes.estimator.odometry import OdometryNumbers
from observer_nodes.estimator.program import Program
from observer_nodes.ros.messages import NUMBER_MARK, STAMP_MARK, BeliefEncoder, Template, optional_class, to_time
from observer_nodes.ros.transforms import Broadcaster, OdomBroadcaster
from observer_nodes.settings.node import NodeSettings

QUEUE = 100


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
    def __init__(self, node: Node, program: Program) -> None:
        settings, legend = program.problem.settings.node, program.legend
        has_position = bool(program.problem.description.position)
        header = Header(stamp=STAMP_MARK, frame_id=settings.frame_id)
        self._topics: list[tuple[Any, Callable[[Estimate], Any]]] = []

        def offer(kind: Any, topic: str, encode: Callable[[Estimate], Any]) -> None:
            self._topics.append((node.create_publisher(kind, topic, QUEUE), encode))

        if has_position:  # first, since control loops wait for it
            offer(Odometry, "~/odometry", OdometryEncoder(legend, settings))
        offer(Float64MultiArray, "~/belief", BeliefEncoder(legend.states, legend.has_covariance))
        size = len(legend.states)
        example = JointState(header=header, name=legend.states, position=[NUMBER_MARK] + [0.0] * (size - 1))
        self._joints = Template(example, size)
        offer(JointState, "~/state", self._encode_joints)
        if state_class := optional_class("observer_nodes/msg/State"):
            self._state = state_class(header=header, names=legend.states)
            offer(state_class, "~/estimate", self._encode_state)
        self._broadcaster = _broadcaster(node, legend.states, settings) if has_position else None

    @property
    def problem(self) -> str:
        return self._broadcaster.problem if self._broadcaster else ""

    def publish(self, estimate: Estimate) -> None:
        for publisher, encode in self._topics:
            if publisher.get_subscription_count():
                publisher.publish(encode(estimate))
        if self._broadcaster:
            self._broadcaster.see(estimate)

    def silence(self) -> None:
        """Send nothing more of the estimates so far."""
        if isinstance(self._broadcaster, OdomBroadcaster):
            self._broadcaster.silence()

    def _encode_joints(self, estimate: Estimate) -> bytes:
        self._joints.numbers[:] = estimate.state
        return self._joints.stamped(estimate.stamp)

    def _encode_state(self, estimate: Estimate) -> Any:
        message, covariance = self._state, estimate.covariance
        message.header.stamp = to_time(estimate.stamp)
        message.status, message.resets = int(estimate.status), estimate.resets
        message.state = estimate.state.tolist()
        message.covariance = [] if covariance is None else covariance.ravel().tolist()
        return message


def _broadcaster(node: Node, names: tuple[str, ...], settings: NodeSettings) -> Broadcaster | None:
    if not settings.publish_tf:
        return None
    frames = [settings.frame_id, settings.child_frame_id, *filter(None, [settings.odom_frame_id])]
    if len(set(frames)) < len(frames) or not all(frames):
        raise SettingsError(
            f"node.frame_id, child_frame_id and odom_frame_id are {frames}: TF needs different names. "
            "Change one, or set node.publish_tf to false."
        )
    if not (message_class := optional_class("tf2_msgs/msg/TFMessage")):
        if settings.odom_frame_id:
            raise SettingsError(f"node.odom_frame_id = {settings.odom_frame_id!r} needs tf2_msgs. Install it.")
        node.get_logger().info("tf2_msgs is not installed, so there is no TF.")
        return None
    if settings.odom_frame_id:
        return OdomBroadcaster(node, message_class, names, settings)
    return Broadcaster(node, message_class, names, (settings.frame_id, settings.child_frame_id))
