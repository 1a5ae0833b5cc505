"""A stand-in for the `parameter_bridge` of ros_gz_bridge. It takes the same parameter, `config_file`.

It fills each field as that bridge does in Jazzy. So `::` in a frame's name becomes `/`, a magnetometer's numbers
pass as they are, and only an IMU has a covariance.
"""

import json
import subprocess
import sys
import threading
from pathlib import Path

import yaml
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Point, Quaternion, Twist, Vector3
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, MagneticField, NavSatFix, NavSatStatus
from std_msgs.msg import Header

from observer_nodes.ros.common import process
from observer_nodes.ros.common.messages import message_class
from studies.gazebo.programs import transport_python

_QUEUE = 10  # the bridge's default


def _parts(kind, content):
    """Protobuf leaves out each number that is 0."""
    return kind(**{name: float(content.get(name, 0)) for name in kind.get_fields_and_field_types()})


def _time(content):
    return Time(sec=int(content.get("sec", 0)), nanosec=content.get("nsec", 0))


def _frame(content, key):
    names = [pair["value"][0] for pair in content["header"].get("data", ()) if pair["key"] == key]
    return names[-1].replace("::", "/") if names else ""


def _header(content):
    return Header(stamp=_time(content["header"].get("stamp", {})), frame_id=_frame(content, "frame_id"))


def _odometry(content):
    message = Odometry(header=_header(content), child_frame_id=_frame(content, "child_frame_id"))
    pose, twist = message.pose.pose, content["twist"]
    pose.position = _parts(Point, content["pose"].get("position", {}))
    pose.orientation = _parts(Quaternion, content["pose"].get("orientation", {}))
    message.twist.twist = Twist(**{part: _parts(Vector3, twist.get(part, {})) for part in ("linear", "angular")})
    return message


def _imu(content):
    message = Imu(header=_header(content))
    for name, kind in (
        ("orientation", Quaternion),
        ("angular_velocity", Vector3),
        ("linear_acceleration", Vector3),
    ):
        setattr(message, name, _parts(kind, content.get(name, {})))
        if len(entries := content.get(f"{name}_covariance", {}).get("data", ())) == 9:
            setattr(message, f"{name}_covariance", [float(entry) for entry in entries])
    return message


def _fix(content):
    message = NavSatFix(header=_header(content), status=NavSatStatus(status=NavSatStatus.STATUS_FIX))
    message.header.frame_id = content.get("frame_id", "").replace("::", "/")
    names = "latitude_deg", "longitude_deg", "altitude"
    message.latitude, message.longitude, message.altitude = (float(content.get(name, 0)) for name in names)
    return message


def _field(content):
    return MagneticField(header=_header(content), magnetic_field=_parts(Vector3, content["field_tesla"]))


def _twist(message):
    parts = {"linear": message.linear, "angular": message.angular}
    return {name: {"x": part.x, "y": part.y, "z": part.z} for name, part in parts.items()}


# By the types and the direction of an entry
_CONVERSIONS = {
    ("rosgraph_msgs/msg/Clock", "gz.msgs.Clock", "GZ_TO_ROS"): lambda each: Clock(clock=_time(each.get("sim", {}))),
    ("nav_msgs/msg/Odometry", "gz.msgs.Odometry", "GZ_TO_ROS"): _odometry,
    ("sensor_msgs/msg/Imu", "gz.msgs.IMU", "GZ_TO_ROS"): _imu,
    ("sensor_msgs/msg/NavSatFix", "gz.msgs.NavSat", "GZ_TO_ROS"): _fix,
    ("sensor_msgs/msg/MagneticField", "gz.msgs.Magnetometer", "GZ_TO_ROS"): _field,
    ("geometry_msgs/msg/Twist", "gz.msgs.Twist", "ROS_TO_GZ"): _twist,
}


class Relay(Node):
    def __init__(self):
        super().__init__("ros_gz_bridge")
        entries = yaml.safe_load(Path(self.declare_parameter("config_file", "").value).read_text(encoding="utf-8"))
        command = [transport_python(), "-I", Path(__file__).with_name("transport.py"), json.dumps(entries)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
        self._other = subprocess.Popen(command, start_new_session=True, **pipes)  # it ends with its input
        self._to_ros = {}
        for entry in entries:
            convert = _CONVERSIONS[entry["ros_type_name"], entry["gz_type_name"], entry["direction"]]
            kind, ours, theirs = (
                message_class(entry["ros_type_name"]),
                entry["ros_topic_name"],
                entry["gz_topic_name"],
            )
            if entry["direction"] == "GZ_TO_ROS":
                self._to_ros[theirs] = self.create_publisher(kind, ours, _QUEUE), convert
            else:
                self.create_subscription(kind, ours, self._sender(theirs, convert), _QUEUE)
        self._reader = threading.Thread(target=self._read)
        self._reader.start()

    def destroy_node(self):
        self._other.kill()
        self._reader.join()
        super().destroy_node()

    def _sender(self, topic, convert):
        return lambda message: print(json.dumps([topic, convert(message)]), file=self._other.stdin)

    def _read(self):
        for topic, content in (json.loads(line) for line in self._other.stdout if line.endswith("\n")):
            publisher, convert = self._to_ros[topic]
            publisher.publish(convert(content))


if __name__ == "__main__":
    sys.exit(process.main(Relay))
