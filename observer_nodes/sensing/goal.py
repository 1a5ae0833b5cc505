"""What is to be learnt, and the judge of when it has been."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.sensing.base import Belief, SharedSettings, chosen_states

FOUND = "found"
DEVIATIONS = 3.0  # an accuracy is so many standard deviations
MOST_TARGETS = 16
_CONFIRMATION = 1_000_000_000  # ns for which an accuracy must hold


@dataclass(frozen=True)
class Subject:
    """States that are reported together: a target's position, or else all the other named states."""

    name: str
    states: list[int]
    accuracy: Array  # for each; infinite where none is asked
    is_target: bool = False
    standoff: float = 0.0

    @property
    def has_accuracy(self) -> bool:
        return bool(np.isfinite(self.accuracy).any())

    def pick(self, size: int) -> Array:
        """Return the rows that take a target's x, y and z from a state of this size. One that it lacks is zero."""
        rows = np.zeros((3, size))
        rows[range(len(self.states)), self.states] = 1.0
        return rows

    def shortfall(self, covariance: Array) -> float:
        """Return three deviations over the accuracy: in a target's worst direction, or of the worst state."""
        scaled = covariance[np.ix_(self.states, self.states)] / np.outer(self.accuracy, self.accuracy)
        widest = np.linalg.eigvalsh(scaled)[-1] if self.is_target else scaled.diagonal().max()
        return DEVIATIONS * math.sqrt(max(widest, 0.0))


class Goal:
    """`reports` holds, by the subject's name, the estimate that met its accuracy.

    `accuracy` is one number for all states, or numbers by name. With `seeks_position`, the states x, y and z are
    the target unless the settings name others.
    """

    def __init__(
        self,
        problem: Problem,
        settings: SharedSettings,
        accuracy: float | Mapping[str, float],
        seeks_position: bool,
    ) -> None:
        description = problem.description
        names, asked = description.state_names, accuracy if isinstance(accuracy, Mapping) else {}
        named = chosen_states(problem, settings.states, "sensing.states") if settings.states else []
        named += chosen_states(problem, list(asked), "sensing.accuracy") if asked else []
        usual = math.inf if isinstance(accuracy, Mapping) else accuracy or math.inf

        def accuracies(states: Sequence[int], own: float = 0.0) -> Array:
            return np.array([own or asked.get(names[index]) or usual for index in states])

        self.targets: list[Subject] = []
        for name, target in settings.targets.items():
            key = f"sensing.targets.{name}"
            if len({*target.position}) not in (2, 3) or len(target.position) > 3 or not name.isidentifier():
                raise SettingsError(
                    f"{key}.position = {list(target.position)}: give two or three states, under a name of letters, "
                    "digits and underscores."
                )
            states = chosen_states(problem, target.position, f"{key}.position")
            standoff = target.standoff or settings.standoff
            self.targets.append(Subject(name, states, accuracies(states, target.accuracy), True, standoff))
        if len(self.targets) > MOST_TARGETS:
            raise SettingsError(f"sensing.targets has more than {MOST_TARGETS}. Seek fewer at a time.")
        self.subjects = list(self.targets)
        if not self.targets and seeks_position and (position := description.position):
            self.targets = [Subject("target", position, accuracies(position), True, settings.standoff)]
            self.subjects = list(self.targets) if not named or {*position} <= {*named} else []
        if settings.standoff and not self.targets:
            raise SettingsError(
                f"sensing.standoff needs a target, and '{description.name}' has none at x, y and z. "
                "Name its position in sensing.targets."
            )
        if not named and not self.subjects:
            constants = [index for index in description.constants if not description.states[index].is_nuisance]
            named = (constants if not description.position else []) or list(range(len(names)))
        taken = {index for subject in self.subjects for index in subject.states}
        if others := [index for index in dict.fromkeys(named) if index not in taken]:
            self.subjects.append(Subject("", others, accuracies(others)))
        self.judged = [subject for subject in self.subjects if subject.has_accuracy]
        self.start_again()

    def start_again(self) -> None:
        self.reports: dict[str, Belief] = {}
        self._since: dict[str, int] = {}

    @property
    def is_reached(self) -> bool:
        return bool(self.judged) and len(self.reports) == len(self.judged)

    def judge(
        self, belief: Belief, agrees: Callable[[Subject, Belief], bool], expects_silence: bool = False
    ) -> None:
        """Only an observer that is tracking has ruled out its rivals. One that is degraded counts if it
        `expects_silence`, as of a sensor whose target is out of view. `agrees` has the last word."""
        is_sound = belief.status == Status.TRACKING or (expects_silence and belief.status == Status.DEGRADED)
        for subject in (each for each in self.judged if each.name not in self.reports):
            if not is_sound or belief.covariance is None or subject.shortfall(belief.covariance) > 1.0:
                self._since.pop(subject.name, None)
                continue
            since = self._since[subject.name] = min(self._since.get(subject.name, belief.stamp), belief.stamp)
            if belief.stamp - since >= _CONFIRMATION:
                del self._since[subject.name]
                if agrees(subject, belief):
                    self.reports[subject.name] = belief
