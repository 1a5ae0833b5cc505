"""An observer node under test, with all that it publishes."""

from pathlib import Path

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Float64MultiArray
from support import SECOND, feed

from observer_nodes import Estimator, load_settings
from observer_nodes.ros.common.messages import from_time, to_time

START = 1000 * SECOND
TRACKER = Path(__file__).with_name("tracker.yaml")


class Observer:
    def __init__(self, ros, process, name="/observer"):
        self.ros, self.process, self.name = ros, process, name
        self.beliefs = ros.listen(Float64MultiArray, f"{name}/belief")
        self._reports = ros.listen(DiagnosticArray, "/diagnostics")
        self._publishers = {}

    @classmethod
    def run(cls, ros, *arguments, config=TRACKER, settings=None, name="/observer", **options):
        """Start `observer-nodes run`, and wait for its first report."""
        sets = [part for key, value in (settings or {}).items() for part in ("--set", f"{key}={value}")]
        return cls(ros, ros.command("run", config, *sets, *arguments, **options), name).ready()

    def ready(self):
        self.ros.until(lambda: self.report("estimate") and self.ros.node.count_publishers(f"{self.name}/belief"))
        return self

    @property
    def stamps(self):
        return [int(belief.data[0]) * SECOND + int(belief.data[1]) for belief in self.beliefs]

    @property
    def states(self):
        return np.array([belief.data[4 : 4 + belief.layout.dim[1].size] for belief in self.beliefs])

    @property
    def resets(self):
        return [int(belief.data[3]) for belief in self.beliefs]

    @property
    def clock(self):
        """The node's time at its latest report."""
        return from_time(self._reports[-1].header.stamp)

    def send(self, samples, topic="/fix", answers=None):
        """Publish samples of a position, and wait for an estimate for each, or for so many `answers`."""
        if topic not in self._publishers:
            self._publishers[topic] = self.ros.node.create_publisher(PointStamped, topic, 1000)
            self.ros.until(lambda: self._knows_the_publishers_of(topic))
        self.ros.until(self._publishers[topic].get_subscription_count)
        wanted = len(self.beliefs) + (len(samples) if answers is None else answers)
        for stamp, position in samples:
            self._publishers[topic].publish(point(stamp, *position))
        self.ros.until(lambda: len(self.beliefs) >= wanted)

    def _knows_the_publishers_of(self, topic):
        """DDS may lose or reorder what is sent while only the publisher's side has discovered the other."""
        facts = (
            {each.key: each.value for each in status.values}
            for array in self._reports
            for status in array.status
            if status.name.startswith(f"{self.name[1:]}: ")
        )
        wanted = max(self.ros.node.count_publishers(topic), 1)
        return any(each.get("topic") == topic and int(each["publishers"]) >= wanted for each in facts)

    def report(self, part):
        """The latest diagnostics of the estimate or of a channel: its values, `level` and `message`."""
        for array in reversed(self._reports):
            for status in array.status:
                if status.name == f"{self.name[1:]}: {part}":
                    values = {each.key: each.value for each in status.values}
                    numbers = {key: int(value) for key, value in values.items() if value.isdecimal()}
                    return {**values, **numbers, "level": ord(status.level), "message": status.message}
        return {}

    def fresh_report(self, part):
        self._reports.clear()
        return self.ros.until(lambda: self.report(part))

    def until_says(self, part, text, meanwhile=None):
        self.ros.until(lambda: text in self.report(part).get("message", ""), meanwhile)
        return self.report(part)

    def until_counts(self, part, meanwhile=None, **counts):
        self.ros.until(lambda: counts.items() <= self.report(part).items(), meanwhile)
        return self.report(part)


def point(stamp, x=0.0, y=0.0, frame_id="map"):
    message = PointStamped()
    message.header.stamp, message.header.frame_id = to_time(stamp), frame_id
    message.point.x, message.point.y = float(x), float(y)
    return message


def track(steps, start=START):
    """Stamps and positions of a target that moves at (1, −2) m/s, ten a second."""
    return [(start + step * SECOND // 10, [0.1 * step, -0.2 * step]) for step in steps]


def expected(samples, overrides=None):
    """The library's estimates for these samples of `fix`."""
    return feed(Estimator(load_settings(TRACKER, overrides)), [(stamp, "fix", xy) for stamp, xy in samples])


def set_parameter(ros, name, value, node="/observer"):
    parameter = Parameter(name, value=value).to_parameter_msg()
    return ros.call(SetParameters, f"{node}/set_parameters", parameters=[parameter]).results[0]
