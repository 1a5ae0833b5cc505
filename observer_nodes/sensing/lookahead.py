"""The kernels of the `gramian` planner: score a path by the information it would bring, and find a good one.

A path is LEGS velocities. It is flown through the real limits, in stages. Along it the information matrix
grows from the observer's P⁻¹ by the determinability Gramian, Σ Ψᵀ Hᵀ R⁻¹ H Ψ, less what process noise takes.
That is computed as its inverse, by the Kalman recursion, so that the weakest direction is the largest variance.
The cost is the logarithm of that variance summed over the stages, which rewards learning early. A sensor's
readings count for less near the end of its reach, and for nothing beyond.

A Gramian is local, and cannot see a mirror image. So while the observer has rivals, two more states stand for
them, either way along the long axis of its covariance. Their distance counts as variance until the path
makes their readings part from those of the estimate.
"""

import math

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, dot, set_diagonal, wrap
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, SENSORS, M, N, U, measure, retract, subtract_outputs
from observer_nodes.numerics.records import Sizes, record
from observer_nodes.sensing.flight import LEGS
from observer_nodes.sensing.information import FADING, inform, long_axis, propagate
from observer_nodes.sensing.limits import advance

STAGES = 12
_RIVALS = 2
_REFINEMENTS = 2
_FIRST_NUDGE = 0.4  # of the top speed


def layout(sizes: Sizes, headings: int) -> np.dtype:
    n = sizes.states
    return record(
        model=sizes.model,
        span=sizes.span,  # its inputs are held over the horizon
        given=(float, sizes.sensors, sizes.given),
        weight=(float, sizes.sensors, sizes.outputs),  # R⁻¹ of a second's samples; 0 leaves a sensor out
        reach=(float, sizes.sensors),
        focus=(float, n),  # 1 for the states whose variance counts
        seeker=int,  # where its position starts in u
        dimensions=int,
        headings=(float, headings, 3),  # the velocities to try
        stage_time=float,
        t=float,  # of the belief
        age=float,
        x=(float, n),
        P=(float, n, n),
        has_rivals=int,
        legs=(float, LEGS, 3),  # the best path so far
        # The forecast, which no path changes. Stage 0 is now.
        states=(float, 1 + STAGES, 1 + _RIVALS, n),
        Phi=(float, 1 + STAGES, n, n),
        Qd=(float, 1 + STAGES, n, n),
        rival_variance=float,
        rival_gap=(float, _RIVALS, sizes.sensors, sizes.outputs),  # between their readings and the estimate's, now
    )


@kernel
def improve(plans: Record, flights: Record) -> float:
    """Improve `legs` by a fixed number of trials, and return its cost."""
    plan, flight, trial = plans[0], flights[0], matrix(LEGS, 3)
    _forecast(plan, flight.motion.position)
    least = _try(plan, flight, plan.legs, math.inf)
    for leg in range(LEGS):  # turn to each heading from this leg on
        for heading in range(len(plan.headings)):
            copy_matrix(plan.legs, trial)
            for later in range(leg, LEGS):
                copy_vector(plan.headings[heading], trial[later])
            least = _try(plan, flight, trial, least)
    for refinement in range(_REFINEMENTS):
        nudge = _FIRST_NUDGE * flight.limits.speed / (1 + 2 * refinement)
        for leg in range(LEGS):
            for way in range(2 * plan.dimensions):
                copy_matrix(plan.legs, trial)
                trial[leg, way // 2] += nudge if way % 2 else -nudge
                scale = min(1.0, flight.limits.speed / math.sqrt(dot(trial[leg], trial[leg])))
                for i in range(3):
                    trial[leg, i] *= scale
                least = _try(plan, flight, trial, least)
    return least


@kernel
def _forecast(plan: Record, position: Array) -> None:
    x, span, offset = vector(N), plan.span, vector(N)
    plan.rival_variance = long_axis(plan.P, plan.focus, offset) if plan.has_rivals else 0.0
    copy_vector(plan.x, x)
    span.t, span.dt = plan.t, plan.age
    for stage in range(1 + STAGES):
        states, Phi = plan.states[stage], plan.Phi[stage]
        copy_vector(x, states[0])
        if span.dt > 0.0 and transition(states[0], span, plan.model, Phi, plan.Qd[stage]):
            copy_vector(states[0], x)
        else:  # a state that cannot be followed is planned for where it was last
            set_diagonal(1.0, Phi)
            set_diagonal(0.0, plan.Qd[stage])
        for i in range(N):
            moved = dot(Phi[i], offset)
            states[0, i], states[1, i], states[2, i] = x[i], x[i] + moved, x[i] - moved
        for i in range(N):
            offset[i] = states[1, i] - x[i]
        retract(x, states[1])
        retract(x, states[2])
        span.t, span.dt = span.t + span.dt, plan.stage_time

    y, H = vector(M), matrix(M, N)
    for sensor in range(SENSORS):
        _read(plan, 0, 0, sensor, position, y, H)
        for rival in range(_RIVALS):
            gap = plan.rival_gap[rival, sensor]
            subtract_outputs(sensor, _read(plan, 0, 1 + rival, sensor, position, gap, H), y, gap)


@kernel
def _read(plan: Record, stage: int, which: int, sensor: int, position: Array, y: Array, H: Array) -> int:
    u, t = vector(U), plan.t + plan.age + stage * plan.stage_time
    copy_vector(plan.span.u, u)
    for i in range(plan.dimensions):
        u[plan.seeker + i] = position[i]
    return measure(sensor, t, plan.states[stage, which], u, plan.given[sensor], plan.model.parameters, y, H)


@kernel
def _try(plan: Record, flight: Record, legs: Array, least: float) -> float:
    """Keep `legs` if it costs less than `least`. Return the lower cost."""
    motion, wanted, P = clone_record(flight.motion), vector(3), matrix(N, N)
    y, other, H, evidence, cost = vector(M), vector(M), matrix(M, N), vector(_RIVALS), 0.0
    copy_matrix(plan.P, P)
    for stage in range(1 + STAGES):
        propagate(plan.Phi[stage], plan.Qd[stage], P)
        if stage == 0:
            continue
        copy_vector(legs[(stage - 1) * LEGS // STAGES], wanted)
        advance(motion, flight.limits, wanted, plan.stage_time)
        squared = 0.0
        for i in range(3):
            squared += (motion.position[i] - motion.target[i]) ** 2
        for sensor in range(SENSORS):
            weight = plan.weight[sensor]
            share = plan.stage_time * min((1.0 - math.sqrt(squared) / plan.reach[sensor]) / FADING, 1.0)
            if weight[0] == 0.0 or share <= 0.0:
                continue
            for i in range(_read(plan, stage, 0, sensor, motion.position, y, H)):
                inform(P, H[i], share * weight[i])
            for rival in range(_RIVALS if plan.has_rivals else 0):
                size = _read(plan, stage, 1 + rival, sensor, motion.position, other, H)
                subtract_outputs(sensor, size, y, other)
                for i in range(size):
                    # A true rival explains the present reading, so only a change of the gap tells against it.
                    gap = other[i] - plan.rival_gap[rival, sensor, i]
                    evidence[rival] += share * weight[i] * (wrap(gap) if OUTPUT_IS_ANGLE[sensor, i] else gap) ** 2
        unresolved = plan.rival_variance / (1.0 + min(evidence[0], evidence[1]))
        cost += math.log(_weakest(P, plan.focus) + unresolved)
    if not cost < least:
        return least
    copy_matrix(legs, plan.legs)
    return cost


@inline
def _weakest(P: Array, focus: Array) -> float:
    """Return (Σ λ⁴)^¼ of the variances in focus. Unlike the largest λ, it still slopes where two are tied."""
    total = 0.0
    for i in range(N):
        for j in range(N):
            if focus[i] * focus[j] != 0.0:
                square = 0.0
                for k in range(N):
                    square += P[i, k] * focus[k] * P[j, k]
                total += square * square
    return math.sqrt(math.sqrt(total))
