"""Improve a plan by random changes, keeping each that lowers its cost.

There is no gradient to follow: at rest, most inputs reveal nothing to first order, and friction and fields of view
have edges. Each search starts from what is left of the last plan, so its few trials add up. Work is counted and
never timed, so a run is the same on any machine.
"""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import copy_matrix, copy_vector
from observer_nodes.numerics.model import SENSORS, M, N, U, subtract_outputs, wrap_state
from observer_nodes.sensing.experiment.plan import CONTROLS, LEGS, MOST_TRIALS
from observer_nodes.sensing.experiment.rollout import cost_of, move, observe, read
from observer_nodes.sensing.information import long_axis

_LEAST_TRIALS = 8  # whatever they cost
_MOST_GAIN = 0.5  # of cost that information may buy with intrusions; past it, a trial is broken off
_WHOLE_WAVES = 1.4  # of the legs that are left, for the longest burst; so three in ten replace all of them
_LEAST_GAIN = 1e-4  # of cost; for less, the commands would only chatter


@kernel
def improve(plans: Record) -> float:
    """Bring the belief up to now, then improve the plan. Return its cost, or infinity if the model fails."""
    plan, durations, levels = plans[0], vector(LEGS), matrix(LEGS, CONTROLS)
    if not _catch_up(plan):
        return math.inf
    if plan.budget == 0:
        return 0.0
    _place_rivals(plan)
    plan.model.evaluations = 0
    least = cost_of(plan, plan.durations, plan.levels, math.inf)
    penalty = plan.penalty if least < math.inf else math.inf
    escapes = 1 + 2 * plan.free_count * (plan.intrusion > 0.0 or least == math.inf)
    for trial in range(MOST_TRIALS):
        if plan.model.evaluations > plan.budget and trial >= _LEAST_TRIALS:
            break
        copy_vector(plan.durations, durations)
        copy_matrix(plan.levels, levels)
        if trial < escapes:
            _escape(plan, trial, levels)
        else:
            _change(plan, plan.draws[trial], durations, levels)
        cost = cost_of(plan, durations, levels, penalty + _MOST_GAIN)
        if cost < least - _LEAST_GAIN:
            least, penalty = cost, plan.penalty
            copy_vector(durations, plan.durations)
            copy_matrix(levels, plan.levels)
    return cost_of(plan, plan.durations, plan.levels, math.inf)


@inline
def _catch_up(plan: Record) -> bool:
    plan.span.t, evidence = plan.t, vector(2)
    for index in range(plan.past_count):
        plan.span.dt = plan.past[index, 0]
        for k in range(U):
            plan.span.u[k], plan.span.slope[k] = plan.past[index, 1 + k], 0.0
        if not move(plan, plan.x, plan.P, plan.spread):
            return False
        if plan.is_offline:
            observe(plan, plan.x, plan.offset, plan.values, plan.span.dt, plan.P, evidence)
    plan.t, plan.past_count = plan.span.t, 0
    if plan.budget:
        wrap_state(plan.x)
    copy_vector(plan.x, plan.values)
    return True


@inline
def _place_rivals(plan: Record) -> None:
    u, y, H = vector(U), vector(M), matrix(M, N)
    for i in range(N):
        plan.offset[i] = 0.0
    if plan.has_rivals:
        long_axis(plan.P, plan.scales, plan.offset)
        for k in range(U):
            u[k] = plan.values[N + k]
        for sensor in range(SENSORS):
            size = read(plan, sensor, plan.x, plan.offset, 0.0, u, y, H)
            for rival in range(2):
                read(plan, sensor, plan.x, plan.offset, 1.0 - 2.0 * rival, u, plan.rival_gap[rival, sensor], H)
                subtract_outputs(sensor, size, y, plan.rival_gap[rival, sensor])


@inline
def _escape(plan: Record, trial: int, levels: Array) -> None:
    """Set the plans that must never be missed: the safe values, and then each control at either end."""
    for leg in range(LEGS):
        if trial == 0:
            copy_vector(plan.safe, levels[leg])
        else:
            k = plan.free[(trial - 1) // 2]
            levels[leg, k] = plan.low[k] if trial % 2 else plan.high[k]


@kernel
def _change(plan: Record, draws: Array, durations: Array, levels: Array) -> None:
    """Make one of six kinds of change. `draws` are uniform in [0, 1)."""
    used, start = 1, durations[0]
    for leg in range(1, LEGS):
        if start < plan.horizon:
            durations[leg] = min(durations[leg], plan.horizon - start)
            used, start = used + 1, start + durations[leg]
    kind, leg, k = int(6 * draws[0]), int(used * draws[1] ** 2), plan.free[int(plan.free_count * draws[2])]
    shortest = max(plan.period, plan.first_step)
    length = shortest * (plan.horizon / shortest) ** math.sqrt(draws[3])
    nudge = (2.0 * draws[4] - 1.0) ** 3  # mostly small
    if kind == 0:
        levels[leg, k] = _level(plan, k, draws[5])
    elif kind == 1:
        levels[leg, k] = min(max(levels[leg, k] + nudge * (plan.high[k] - plan.low[k]), plan.low[k]), plan.high[k])
    elif kind == 2:
        durations[leg] = min(durations[leg], plan.horizon) * math.exp(nudge) + math.copysign(plan.period, nudge)
    elif kind == 3:  # a new leg before this one, or in the middle of it
        _make_room(leg, 1, durations, levels)
        durations[leg] = min(length, draws[7] * durations[leg])
        new = min(leg + (draws[6] < 0.5), LEGS - 1)
        durations[min(leg + 1, LEGS - 1)] -= durations[leg] * (draws[4] < 0.5)
        levels[new, k] = _level(plan, k, draws[5])
    elif kind == 4:  # drop this leg
        for later in range(leg, LEGS - 1):
            durations[later] = durations[later + 1]
            copy_vector(levels[later + 1], levels[later])
    else:
        _insert_wave(plan, draws, leg, k, length, durations, levels)
    for leg in range(LEGS):
        durations[leg] = plan.period * max(round(durations[leg] / plan.period), 1)


@kernel
def _make_room(leg: int, count: int, durations: Array, levels: Array) -> None:
    """Move a leg, and those after it, `count` places on."""
    for later in range(LEGS - 1, leg + count - 1, -1):
        durations[later] = durations[later - count]
        copy_vector(levels[later - count], levels[later])


@inline
def _insert_wave(
    plan: Record, draws: Array, leg: int, k: int, length: float, durations: Array, levels: Array
) -> None:
    """Put a burst of a square wave of control `k` before a leg, with the other controls anywhere.

    Half of the bursts begin and end with half a leg, which leaves a mass where it was.
    """
    count = min(max(int(_WHOLE_WAVES * (LEGS - leg) * draws[8]), 1), LEGS - leg)
    _make_room(leg, count, durations, levels)
    for index in range(plan.free_count):
        other = plan.free[index]
        levels[leg, other] = _level(plan, other, (draws[6] * 64.0**index) % 1.0)
    first = _level(plan, k, draws[5])
    second = plan.low[k] + plan.high[k] - first if draws[4] < 0.7 else _level(plan, k, (draws[4] - 0.7) / 0.3)
    for later in range(leg, leg + count):
        copy_vector(levels[leg], levels[later])
        durations[later], levels[later, k] = length, second if (later - leg) % 2 else first
    durations[leg] *= max(draws[7], 0.5)
    durations[leg + count - 1] *= max(draws[7], 0.5)


@inline
def _level(plan: Record, k: int, draw: float) -> float:
    """Return either end of a control's range, which reveal most, or else its middle or any value between."""
    share = 0.0 if draw < 0.25 else 1.0 if draw < 0.5 else 0.5 if draw < 0.6 else (draw - 0.6) / 0.4
    return plan.low[k] + share * (plan.high[k] - plan.low[k])
