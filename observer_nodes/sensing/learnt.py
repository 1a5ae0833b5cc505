"""Say what an experiment has learnt, and write it as settings."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

from observer_nodes.problem import Problem
from observer_nodes.sensing.goal import DEVIATIONS, Goal
from observer_nodes.settings import Settings
from observer_nodes.settings.writing import write_settings

_OF_ONE_RUN = ("use_sim_time", "simulation.real_time_factor", "sensing.out")


def learnt(problem: Problem, goal: Goal) -> Iterator[tuple[str, float, float]]:
    """Yield the name, the value and the standard deviation of each state that has been reported."""
    for subject in goal.judged:
        if report := goal.reports.get(subject.name):
            assert report.covariance is not None
            for index in subject.states:
                name = problem.description.state_names[index]
                yield name, float(report.state[index]), math.sqrt(report.covariance[index, index])


def spell_learnt(problem: Problem, goal: Goal) -> str:
    """Each error bar is three deviations, as an accuracy is."""
    return ", ".join(
        f"{name} = {_rounded(value, std)} ± {DEVIATIONS * std:.2g}" for name, value, std in learnt(problem, goal)
    )


def write_learnt(path: Path, problem: Problem, goal: Goal, home: Path | None = None) -> None:
    """Write the settings again, with each learnt constant as the first guess. `home` is as for `write_settings`."""
    description, settings = problem.description, problem.settings
    constants = {description.state_names[index] for index in description.constants}
    values, comments = {key: value for key, value in settings.values.items() if key not in _OF_ONE_RUN}, {}
    for name, value, std in (each for each in learnt(problem, goal) if each[0] in constants):
        values |= {f"initial.{name}": _rounded(value, std), f"initial_std.{name}": float(f"{std:.3g}")}
        comments[f"initial.{name}"] = f"learnt, to ± {DEVIATIONS * std:.2g}"
    heading = ["The settings of an experiment, with what it learnt. Each ± is three standard deviations."]
    write_settings(path, Settings.from_values(values, settings.folder), heading, comments, home)


def unused(path: Path) -> Path:
    """Return the path, or one with a number in its name if that is taken."""
    numbered = (path.with_stem(f"{path.stem}_{number}") for number in itertools.count(2))
    return next(each for each in itertools.chain([path], numbered) if not each.exists())


def _rounded(value: float, std: float) -> float:
    """Keep the digits down to a hundredth of the deviation."""
    return round(value, 2 - math.floor(math.log10(std))) if std > 0 else value
