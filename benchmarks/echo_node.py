"""The baseline: a bare rclpy node that answers each Range with an Odometry, and computes nothing."""

import contextlib

import rclpy
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from sensor_msgs.msg import Range


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("observer")
    publisher, answer = node.create_publisher(Odometry, "~/odometry", 100), Odometry()

    def echo(message: Range) -> None:
        answer.header.stamp = message.header.stamp
        publisher.publish(answer)

    node.create_subscription(Range, "range", echo, 100)
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


if __name__ == "__main__":
    main()
