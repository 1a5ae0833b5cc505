"""The hard limits: one step of a setpoint toward a wanted velocity.

The setpoint only ever takes a velocity from which braking in a straight line would stop it inside the fence
and outside the stand-off. Braking keeps that true, so there is always a legal step, whatever is wanted.

Only a move of the target can put the setpoint inside the stand-off, or make that unavoidable. The other limits
then still hold, and the setpoint comes no nearer than braking would bring it, and leaves.

The fence has a margin, which can grow at any time. A setpoint that it overtakes goes no further out than braking
would take it, and comes back.

Vectors have three values. In the plane, the fence holds the third at zero.
"""

import math

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite
from observer_nodes.numerics.records import record
from observer_nodes.sensing.goal import MOST_TARGETS

LIMITS = record(
    speed=float,
    acceleration=float,
    low=(float, 3),
    high=(float, 3),
    margin=(float, 3),
    others=(float, MOST_TARGETS, 4),  # the position and the stand-off of each target but the nearest
    other_count=int,
)
MOTION = record(position=(float, 3), velocity=(float, 3), target=(float, 3), drift=(float, 3), standoff=float)

WIDER = 1.1  # steer this much wider than the stand-off, so that the estimate's jitter does not cross it
_BISECTIONS = 5


@inline
def settling_time(limits: Record, dt: float) -> float:
    """Return the time constant with which a gap can close from top speed, with some braking to spare."""
    return dt + 0.75 * limits.speed / limits.acceleration


@kernel
def advance(motion: Record, limits: Record, wanted: Array, dt: float) -> None:
    """Move the setpoint by `dt`, as nearly at the `wanted` velocity as is legal. `wanted` is overwritten."""
    velocity, braking, trial = motion.velocity, vector(3), vector(3)
    _deflect(motion, limits, wanted, settling_time(limits, dt))
    if not is_finite(wanted):
        copy_vector(braking, wanted)

    # Both ends obey speed and acceleration, and so does all between them, as those limits are convex.
    for i in range(3):
        braking[i], wanted[i] = -velocity[i], wanted[i] - velocity[i]
    _shorten(braking, limits.acceleration * dt)
    _shorten(wanted, limits.acceleration * dt)
    for i in range(3):
        braking[i] += velocity[i]
        wanted[i] += velocity[i]

    needed = min(motion.standoff**2, _clearance(motion, motion.target, limits, braking, dt))
    copy_vector(braking, velocity)
    share, change = 1.0, 0.5
    for _ in range(1 + _BISECTIONS):
        for i in range(3):
            trial[i] = share * wanted[i] + (1.0 - share) * braking[i]
        legal = _stops_inside(motion, limits, trial, braking, dt)
        legal = legal and _clearance(motion, motion.target, limits, trial, dt) >= needed
        for index in range(limits.other_count):
            other = limits.others[index]
            least = min(other[3] ** 2, _clearance(motion, other, limits, braking, dt))
            legal &= _clearance(motion, other, limits, trial, dt) >= least
        if legal:
            copy_vector(trial, velocity)
            if share == 1.0:
                break
        share += change if legal else -change
        change *= 0.5

    for i in range(3):  # the clamp only removes rounding error
        motion.position[i] = min(max(motion.position[i] + velocity[i] * dt, limits.low[i]), limits.high[i])
        motion.target[i] += motion.drift[i] * dt


@inline
def _shorten(values: Array, longest: float) -> None:
    square = dot(values, values)
    if square > longest * longest:
        scale = longest / math.sqrt(square)
        for i in range(3):
            values[i] *= scale


@inline
def _stopping_time(limits: Record, velocity: Array, dt: float) -> float:
    """One step at `velocity` and then braking cover at most `velocity` times this, with steps of any length."""
    return dt + 0.5 * math.sqrt(dot(velocity, velocity)) / limits.acceleration


@inline
def inner_fence(limits: Record, axis: int) -> tuple[float, float]:
    """Return the fence less its margin."""
    return limits.low[axis] + limits.margin[axis], limits.high[axis] - limits.margin[axis]


@inline
def _stops_inside(motion: Record, limits: Record, velocity: Array, braking: Array, dt: float) -> bool:
    time, least_time, inside = _stopping_time(limits, velocity, dt), _stopping_time(limits, braking, dt), True
    for i in range(3):
        (low, high), unavoidable = inner_fence(limits, i), motion.position[i] + braking[i] * least_time
        low, high = max(min(low, unavoidable), limits.low[i]), min(max(high, unavoidable), limits.high[i])
        inside &= low <= motion.position[i] + velocity[i] * time <= high
    return inside


@inline
def _clearance(motion: Record, target: Array, limits: Record, velocity: Array, dt: float) -> float:
    """Return the least squared distance from a target on the way to a stop."""
    offset = vector(3)
    for i in range(3):
        offset[i] = motion.position[i] - target[i]
    closing = -dot(offset, velocity)
    if closing > 0.0:
        time = min(closing / dot(velocity, velocity), _stopping_time(limits, velocity, dt))
        for i in range(3):
            offset[i] += velocity[i] * time
    return dot(offset, offset)


@inline
def _deflect(motion: Record, limits: Record, wanted: Array, settling: float) -> None:
    """Turn `wanted` to slide along the stand-off and the fence. Without this, each would be met by a stop."""
    _shorten(wanted, limits.speed)
    outward = vector(3)
    for i in range(3):
        outward[i] = motion.position[i] - motion.target[i]
    distance = math.sqrt(dot(outward, outward))
    if distance < motion.standoff:
        _escape(motion, limits, outward, wanted, min(limits.speed, WIDER * motion.standoff / settling))
    elif motion.standoff > 0.0:
        least = (WIDER * motion.standoff - distance) / settling + dot(motion.drift, outward) / distance
        lacking = max(least - dot(wanted, outward) / distance, 0.0)
        for i in range(3):
            wanted[i] += lacking * outward[i] / distance
    for i in range(3):
        low, high = inner_fence(limits, i)
        below, above = low - motion.position[i], high - motion.position[i]
        wanted[i] = min(max(wanted[i], below / settling), above / settling)
    _shorten(wanted, limits.speed)


@inline
def _escape(motion: Record, limits: Record, outward: Array, wanted: Array, speed: float) -> None:
    """Head away from the target, along the axes on which the fence leaves room."""
    for i in range(3):
        low, high = inner_fence(limits, i)
        below, above = low - motion.position[i], high - motion.position[i]
        side = outward[i] if outward[i] != 0.0 else below + above  # level with the target, take the roomier side
        room = max(above if side > 0.0 else -below, 0.0)
        wanted[i] = math.copysign(min(abs(outward[i]) + 0.01 * motion.standoff, room), side)
    scale = speed / max(math.sqrt(dot(wanted, wanted)), 1e-9)
    for i in range(3):
        wanted[i] *= scale
