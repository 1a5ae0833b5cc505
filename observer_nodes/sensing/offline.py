"""Plan a whole signal beforehand, for a plant that no estimate will be fed back from.

The plant is taken to follow the first guess. Nothing will correct the signal, so its margins are those of a
covariance that no reading ever shrinks. It is therefore gentler than a live experiment, and takes longer.
"""

import math
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import ModelError, SettingsError
from observer_nodes.problem import Problem
from observer_nodes.sensing.choice import is_experiment
from observer_nodes.sensing.experimenter import Experiment
from observer_nodes.sensing.goal import DEVIATIONS

_MOST_ROWS = 1_000_000
_USUAL_LENGTH = 10  # horizons


@dataclass(frozen=True)
class Signal:
    names: list[str]  # of the columns after the time
    rows: Array  # each holds until the next
    expected: dict[str, float]  # three deviations of each state at the end
    is_accurate: bool | None  # None if no accuracy is asked
    least_room: float  # between `keep` and the plant, in deviations


def plan_signal(problem: Problem, rates: Array, duration: float = 0.0) -> Signal:
    """Plan until the accuracy is expected, or for `duration` seconds. `rates` are the sensors' samples a second."""
    if not is_experiment(problem.settings) or problem.settings.sensing.get("vehicle"):
        raise SettingsError("Only sensing.type: experiment, without a `vehicle`, can be planned beforehand.")
    experiment = Experiment(problem)
    designer, controls, goal, timing = experiment.designer, experiment.controls, experiment.goal, experiment.timing
    plan, names, period = designer.plan, problem.description.state_names, timing.period
    steps = math.ceil((duration or _USUAL_LENGTH * timing.horizon) / period)
    if steps > _MOST_ROWS:
        raise SettingsError(f"That takes over {_MOST_ROWS} rows. Shorten the duration, or lower sensing.rate.")
    designer.aim(rates, ())
    designer.believe(0.0, problem.prior.mean, problem.prior.covariance)
    plan["is_offline"], plan["reaction"], every = True, math.inf, round(timing.replan / period)
    kept, room = [names.index(name) for name in experiment.settings.keep], math.inf
    rows: list[Array] = []

    def is_accurate() -> bool:
        return bool(goal.judged) and all(subject.shortfall(plan["P"]) <= 1.0 for subject in goal.judged)

    while len(rows) < steps and not is_accurate():
        values, since = experiment.scene.values(plan["x"], controls.now[:-3], 0.0), len(rows) % every
        is_planned = since or designer.improve(timing.replan * bool(rows), values)
        controls.move(designer.level_at(since * period), period)
        rows.append(controls.now.copy())
        plan["values"] = experiment.scene.values(plan["x"], controls.now[:-3], 0.0)
        if not (is_planned and designer.catch_up([[period, *controls.now[:-3]]])):
            raise ModelError(f"The model cannot be followed beyond {len(rows) * period:g} s. Check `initial`.")
        gaps = np.minimum(plan["x"] - plan["keep_low"], plan["keep_high"] - plan["x"])[kept]
        room = min([room, *(gaps / np.sqrt(plan["spread"].diagonal()[kept])).tolist()])
    while len(rows) < _MOST_ROWS and not (rows and (controls.now == controls.safe)[controls.is_planned].all()):
        controls.move(controls.safe, period)
        rows.append(controls.now.copy())

    columns = {
        name if place.stop - place.start == 1 else f"{name}[{index - place.start}]": index
        for name, place in controls.places.items()
        if name in experiment.settings.inputs
        for index in range(place.start, place.stop)
    }
    table = np.column_stack([period * np.arange(len(rows)), np.array(rows)[:, list(columns.values())]])
    expected = {names[i]: DEVIATIONS * math.sqrt(plan["P"][i, i]) for each in goal.subjects for i in each.states}
    return Signal(list(columns), table, expected, is_accurate() if goal.judged else None, room)
