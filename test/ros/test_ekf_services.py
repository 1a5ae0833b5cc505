"""robot_localization's services, called with its own types where those are installed."""

import math

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import AccelWithCovarianceStamped, Point, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from pyproj import Geod
from sensor_msgs.msg import Imu, NavSatFix
from std_srvs.srv import Empty
from support import SECOND, study

from observer_nodes.ros.common.messages import from_time

pytestmark = pytest.mark.xdist_group("ekf_services")

fuse, EARTH = study("robot_localization.situations").fuse, Geod(ellps="WGS84")
HOME = (11.4, 45.0)  # longitude and latitude
RELATIVE = fuse("odom0", "wheels", "x y yaw vx vy wz", relative=True)
OUTDOORS = fuse("odom0", "wheels", "vx vy") | fuse("imu0", "imu", "wz") | fuse("odom1", "odometry/gps", "x y")


@pytest.fixture
def types():
    return pytest.importorskip("robot_localization.srv", reason="robot_localization is not installed")


class Robot:
    """It drives along a circle, or straight on, from `HOME`. Its antenna is at its origin."""

    def __init__(self, ros, parameters, navsat=None, heading=0.0, turn=0.0):
        nodes = {"ekf": parameters | {"two_d_mode": True}} | ({"navsat": navsat} if navsat else {})
        (path := ros.folder / "ekf.yaml").write_text(
            yaml.safe_dump({k: {"ros__parameters": v} for k, v in nodes.items()})
        )
        self.process = ros.python("-m", "observer_nodes.ros.ekf_node", "--ros-args", "-p", f"config:={path}")
        self.ros, self.estimates = ros, ros.listen(Odometry, "/odometry/filtered")
        kinds = {"wheels": Odometry, "imu": Imu, "gps/fix": NavSatFix}
        self._publishers = [ros.node.create_publisher(kind, topic, 100) for topic, kind in kinds.items()]
        self.place, self.heading, self.speed, self.turn, self.has_fix, self._last = 0j, heading, 0.0, turn, False, 0

    def until(self, condition):
        return self.ros.until(condition, self._step)

    def go_on(self, seconds):
        """Return the estimate's position and yaw after so long."""
        end = self.ros.node.get_clock().now().nanoseconds + seconds * SECOND
        self.until(lambda: self.estimates and from_time(self.estimates[-1].header.stamp) > end)
        pose = self.estimates[-1].pose.pose
        return complex(pose.position.x, pose.position.y), 2 * math.atan2(pose.orientation.z, pose.orientation.w)

    def drive(self, seconds):
        """Return where the estimate is when the robot has stopped again."""
        self.speed = 1.0
        self.go_on(seconds)
        self.speed = 0.0
        return self.go_on(1.0)

    def _step(self):
        now = self.ros.node.get_clock().now()
        step, self._last = (now.nanoseconds - (self._last or now.nanoseconds)) / SECOND, now.nanoseconds
        self.heading += self.turn * self.speed * step
        self.place += self.speed * step * np.exp(1j * self.heading)
        wheels, imu, fix = messages = Odometry(), Imu(), NavSatFix(altitude=300.0)
        wheels.twist.twist.linear.x = self.speed
        wheels.twist.twist.angular.z = imu.angular_velocity.z = self.turn * self.speed
        wheels.pose.pose.position = Point(x=self.place.real + 7, y=self.place.imag)
        for turn in (wheels.pose.pose.orientation, imu.orientation):
            turn.z, turn.w = math.sin(self.heading / 2), math.cos(self.heading / 2)
        fix.longitude, fix.latitude = on_earth(self.place)
        fix.position_covariance, fix.position_covariance_type = np.eye(3).ravel() * 0.01, 2
        for publisher, message in list(zip(self._publishers, messages, strict=True))[: 2 + self.has_fix]:
            message.header.stamp = now.to_msg()
            publisher.publish(message)


def on_earth(place):
    return EARTH.fwd(*HOME, 90 - np.angle(place, deg=True), abs(place))[:2]


def from_ll(ros, types, place):
    request = types.FromLL.Request()
    request.ll_point.longitude, request.ll_point.latitude = on_earth(place)
    point = ros.call(types.FromLL, "/fromLL", ll_point=request.ll_point).map_point
    return complex(point.x, point.y)


@pytest.mark.parametrize("way", ["topic", "service"])
def test_relative_poses_go_on_from_set_pose(ros, request, way):
    types = way == "service" and request.getfixturevalue("types")
    robot = Robot(ros, RELATIVE, heading=0.4)
    robot.go_on(0.5)
    robot.drive(1.0)
    pose = PoseWithCovarianceStamped()
    pose.pose.pose.position = Point(x=20.0, y=-5.0)
    pose.pose.pose.orientation.z = pose.pose.pose.orientation.w = math.sqrt(0.5)
    if types:
        ros.call(types.SetPose, "/set_pose", pose=pose)
    else:
        ros.publisher(PoseWithCovarianceStamped, "/set_pose").publish(pose)
    robot.until(lambda: "The state is set" in robot.process.output)
    robot.go_on(0.5)
    before = robot.place
    place, yaw = robot.drive(1.0)
    assert (place, yaw) == pytest.approx((20 - 5j + 1j * abs(robot.place - before), math.pi / 2), abs=0.05)


def test_enable_starts_it_and_it_publishes_the_acceleration_and_dates_tf_ahead(ros):
    robot = Robot(ros, RELATIVE | {"disabled_at_startup": True, "transform_time_offset": 0.25}, turn=0.5)
    pushes = ros.listen(AccelWithCovarianceStamped, "/accel/filtered")
    ros.until(lambda: ros.node.count_publishers("/accel/filtered"))
    assert not ros.node.count_subscribers("/wheels")
    ros.call(Empty, "/enable")
    robot.speed = 1.0
    robot.go_on(4.0)
    accel = pushes[-1].accel.accel
    assert (accel.linear.x, accel.linear.y, accel.angular.z) == pytest.approx((0, 0.5, 0), abs=0.1)
    assert pushes[-1].header.frame_id == "base_link" and pushes[-1].accel.covariance[0] > 0

    heard = ros.listen(pytest.importorskip("tf2_msgs.msg", reason="tf2_msgs is not installed").TFMessage, "/tf")
    robot.until(lambda: heard)
    robot.go_on(0.3)
    stamps = {from_time(each.header.stamp) for each in robot.estimates}
    assert from_time(heard[0].transforms[0].header.stamp) - SECOND // 4 in stamps


def test_toggle_holds_the_pose_and_goes_on_from_it(ros, types):
    robot = Robot(ros, OUTDOORS, {"yaw_offset": 0.0})
    robot.go_on(1.5)
    held, _ = robot.drive(1.0)
    assert [ros.call(types.ToggleFilterProcessing, "/toggle", on=False).status for _ in "12"] == [True, False]
    robot.speed = 1.0
    assert robot.go_on(2.0)[0] == pytest.approx(held, abs=0.05)
    assert ros.call(types.ToggleFilterProcessing, "/toggle", on=True).status
    robot.go_on(0.0)
    start, before = robot.go_on(0.2)[0], robot.place
    assert abs(start - held) < 0.6
    assert robot.drive(1.0)[0] - start == pytest.approx(robot.place - before, abs=0.25)


def test_a_late_fix_places_the_map_without_a_jump(ros):
    robot = Robot(ros, OUTDOORS, {"yaw_offset": 0.0}, heading=1.0)
    fixes = ros.listen(NavSatFix, "/gps/filtered")
    robot.go_on(1.5)
    before, _ = robot.drive(3.0)
    assert before == pytest.approx(robot.place, abs=0.3) and not fixes
    robot.has_fix = True
    assert robot.go_on(1.0)[0] == pytest.approx(before, abs=0.05)
    assert (fixes[-1].longitude, fixes[-1].latitude) == pytest.approx(on_earth(robot.place), abs=1e-6)
    assert robot.process.output.index("`node.origin: start_pose`") < robot.process.output.index("gps/fix")


def test_waypoints_are_converted_both_ways_about_the_first_fix_and_about_a_new_datum(ros, types):
    robot, waypoint = Robot(ros, OUTDOORS, {"yaw_offset": 0.0}, heading=1.0), 300 - 400j
    robot.go_on(1.5)
    assert np.isnan(from_ll(ros, types, waypoint))
    robot.has_fix = True
    robot.go_on(1.0)
    assert from_ll(ros, types, waypoint) == pytest.approx(waypoint, abs=0.05)
    place = ros.call(types.ToLL, "/toLL", map_point=Point(x=300.0, y=-400.0, z=2.0)).ll_point
    assert (place.longitude, place.latitude) == pytest.approx(on_earth(waypoint), abs=1e-6)
    assert place.altitude == pytest.approx(302.0, abs=0.01)

    datum = types.SetDatum.Request().geo_pose  # 50 m east, with x to the north
    datum.position.longitude, datum.position.latitude = on_earth(50 + 0j)
    datum.orientation.z = datum.orientation.w = math.sqrt(0.5)
    ros.call(types.SetDatum, "/datum", geo_pose=datum)
    assert from_ll(ros, types, waypoint) == pytest.approx((waypoint - 50) / 1j, abs=0.05)
    assert robot.go_on(0.5) == pytest.approx((50j, 1.0 - math.pi / 2), abs=0.1)
    ros.call(Empty, "/reset")
    assert robot.go_on(1.5) == pytest.approx((50j, 1.0 - math.pi / 2), abs=0.1)
