"""A wheeled robot's drive, and the messages of its sensors as a bag. It shares no code with the estimator."""

from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

STORE = get_typestore(Stores.ROS2_JAZZY)
RATE, START = 100, 1000.0  # Hz of the truth, and the first stamp in s
DATUM = (45.0, 11.4, 0.0)
METRES = np.array([78_846.81, 111_131.78])  # in a degree of longitude and of latitude there
UPRIGHT = Rotation.identity()
OPTICAL = Rotation.from_euler("xyz", [-np.pi / 2, 0, -np.pi / 2])  # z forward, x right, y down


def _make(kind, *fields):
    package, name = kind.split("/")
    return STORE.types[f"{package}/msg/{name}"](*fields)


def _geometry(name, *fields):
    return _make(f"geometry_msgs/{name}", *fields)


def _diagonal(*stds):
    return np.diag(np.square(stds, dtype=float)).ravel()


def _pose(position, rotation, std):
    pose = _geometry("Pose", _geometry("Point", *position), _geometry("Quaternion", *rotation))
    return _geometry("PoseWithCovariance", pose, _diagonal(*std))


def _twist(linear, angular):
    return _geometry("Twist", _geometry("Vector3", *linear), _geometry("Vector3", *angular))


class Drive:
    """The robot stands for 4 s, then follows commands in bends at about 1 m/s. The world is east, north and up.

    `heading` is that at the start, by default a random one. `slope` is the steepest pitch of the ground.
    """

    def __init__(self, seed, duration=120.0, heading=None, slope=0.0, start=(0.0, 0.0)):
        self.random = random = np.random.default_rng(seed)
        self.t = t = np.arange(round(duration * RATE)) / RATE
        phases, self.messages = random.uniform(-np.pi, np.pi, 5), []
        steps = 2.0 * (t // 2.0)  # a new command every 2 s, which the motors follow with a lag of 0.5 s
        self.command = (t >= 4) * np.array(
            [
                1 + 0.4 * np.sin(0.4 * steps + phases[0]),
                0.2 * np.sin(0.13 * steps + phases[1]) + 0.15 * np.sin(0.5 * steps + phases[2]),
            ]
        )
        lag = np.exp(-t[: 5 * RATE] / 0.5)
        speed, turn = (np.convolve(each, lag / lag.sum())[: len(t)] for each in self.command)
        self.yaw = (phases[3] if heading is None else heading) + self._integral(turn)
        pitch = slope * np.sin(0.15 * self._integral(speed) + phases[4])
        self.rotation = Rotation.from_euler("ZY", np.column_stack([self.yaw, pitch]))
        self.velocity = np.outer(speed, [1, 0, 0])
        self.rates = np.column_stack([-turn * np.sin(pitch), np.gradient(pitch, t), turn * np.cos(pitch)])
        self.position = self._integral(self.rotation.apply(self.velocity)) + np.array([*start, 0.0])
        self.force = np.gradient(self.velocity, t, axis=0) + np.cross(self.rates, self.velocity)
        self.force += self.rotation.inv().apply([0, 0, 9.80665])

    def mount(self, frame, offset=(0.0, 0.0, 0.0), rotation=UPRIGHT):
        place = _geometry("Transform", _geometry("Vector3", *offset), _geometry("Quaternion", *rotation.as_quat()))
        link = _geometry("TransformStamped", self._header(0, "base_link"), frame, place)
        self._add("tf_static", 0, _make("tf2_msgs/TFMessage", [link]))

    def wheels(self, topic="odom", rate=20, frame="base_link", rotation=UPRIGHT, skid=1.0, std=(0.02, 0.03)):
        """Odometry that reads 1 % too fast, and `skid` times the turn rate. Its pose is the sum of its twist."""
        rows = np.arange(2, len(self.t), RATE // rate)
        linear = 1.01 * self.velocity[rows] + self._noise(rows, std[0]) * [1, 0, 0]
        angular = (skid * self.rates[rows] + self._noise(rows, std[1])) * [0, 0, 1]
        yaw = np.cumsum(angular[:, 2]) / rate
        place = np.cumsum(linear[:, 0] * np.exp(1j * (yaw - angular[:, 2] / rate / 2))) / rate
        own = zip(rotation.inv().apply(linear), rotation.inv().apply(angular), strict=True)
        for row, point, angle, twist in zip(rows, place, yaw, own, strict=True):
            pose = _pose([point.real, point.imag, 0], [0, 0, np.sin(angle / 2), np.cos(angle / 2)], [0.05] * 6)
            twist = _geometry("TwistWithCovariance", _twist(*twist), _diagonal(*np.repeat(std, 3)))
            self._add(topic, row, _make("nav_msgs/Odometry", self._header(row, "odom"), frame, pose, twist))

    def imu(self, topic="imu", rotation=UPRIGHT, compass=0.0, force_bias=0.0):
        """`compass` is the error of its yaw, which may be one for each time. Its gyro has a bias."""
        self.mount("imu_link", rotation=rotation)
        rows, back = np.arange(1, len(self.t), RATE // 50), rotation.inv()
        errors = self._noise(rows, 0.01) + np.outer(np.broadcast_to(compass, self.t.shape)[rows], [0, 0, 1])
        turns = (Rotation.from_rotvec(errors) * self.rotation[rows] * rotation).as_quat()
        rates = back.apply(self.rates[rows]) + self._noise(rows, 0.005) + self.random.normal(0, 0.0005, 3)
        forces = back.apply(self.force[rows]) + self._noise(rows, 0.05) + force_bias
        for row, turn, rate, force in zip(rows, turns, rates, forces, strict=True):
            parts = _geometry("Quaternion", *turn), _diagonal(*[0.02] * 3), _geometry("Vector3", *rate)
            parts += _diagonal(*[0.005] * 3), _geometry("Vector3", *force), _diagonal(*[0.1] * 3)
            self._add(topic, row, _make("sensor_msgs/Imu", self._header(row, "imu_link"), *parts))

    def fixes(self, since=0.0, error=0.0, std=1.0, arm=(-0.6, 0.3, 0.5)):
        """At 2 Hz, of an antenna at `arm`. `error` is eastward, and may be one for each time."""
        self.mount("gps", arm)
        rows = np.arange(round(since * RATE) + 7, len(self.t), RATE // 2)
        places = self.position[rows] + self.rotation[rows].apply(arm) + self._noise(rows, std)
        places[:, 0] += np.broadcast_to(error, self.t.shape)[rows]
        for row, place in zip(rows, places, strict=True):
            longitude, latitude = DATUM[1::-1] + place[:2] / METRES
            parts = _make("sensor_msgs/NavSatStatus", 0, 1), latitude, longitude, place[2], _diagonal(*[std] * 3), 2
            self._add("gps/fix", row, _make("sensor_msgs/NavSatFix", self._header(row, "gps"), *parts))

    def poses(self, topic, frame="map", child=None, rate=2, std=0.1):
        """The body's pose. With a `child` frame it is an Odometry that names that one all the same."""
        rows = np.arange(5, len(self.t), RATE // rate)
        turns = (Rotation.from_rotvec(self._noise(rows, 0.02)) * self.rotation[rows]).as_quat()
        still = _geometry("TwistWithCovariance", _twist([0] * 3, [0] * 3), np.zeros(36))
        for row, place, turn in zip(rows, self.position[rows] + self._noise(rows, std), turns, strict=True):
            header, pose = self._header(row, frame), _pose(place, turn, [std] * 3 + [0.02] * 3)
            stamped = _geometry("PoseWithCovarianceStamped", header, pose)
            self._add(topic, row, _make("nav_msgs/Odometry", header, child, pose, still) if child else stamped)

    def commands(self):
        """At 10 Hz, and not while the robot stands."""
        for row in range(4 * RATE, len(self.t), RATE // 10):
            self._add("cmd_vel", row, _twist([self.command[0, row], 0, 0], [0, 0, self.command[1, row]]))

    def between(self, start, end):
        return (self.t >= start) & (self.t < end)

    def write(self, path: Path) -> Path:
        connections = {}
        with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            for stamp, topic, message in sorted(self.messages, key=lambda each: each[0]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(f"/{topic}", message.__msgtype__, typestore=STORE)
                writer.write(connections[topic], stamp, STORE.serialize_cdr(message, message.__msgtype__))
        return path

    def _integral(self, rates):
        return cumulative_trapezoid(rates, self.t, axis=0, initial=0)

    def _noise(self, rows, std):
        return self.random.normal(0, std, (len(rows), 3))

    def _stamp(self, row):
        return round(START * 1e9) + int(row) * 10**9 // RATE

    def _header(self, row, frame):
        return _make("std_msgs/Header", _make("builtin_interfaces/Time", *divmod(self._stamp(row), 10**9)), frame)

    def _add(self, topic, row, message):
        self.messages.append((self._stamp(row), topic, message))
