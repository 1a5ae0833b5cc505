"""Score one plan: roll the model forward, with the covariance that its samples would leave.

The cost is the mean over the horizon of two parts.

- The logarithm of each subject's variance, in units of its accuracy. The Kalman recursion gives it, so this is the
  determinability Gramian added to what is known. Taking the mean over time rewards learning early.
- The squared depth to which the plant enters the margin of a limit, weighted so that no information pays for it.

A margin is four deviations of the state, as they grow without readings, so an unknown gain widens it by as much as
the plan relies on that gain. They stop growing after `reaction`, by when later plans will have answered.

A Gramian is local, and cannot see a mirror image. So while the observer has rivals, two more states stand for them,
either way along the long axis of its covariance. Their distance counts as variance until their readings part from
those of the estimate.
"""

import math

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.flow import transition
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, dot, wrap
from observer_nodes.numerics.model import (
    OUTPUT_IS_ANGLE,
    SENSORS,
    M,
    N,
    U,
    clip_state,
    dynamics,
    inputs_at,
    measure,
    retract,
    subtract_outputs,
)
from observer_nodes.sensing.experiment.fences import room_of_step, squared_distance
from observer_nodes.sensing.experiment.plan import CONTROLS, LEGS, MOST_STEPS, PLACES, VALUES
from observer_nodes.sensing.goal import MOST_TARGETS
from observer_nodes.sensing.information import FADING, inform, propagate
from observer_nodes.sensing.margins import DEVIATIONS

WELL_IN_VIEW = 1.0 - FADING
_INTRUSION_WEIGHT = 400.0  # so a quarter of a margin, for one stage, costs as much as a variance of thrice the size
_FINDING_WEIGHT = 3.0  # having a target in view at all is worth as much as that, twice over and more
_LEG_COST = 0.001  # so that a leg which gains next to nothing makes room for one that does
_GROWTH = 3.0  # from one step to the next, after a change of level


@kernel
def move(plan: Record, x: Array, P: Array, spread: Array) -> bool:
    """Advance a state and two covariances over `plan.span`."""
    Qd = matrix(N, N)
    plan.model.evaluations += 3
    if not transition(x, plan.span, plan.model, plan.Phi, Qd):
        return False
    clip_state(x, plan.model)
    propagate(plan.Phi, Qd, P)
    propagate(plan.Phi, Qd, spread)
    plan.span.t += plan.span.dt
    return True


@kernel
def read(plan: Record, sensor: int, x: Array, offset: Array, side: float, u: Array, y: Array, H: Array) -> int:
    """Measure at `x + side · offset`."""
    moved = vector(N)
    for i in range(N):
        moved[i] = x[i] + side * offset[i]
    retract(x, moved)
    clip_state(moved, plan.model)
    return measure(sensor, plan.span.t, moved, u, plan.given[sensor], plan.model.parameters, y, H)


@kernel
def cost_of(plan: Record, durations: Array, levels: Array, most_penalty: float) -> float:
    """Return a plan's cost, and set `penalty`, `intrusion` and `path`.

    It is infinite as soon as the penalty is above `most_penalty`, or the model cannot be followed.
    """
    x, offset, controls, values = vector(N), vector(N), vector(CONTROLS), vector(VALUES)
    P, spread, variances, before = matrix(N, N), matrix(N, N), vector(N), vector(4)
    evidence, unseen, moved, peaks = vector(2), vector(PLACES), vector(N), vector(N)
    copy_vector(plan.x, x)
    copy_vector(plan.offset, offset)
    copy_vector(plan.now, controls)
    copy_vector(plan.values, values)
    copy_vector(plan.chances, unseen)
    copy_matrix(plan.P, P)
    copy_matrix(plan.spread, spread)
    plan.span.t, plan.penalty, plan.intrusion, plan.path_count = plan.t, 0.0, 0.0, 0
    t, leg, leg_end, step, cost, nearest = 0.0, 0, durations[0], plan.first_step, 0.0, math.inf
    earlier = _ignorance(plan, P, offset, evidence)
    for count in range(MOST_STEPS):
        if t >= leg_end - 1e-6 * plan.period and leg < LEGS - 1:
            leg, leg_end, step = leg + 1, leg_end + durations[leg + 1], plan.first_step
        end = plan.horizon if leg == LEGS - 1 else min(leg_end, plan.horizon)
        for i in range(3):
            before[i] = values[plan.eye[i]]
        before[3] = values[plan.heading]
        dt = _actuate(plan, levels[leg], min(step, end - t), controls, values)
        if not move(plan, x, P, spread):
            return math.inf
        _find_peaks(plan, values, x, peaks)
        copy_vector(offset, moved)
        for i in range(N):
            values[i], offset[i] = x[i], dot(plan.Phi[i], moved)
            # An oscillator's deviations come and go, so keep the largest.
            variances[i] = max(variances[i], spread[i, i] if t < plan.reaction else P[i, i])
        t, step = t + dt, min(_GROWTH * step, plan.stage)

        depths = _intrusions(plan, values, peaks, variances, before, controls)
        plan.penalty += _INTRUSION_WEIGHT * depths * dt / plan.horizon
        if plan.penalty > most_penalty:
            return math.inf
        if plan.is_resting:
            cost += dt * _unrest(plan, controls)
        else:
            observe(plan, x, offset, values, dt, P, evidence)
            ignorance = _ignorance(plan, P, offset, evidence)
            cost += dt * 0.5 * (earlier + ignorance)
            earlier = ignorance
            if plan.place_count:
                nearest = min(nearest, _way_to_view(plan, values))
                cost += dt * (math.log1p(nearest) + _FINDING_WEIGHT * _look(plan, values, unseen))
        plan.path[count, 0], plan.path[count, 4], plan.path_count = t, values[plan.heading], count + 1
        for i in range(3):
            plan.path[count, 1 + i] = values[plan.eye[i]]
        if t >= plan.horizon - 1e-6 * plan.period:
            return cost / plan.horizon + plan.penalty + _LEG_COST * leg
    return math.inf


@kernel
def _actuate(plan: Record, level: Array, dt: float, controls: Array, values: Array) -> float:
    """Move the controls and the vehicle for `dt`, or until a control arrives. Set the span, and return that time.

    Commands are a staircase. A ramp that leads by half a period stands for several stairs, and one is taken as it
    is.
    """
    wanted, twist, span = vector(CONTROLS), vector(3), plan.span
    copy_vector(controls, wanted)
    for index in range(plan.free_count):
        wanted[plan.free[index]] = level[plan.free[index]]
    speed = math.sqrt(wanted[U] ** 2 + wanted[U + 1] ** 2)
    if speed > plan.top_speed:
        wanted[U], wanted[U + 1] = wanted[U] * plan.top_speed / speed, wanted[U + 1] * plan.top_speed / speed
    ticks = math.inf
    for k in range(CONTROLS):
        if abs(wanted[k] - controls[k]) > plan.rate[k] * plan.period:
            ticks = min(ticks, abs(wanted[k] - controls[k]) / plan.rate[k] / plan.period, dt / plan.period + 1e-6)
    if ticks < math.inf:
        dt = plan.period * max(math.floor(ticks), 1)
    for k in range(CONTROLS):
        first, slope = wanted[k], 0.0
        if abs(wanted[k] - controls[k]) > plan.rate[k] * plan.period:
            slope = math.copysign(plan.rate[k], wanted[k] - controls[k])
            first, wanted[k] = controls[k] + 0.5 * plan.period * slope, controls[k] + slope * dt
            if ticks < 2.0:
                first, slope = wanted[k], 0.0
        controls[k] = wanted[k]
        if k >= U:
            twist[k - U] = first + 0.5 * dt * slope
        else:
            span.u[k], span.slope[k] = first, slope
    for index in range(plan.free_count):
        if plan.free[index] < U:
            values[N + plan.free[index]] = controls[plan.free[index]]
    if plan.top_speed > 0.0:
        _drive(plan, twist, dt, values)
        for k in range(U):
            span.u[k] = span.u[k] if plan.high[k] > plan.low[k] else values[N + k]
    span.dt = dt
    return dt


@inline
def _drive(plan: Record, twist: Array, dt: float, values: Array) -> None:
    """Move the vehicle's pose along an arc."""
    tightest = plan.curvature * abs(twist[0]) if plan.curvature > 0.0 else math.inf
    half = 0.5 * dt * min(max(twist[2], -tightest), tightest)
    course, chord = values[plan.heading] + half, dt * (math.sin(half) / half if half != 0.0 else 1.0)
    values[plan.eye[0]] += chord * (twist[0] * math.cos(course) - twist[1] * math.sin(course))
    values[plan.eye[1]] += chord * (twist[0] * math.sin(course) + twist[1] * math.cos(course))
    values[plan.heading] += 2.0 * half


@kernel
def _find_peaks(plan: Record, start: Array, end: Array, peaks: Array) -> None:
    """Where a state has turned within the last step, find its peak from a parabola. The search would soon learn to
    hide one between two steps."""
    span, u, x, first, last = plan.span, vector(U), vector(N), vector(N), vector(N)
    for i in range(N):
        x[i] = start[i]
    dynamics(span.t - span.dt, x, span.u, plan.model.parameters, first)
    inputs_at(span, span.dt, u)
    dynamics(span.t, end, u, plan.model.parameters, last)
    for i in range(N):
        peaks[i] = end[i]
        if first[i] * last[i] < 0.0:
            nearer, rate = (x[i], first[i]) if abs(first[i]) < abs(last[i]) else (end[i], last[i])
            peaks[i] = nearer + 0.5 * span.dt * rate * rate / (first[i] - last[i])


@kernel
def observe(plan: Record, x: Array, offset: Array, values: Array, dt: float, P: Array, evidence: Array) -> None:
    """Take from P what the samples of `dt` seconds reveal, and add what they say against each rival."""
    u, y, other, H, place = vector(U), vector(M), vector(M), matrix(M, N), vector(3)
    for k in range(U):
        u[k] = values[N + k]
    for sensor in range(SENSORS):
        weight, share = plan.weight[sensor], dt
        if plan.reach[sensor] < math.inf or plan.half_angle[sensor] < math.inf:
            for i in range(3):
                place[i] = values[plan.seen[sensor, i]]
            distance, angle = _sight(plan, sensor, values, place)
            share *= min((1.0 - max(distance / plan.reach[sensor], angle / plan.half_angle[sensor])) / FADING, 1.0)
        if weight[0] == 0.0 or share <= 0.0:
            continue
        size = read(plan, sensor, x, offset, 0.0, u, y, H)
        for i in range(size):
            inform(P, H[i], share * weight[i])
        for rival in range(2 * plan.has_rivals):
            read(plan, sensor, x, offset, 1.0 - 2.0 * rival, u, other, H)
            subtract_outputs(sensor, size, y, other)
            for i in range(size):
                # A true rival explains the present reading, so only a change of the gap tells against it.
                gap = other[i] - plan.rival_gap[rival, sensor, i]
                evidence[rival] += share * weight[i] * (wrap(gap) if OUTPUT_IS_ANGLE[sensor, i] else gap) ** 2


@kernel
def _ignorance(plan: Record, P: Array, offset: Array, evidence: Array) -> float:
    """Return the sum over the subjects of log √(Σ λ²), for their scaled variances λ. It levels off once met."""
    total, unresolved = 0.0, plan.has_rivals / (1.0 + min(evidence[0], evidence[1]))
    for subject in range(plan.subjects):
        squares = 0.0
        for i in range(N):
            if plan.subject[i] == subject and plan.scales[i] > 0.0:
                for j in range(N):
                    if plan.subject[j] == subject:
                        squares += (
                            plan.scales[i] * (P[i, j] + unresolved * offset[i] * offset[j]) * plan.scales[j]
                        ) ** 2
        if squares != 0.0:
            total += 0.5 * math.log(plan.floors[subject] + squares)
    return total


@inline
def _unrest(plan: Record, controls: Array) -> float:
    total = 0.0
    for index in range(plan.free_count):
        k = plan.free[index]
        total += abs(controls[k] - plan.safe[k]) / (plan.high[k] - plan.low[k])
    return total


@inline
def _depth(plan: Record, room: float, margin: float, spare: float) -> float:
    """Return the square of how far into its margin a limit is. Beyond it, each `spare` counts as a margin."""
    depth = max(1.0 - room / (margin if room > 0.0 else spare), 0.0)
    plan.intrusion = max(plan.intrusion, depth)
    return depth * depth


@kernel
def _intrusions(
    plan: Record, values: Array, peaks: Array, variances: Array, before: Array, controls: Array
) -> float:
    """Return the sum of `_depth` over all limits, for the step of the vehicle from the pose `before`."""
    total, end, own = 0.0, vector(3), 0.0
    for i in range(N):
        if plan.keep_spare[i] > 0.0:
            margin = plan.keep_spare[i] + DEVIATIONS * math.sqrt(variances[i])
            total += _depth(plan, min(values[i], peaks[i]) - plan.keep_low[i], margin, plan.keep_spare[i])
            total += _depth(plan, plan.keep_high[i] - max(values[i], peaks[i]), margin, plan.keep_spare[i])
    if plan.spare == 0.0:
        return total
    for i in range(3):
        end[i] = values[plan.eye[i]]
        own = max(own, variances[plan.eye[i]]) if plan.eye[i] < N else own
    dx, dy = end[0] - before[0], end[1] - before[1]
    bulge = math.sqrt(dx * dx + dy * dy) * abs(values[plan.heading] - before[3]) / 8.0  # of an arc from its chord
    firm = plan.spare + bulge + plan.braking * (controls[U] ** 2 + controls[U + 1] ** 2)
    margin = firm + DEVIATIONS * math.sqrt(own)
    total += _depth(plan, room_of_step(plan.fences, before, end), margin, plan.spare)
    for target in range(MOST_TARGETS):
        if plan.standoffs[target] > 0.0:
            place, doubt = plan.targets[target], 0.0
            for i in range(3):
                doubt = max(doubt, variances[place[i]]) if place[i] < N else doubt
            squared = squared_distance(values[place[0]] - before[0], values[place[1]] - before[1], dx, dy)
            room = math.sqrt(squared + (values[place[2]] - end[2]) ** 2) - plan.standoffs[target]
            wider = firm + min(DEVIATIONS * math.sqrt(own + doubt), plan.most_doubt[target])
            total += _depth(
                plan, room, wider, wider
            )  # an estimate that has jumped near must not outweigh the fence
    return total


@inline
def _sight(plan: Record, sensor: int, values: Array, place: Array) -> tuple[float, float]:
    """Return the distance to a place, and its angle from the middle of a sensor's field of view."""
    x, y, z = place[0] - values[plan.eye[0]], place[1] - values[plan.eye[1]], place[2] - values[plan.eye[2]]
    return math.sqrt(x * x + y * y + z * z), abs(
        wrap(math.atan2(y, x) - values[plan.heading] - plan.facing[sensor])
    )


@inline
def _way_to_view(plan: Record, values: Array) -> float:
    """Return how far the first of `places` is from being well in view, in reaches and half turns."""
    distance, angle = _sight(plan, plan.looker, values, plan.places[0])
    further, wider = distance / plan.reach[plan.looker], angle - WELL_IN_VIEW * plan.half_angle[plan.looker]
    return max(further - WELL_IN_VIEW, 0.0) + max(wider, 0.0) / math.pi


@kernel
def _look(plan: Record, values: Array, unseen: Array) -> float:
    """Strike the places that are well in view from `unseen`, and return the chance that is left."""
    sensor, left = plan.looker, 0.0
    course = values[plan.heading] + plan.facing[sensor]
    ahead_x, ahead_y = math.cos(course), math.sin(course)
    widest = math.cos(min(WELL_IN_VIEW * plan.half_angle[sensor], math.pi))
    for index in range(plan.place_count):
        x, y = plan.places[index, 0] - values[plan.eye[0]], plan.places[index, 1] - values[plan.eye[1]]
        flat, up = x * x + y * y, plan.places[index, 2] - values[plan.eye[2]]
        is_near = flat + up * up < (WELL_IN_VIEW * plan.reach[sensor]) ** 2
        if is_near and x * ahead_x + y * ahead_y >= widest * math.sqrt(flat):
            unseen[index] = 0.0
        left += unseen[index]
    return left
