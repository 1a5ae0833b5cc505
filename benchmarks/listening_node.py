"""The baseline: a bare rclpy node that only receives an IMU and fixes. Once a second it shows that it is there."""

import contextlib

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Imu, NavSatFix


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("observer")
    publisher = node.create_publisher(Odometry, "~/odometry", 100)
    node.create_timer(1.0, lambda: publisher.publish(Odometry()))
    for kind, topic in ((Imu, "imu"), (NavSatFix, "fix")):
        node.create_subscription(kind, topic, lambda _: None, 100)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
