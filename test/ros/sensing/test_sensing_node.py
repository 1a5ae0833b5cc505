"""The sensing node against a vehicle, an observer and a clock that the test plays."""

import math

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from hypothesis import given
from hypothesis import strategies as st
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from std_msgs.msg import Float64MultiArray, Header, MultiArrayDimension
from std_srvs.srv import SetBool
from support import CONFIG, SECOND, shipped
from trajectory_msgs.msg import MultiDOFJointTrajectory
from visualization_msgs.msg import MarkerArray

from observer_nodes import Status
from observer_nodes.ros.common.messages import from_time, to_time
from observer_nodes.ros.sensing.markers import markers
from observer_nodes.sensing import Belief
from observer_nodes.sensing.goal import Subject

pytestmark = pytest.mark.xdist_group("closed_loop")
PERIOD = SECOND // 20
HEADING = Rotation.from_euler("z", 2.0).as_quat()


def xyz(vector):
    return np.array([vector.x, vector.y, vector.z])


def xyzw(rotation):
    return [*xyz(rotation), rotation.w]


class Flight:
    """The vehicle is wherever the last setpoint said."""

    def __init__(self, ros, name, target, *parameters, remaps=()):
        self.ros, self.target, self.now = ros, target, 100 * SECOND
        self.position = np.array([1.0, 2.0, 12.0])
        self.setpoints = ros.listen(PoseStamped, "/sensing/setpoint")
        self.trajectories = ros.listen(MultiDOFJointTrajectory, "/sensing/trajectory")
        self._reports = ros.listen(DiagnosticArray, "/diagnostics")
        values = [f"config:={CONFIG / name}.yaml", "use_sim_time:=true", "sensing.rate:=20", *parameters]
        arguments = [part for value in values for part in ("-p", value)] + [
            f for each in remaps for f in ("-r", each)
        ]
        self.process = ros.python("-m", "observer_nodes.ros.sensing_node", "--ros-args", *arguments)
        self._clock, self._pose = ros.publisher(Clock, "/clock"), ros.publisher(PoseStamped, "/pose")
        self._belief = ros.publisher(Float64MultiArray, "/observer/belief")

    def step(self, pose=True, belief=True, names=None):
        self.now += PERIOD
        if pose:
            message = PoseStamped(header=Header(stamp=to_time(self.now), frame_id="field"))
            position, rotation = message.pose.position, message.pose.orientation
            position.x, position.y, position.z = self.position.tolist()
            rotation.x, rotation.y, rotation.z, rotation.w = HEADING.tolist()
            self._pose.publish(message)
        if belief:
            head, size = [*divmod(self.now, SECOND), Status.TRACKING, 0], len(self.target)
            message = Float64MultiArray(data=[*map(float, head), *self.target, *np.eye(size).ravel().tolist()])
            message.layout.dim = [MultiArrayDimension(), MultiArrayDimension(label=names or ",".join("xyz"[:size]))]
            self._belief.publish(message)
        self._clock.publish(Clock(clock=to_time(self.now)))
        if self.setpoints:
            self.position = xyz(self.setpoints[-1].pose.position)

    def until(self, condition, **options):
        return self.ros.until(condition, lambda: self.step(**options))

    def until_reports(self, reason, **options):
        def latest():
            status = self._reports and self._reports[-1].status[0]
            return status and {each.key: each.value for each in status.values}["reason"] == reason and status

        self._reports.clear()
        return self.until(latest, **options)

    @property
    def speed(self):
        return np.linalg.norm(xyz(self.trajectories[-1].points[0].velocities[0].linear)) if self.trajectories else 0


def test_it_flies_within_its_limits_and_holds_when_it_must(ros):
    limits = shipped("active_search").sensing
    paths, shown = ros.listen(Path, "/sensing/path"), ros.listen(MarkerArray, "/sensing/markers")
    flight = Flight(ros, "active_search", [30.0, 10.0, 0.0])
    assert flight.until_reports("no pose", pose=False).level == DiagnosticStatus.WARN
    assert not flight.setpoints
    assert flight.until_reports("").level == DiagnosticStatus.OK
    flight.until(lambda: flight.speed > 1 and paths and shown)

    assert math.dist(xyz(flight.setpoints[0].pose.position), [1, 2, 12]) < 0.05
    trajectory, setpoint = flight.trajectories[0], flight.setpoints[0]
    times = [from_time(point.time_from_start) for point in trajectory.points]
    assert times[0] == 0 < min(np.diff(times))
    assert from_time(trajectory.header.stamp) == from_time(setpoint.header.stamp) + PERIOD
    assert xyz(trajectory.points[0].transforms[0].translation) == pytest.approx(xyz(setpoint.pose.position))
    assert {trajectory.header.frame_id, setpoint.header.frame_id, paths[-1].header.frame_id} == {"field"}
    assert len(paths[-1].poses) == len(times)
    assert xyz(shown[-1].markers[0].pose.position) == pytest.approx(flight.target)

    for reason, level, silence in [
        ("stale estimate", DiagnosticStatus.WARN, {"belief": False}),
        ("stale pose", DiagnosticStatus.ERROR, {"pose": False}),
    ]:
        assert flight.until_reports(reason, **silence).level == level
        flight.until(lambda: flight.speed == 0, **silence)
        flight.until(lambda: flight.speed > 1)
    assert ros.call(SetBool, "/sensing/enable", data=False).success
    flight.until_reports("disabled")
    flight.until(lambda: flight.speed == 0)
    assert ros.call(SetBool, "/sensing/enable", data=True).success
    flight.until(lambda: flight.speed > 1)

    status = flight.until_reports("stale estimate", names="a,b,c")
    assert status.level == DiagnosticStatus.ERROR
    assert "same settings" in status.message
    points = [point for trajectory in flight.trajectories for point in trajectory.points]
    assert max(np.linalg.norm(xyz(point.velocities[0].linear)) for point in points) <= limits["max_speed"] + 1e-9
    assert min(point.transforms[0].translation.z for point in points) >= limits["fence"]["z"][0]
    assert flight.process.stop() == 0


def sent_by_mavros(messages):
    """Return the times and points that MAVROS's setpoint_trajectory plugin sends, for messages a period apart.

    It waits for the first point's `time_from_start`, and after sending any point, for that point's. A new message
    drops what is left of the last.
    """
    sent = []
    for number, message in enumerate(messages):
        now = number * PERIOD + from_time(message.points[0].time_from_start)
        for point in message.points:
            if now < (number + 1) * PERIOD or message is messages[-1]:
                sent.append((now, point))
            now += from_time(point.time_from_start)
    return sent


@pytest.mark.parametrize("output", ["command", "trajectory"])
def test_mavros_flies_each_setpoint_once_with_its_velocity_and_stops_when_the_node_does(ros, output):
    topic = "/mavros/setpoint_trajectory/local"
    messages = ros.listen(MultiDOFJointTrajectory, topic)
    flight = Flight(ros, "active_search", [30.0, 10.0, 0.0], remaps=[f"~/{output}:={topic}"])
    ros.until(lambda: ros.node.count_publishers(topic), lambda: flight.step(pose=False))
    flight.until(
        lambda: len(messages) > 30 and np.linalg.norm(xyz(messages[-1].points[0].velocities[0].linear)) > 2
    )
    assert flight.process.stop() == 0
    ros.until(lambda: not xyz(messages[-1].points[0].velocities[0].linear).any())

    times, points = zip(*sent_by_mavros(messages), strict=True)
    assert list(times) == [number * PERIOD + SECOND // 500 for number in range(len(messages))]  # 0 would spin
    due = {from_time(each.header.stamp) + PERIOD: xyz(each.pose.position) for each in flight.setpoints}
    pairs = [
        (due.get(from_time(m.header.stamp)), xyz(p.transforms[0].translation))
        for m, p in zip(messages, points, strict=True)
    ]
    assert sum(wanted is not None and np.array_equal(wanted, flown) for wanted, flown in pairs) >= len(pairs) - 5


def test_a_found_target_is_latched_and_the_vehicle_holds(ros):
    flight = Flight(ros, "active_search", [30.0, 10.0, 0.0], "sensing.accuracy:=3.1")
    assert flight.until_reports("found").level == DiagnosticStatus.OK
    found = ros.listen(
        PoseWithCovarianceStamped,
        "/sensing/found",
        QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL),
    )
    flight.until(lambda: found and flight.speed == 0)
    assert (found[0].header.frame_id, xyz(found[0].pose.pose.position).tolist()) == ("field", flight.target)
    np.testing.assert_array_equal(found[0].pose.covariance.reshape(6, 6)[:3, :3], np.eye(3))


def test_a_planar_seeker_keeps_its_altitude_and_heading(ros):
    flight = Flight(ros, "van_der_pol", [4.0, -3.0])
    flight.until_reports("")
    count = len(flight.setpoints)
    flight.until(lambda: len(flight.setpoints) > count + 5)
    assert math.dist(xyz(flight.setpoints[-1].pose.position)[:2], flight.target) == pytest.approx(15.0)
    for setpoint in flight.setpoints:
        assert setpoint.pose.position.z == 12.0
        assert xyzw(setpoint.pose.orientation) == pytest.approx(HEADING)


def test_settings_without_a_planner_are_refused(ros):
    node = ros.python("-m", "observer_nodes.ros.sensing_node", "--ros-args", "-p", f"config:={CONFIG}/uwb_tag.yaml")
    assert node.wait() == 2
    assert "sensing.type is missing" in node.output


@given(st.lists(st.sampled_from([0.0, 1.0, -1.0]) | st.floats(-3, 3), min_size=9, max_size=9))
def test_the_ellipsoid_is_three_sigma_of_the_covariance(numbers):
    root = np.reshape(numbers, (3, 3))
    covariance = root @ root.T + 0.01 * np.eye(3)
    full = np.eye(4)
    full[1:, 1:] = covariance
    belief = Belief(0, np.array([9.0, 1.0, 2.0, 3.0]), full, Status.TRACKING)
    _, ellipsoid = markers(Header(), belief, [Subject("target", [1, 2, 3], np.ones(3), True)]).markers
    axes = Rotation.from_quat(xyzw(ellipsoid.pose.orientation)).as_matrix() * xyz(ellipsoid.scale) / 6
    np.testing.assert_allclose(axes @ axes.T, covariance, atol=1e-9)
    assert xyz(ellipsoid.pose.position).tolist() == [1, 2, 3]


def test_the_rviz_file_shows_topics_that_the_nodes_publish(ros):
    displays = yaml.safe_load((CONFIG / "active_search.rviz").read_text())["Visualization Manager"]["Displays"]
    for node in ("simulator", "sensing"):
        ros.python(
            "-m", f"observer_nodes.ros.{node}_node", "--ros-args", "-p", f"config:={CONFIG}/active_search.yaml"
        )
    for display in (display for display in displays if "Topic" in display):
        publishers = ros.until(
            lambda display=display: ros.node.get_publishers_info_by_topic(display["Topic"]["Value"])
        )
        assert publishers[0].topic_type.split("/")[-1].removesuffix("Stamped") == display["Class"].split("/")[-1]
