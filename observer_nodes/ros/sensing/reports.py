"""Announce what has been found or learnt: on latched topics, in the log, and as a settings file."""

from pathlib import Path

import numpy as np
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from rclpy.node import Node
from sensor_msgs.msg import JointState
from std_msgs.msg import Header

from observer_nodes.errors import InputError
from observer_nodes.messages.quality import IGNORED
from observer_nodes.problem import Problem
from observer_nodes.ros.common.interfaces import SensingPorts
from observer_nodes.ros.common.messages import to_time
from observer_nodes.ros.common.ports import open_port
from observer_nodes.ros.sensing.ports import ExperimentPorts
from observer_nodes.sensing import Belief, Experiment, Pilot
from observer_nodes.sensing.goal import Subject
from observer_nodes.sensing.learnt import learnt, spell_learnt, unused, write_learnt
from observer_nodes.settings.writing import check_writable
from observer_nodes.terminal import visible


class Reports:
    def __init__(self, node: Node, problem: Problem, planner: Pilot | Experiment) -> None:
        self._problem, self._goal, self._log = problem, planner.goal, node.get_logger()
        self._result = open_port(node, ExperimentPorts.result, problem)
        self._found = open_port(node, SensingPorts.found, problem) if planner.goal.targets else None
        self._each = {
            target.name: open_port(node, ExperimentPorts.found, problem, name=f"~/found/{target.name}")
            for target in planner.goal.targets
        }
        self._announced: dict[str, Belief] = {}
        writes = isinstance(planner, Experiment) and planner.goal.judged and planner.settings.out
        self._path = Path(writes).expanduser().absolute() if writes else None
        if self._path:
            try:
                check_writable(self._path, overwrite=True)
            except InputError as error:
                raise InputError(str(error).replace("--out", "sensing.out =", 1)) from None

    def announce(self, frame_id: str) -> None:
        """Tell of each report that is new."""
        goal, problem = self._goal, self._problem
        new = [s for s in goal.judged if goal.reports.get(s.name, None) is not self._announced.get(s.name)]
        self._announced = dict(goal.reports)
        for target in (each for each in new if each.is_target and each.name in goal.reports):
            place = ", ".join(f"{value:.1f}" for value in goal.reports[target.name].state[target.states])
            name = f"'{target.name}'" if self._each[target.name] else "the target"
            self._log.info(f"Found {name} at ({place}), to within {target.accuracy.max():g} m.")
            if self._each[target.name]:
                self._each[target.name].publish(found_message(goal.reports[target.name], target, frame_id))
        if not (new and goal.is_reached):
            return
        if self._path:
            self._write(self._path)
        if self._found and (report := goal.reports.get(goal.targets[0].name)):
            self._found.publish(found_message(report, goal.targets[0], frame_id))
        names, values, stds = zip(*learnt(problem, goal), strict=True)
        header = Header(stamp=to_time(max(report.stamp for report in goal.reports.values())), frame_id=frame_id)
        names += tuple(f"std_{name}" for name in names)
        self._result.publish(JointState(header=header, name=names, position=values + stds))

    def _write(self, path: Path) -> None:
        """A full disk must not end the node, which still has to give the safe values."""
        self._log.info(f"Learnt {spell_learnt(self._problem, self._goal)}.")
        try:
            write_learnt(path := unused(path), self._problem, self._goal)
            self._log.info(visible(f"Wrote {path}."))
        except (OSError, InputError) as error:
            self._log.error(visible(f"Could not write {path}: {error}"))


def found_message(belief: Belief, target: Subject, frame_id: str) -> PoseWithCovarianceStamped:
    """Nothing is known of the target's orientation, and its variances say so."""
    assert belief.covariance is not None
    message, covariance = PoseWithCovarianceStamped(), np.diag([0.0] * 3 + [IGNORED] * 3)
    pick = target.pick(len(belief.state))
    message.header = Header(stamp=to_time(belief.stamp), frame_id=frame_id)
    message.pose.pose.position = Point(**dict(zip("xyz", (pick @ belief.state).tolist(), strict=True)))
    covariance[:3, :3] = pick @ belief.covariance @ pick.T
    message.pose.covariance = covariance.ravel()
    return message
