"""What to do with a sample that surprises the observer.

| it is | if | so |
|---|---|---|
| a bad sensor's | other sensors vouch for the estimate | leave it out, and after a few set the sensor aside |
| a lasting error's | the errors that are known to last explain it | use it, unless a stated gate is shut |
| a disturbance's | its residuals rise smoothly, or keep falling just outside the gate | let the gate give way |
| a jump's | they stay alike for the patience | widen the covariance and follow, or leave that to a search |
| a failed assumption's | its measurement is `assumed` | leave it out, for as long as an estimate may coast |
| an outlier | none of these | leave it out, if there is a gate or it is absurd |

A fault that comes slowly is learnt as a lasting error, and would then excuse itself. So the vote comes first, and
only the inputs' errors spare a sample from it: all sensors share those.
"""

import math
from enum import IntEnum

from observer_nodes.compiler.intrinsics import add_row, matrix, vector
from observer_nodes.compiler.link import Array, Record, inline, kernel
from observer_nodes.estimator.health.arrivals import silence_limit
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.memory import CAN_WIDEN, HAS_OTHERS, MOST_DISAGREEMENT, NOTICE, RUN, SEARCHES
from observer_nodes.estimator.health.redundancy import others_see, slopes_of
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.estimator.memory import INPUTS
from observer_nodes.numerics.kalman import HAS_ASSUMPTIONS
from observer_nodes.numerics.linalg import copy_vector, dot, is_finite
from observer_nodes.numerics.model import HAS_ROTATIONS, ROTATIONS, M, N, U, dynamics

_NEAR = 10.0  # times the gate's NIS: about ten deviations
_HEADROOM = 4.0  # a gate that gives way opens to this many times the sample's NIS
_GENTLE = 4.0  # times the alarm level, for the first NIS of a run
_GROWN = 1.5  # times the first residual of a run
_BLAME, _MOST_BLAME = 0.2, 40.0  # for each surprising sample of a sensor that is set aside
_IGNORANT = 25.0  # times the sensor's variance, in a prediction
_LIKELY_CHANGE = 0.7  # the deviation of an expired input, as a share of the largest size that it has had


class Response(IntEnum):
    REJECT = 0
    USE = 1
    FOLLOW = 2  # widen the covariance by `extra`, then use it


@inline
def first_gate(own: Record, settings: Record) -> float:
    """The NIS beyond which a sample is put to `respond`."""
    return (
        0.0
        if HAS_OTHERS and (own.is_stuck or (own.is_aside and own.is_contradicted))
        else min(settings.gate, settings.alarm)
    )


@kernel
def respond(
    configuration: Record, health: Record, sample: Record, estimate: Record, allowance: Record, extra: Array
) -> Response:
    """`estimate` is the prediction, with the sample's innovation. `allowance` is that for lasting errors."""
    own, settings, nis = (
        health.sensors[sample.member],
        configuration.sensors[sample.sensor],
        estimate.innovation.nis,
    )
    if (own.is_stuck and HAS_OTHERS) or not sample.alarm < nis < math.inf:
        return Response.REJECT
    if HAS_ASSUMPTIONS and settings.assumed > 0.0:
        return _respond_to_assumption(configuration, health, sample, estimate, extra)
    run, innovation = own.run, estimate.innovation
    growth = _extend_run(configuration, health, sample, innovation)
    is_explained = nis <= sample.alarm * allowance.nis

    # The residual's direction as one reading, row · x. It is `error` off.
    H, row, error = matrix(M, N), vector(N), 0.0
    for i in range(slopes_of(configuration, health, sample.member, sample, estimate.x, H)):
        add_row(row, innovation.residual[i] / innovation.variance[i], H[i], N)
        error += innovation.residual[i] ** 2 / innovation.variance[i]
    if not is_explained:
        _note_jump(configuration, health, sample, growth)
    if HAS_OTHERS and (own.is_aside or nis > sample.alarm * allowance.shared):
        level = max(3.0, nis / settings.size / 6.0, 0.5 * own.level * own.is_contradicted)
        own.is_vouched_against = others_see(
            configuration, health, sample.member, sample, estimate, row, error**2, level
        )
        own.is_aside = own.is_vouched_against and (
            own.is_aside or own.is_contradicted or run.length + own.blame >= RUN
        )
        own.blame = min(own.blame + _BLAME * own.is_aside, _MOST_BLAME)
        if own.is_vouched_against:
            return Response.REJECT if own.is_aside or nis > settings.vouched_gate else Response.USE
    if is_explained:
        _give_way(configuration, own, settings, nis, growth, False)
        return Response.REJECT if settings.is_gated and nis > max(own.reach, settings.gate) else Response.USE

    is_lasting = run.length >= RUN and sample.t - run.since >= configuration.patience
    _give_way(configuration, own, settings, nis, growth, is_lasting and not CAN_WIDEN)
    is_shut = nis > max(own.reach, settings.gate)
    is_borne_out = own.has_agreed and own.count > 1  # one sample cannot outvote another
    is_absurd = is_borne_out and nis > max(own.reach, settings.absurd * max(own.level, 1.0))
    is_first = not own.has_agreed and innovation.variance[0] > _IGNORANT * sample.R[0, 0]
    # An ungated filter follows by itself. It is only hurried where the model cannot be the cause.
    is_far = settings.is_linear and nis > (2.0 if HAS_OTHERS and is_lasting else _NEAR) * sample.alarm
    response = Response.REJECT if is_shut or is_absurd else Response.USE
    if CAN_WIDEN and (is_lasting or is_first) and (is_far or (is_shut and (settings.is_linear or not SEARCHES))):
        response, own.disagreement = Response.FOLLOW, MOST_DISAGREEMENT * own.has_agreed
        _widen_to_fit(configuration, estimate.P, row, error**2, extra)
    return response


@kernel
def _respond_to_assumption(
    configuration: Record, health: Record, sample: Record, estimate: Record, extra: Array
) -> Response:
    """One that should always hold, and has failed for the coast limit, shows that the estimate is what is wrong.

    What it reads is then let go. So is the tilt, unless the sensor has states of its own to take the blame.
    """
    settings, H = configuration.sensors[sample.sensor], matrix(M, N)
    if estimate.innovation.nis <= settings.gate:
        return Response.USE
    if settings.is_occasional or health.sensors[sample.member].disagreement < configuration.coast_limit * 1e-9:
        return Response.REJECT
    has_own, size = False, slopes_of(configuration, health, sample.member, sample, estimate.x, H)
    for i in range(N):
        slope, error = 0.0, 0.0
        for value in range(size):
            slope, error = slope + H[value, i] ** 2, error + estimate.innovation.residual[value] ** 2
        if slope > 0.0:
            extra[i, i] = configuration.widest[i] if configuration.is_plant[i] else error / slope
            has_own |= not configuration.is_plant[i]
    if HAS_ROTATIONS:
        for i in ROTATIONS:
            extra[i, i] = extra[i + 1, i + 1] = 0.0 if has_own else configuration.widest[i]
    return Response.FOLLOW if CAN_WIDEN else Response.USE


@inline
def _extend_run(configuration: Record, health: Record, sample: Record, innovation: Record) -> float:
    """Add the sample to its sensor's run, or begin another. Return how many times the residual has grown in it."""
    own = health.sensors[sample.member]
    run, residual, kink, change, noise = own.run, vector(M), 0.0, 0.0, 0.0
    for i in range(min(configuration.sensors[sample.sensor].size, M)):
        residual[i] = innovation.residual[i] / math.sqrt(sample.R[i, i])
        change += (residual[i] - run.last[i]) ** 2
        kink += (residual[i] - run.last[i] - run.slope[i]) ** 2
        noise += 9.0 * innovation.variance[i] / sample.R[i, i]
    squared = dot(residual, residual)
    if run.length > 0 and dot(residual, run.last) > 0.0 and min(4.0 * kink, 9.0 * change) < squared + 4.0 * noise:
        run.length += 1
        run.is_rising &= squared > dot(run.last, run.last)
    else:
        was_troubled = own.faults & Fault.FROZEN.value | health.sensors[sample.sensor].faults & Fault.SILENT.value
        run.is_rising = own.agreed > 0
        is_steep = innovation.nis > 2.0 * sample.alarm and own.disagreement == 0.0 and sample.t >= own.jumped_until
        run.is_sudden = (
            own.agreed > 0 and is_steep and not was_troubled and own.period <= silence_limit(configuration, own)
        )
        run.length, run.since, run.first_nis = 1, sample.t, innovation.nis
        copy_vector(residual, run.first)
    for i in range(M):
        run.slope[i], run.last[i] = residual[i] - (run.last[i] if run.length > 1 else 0.0), residual[i]
    return math.sqrt(squared / dot(run.first, run.first))


@inline
def disturbance(own: Record, alarm: float, was_followed: bool) -> float:
    """How many times a sensor's residual has grown in its run. It is 0 for a step, an outlier or a bad sensor."""
    began_gently = own.run.length > 1 and own.run.first_nis < _GENTLE * alarm
    if own.is_vouched_against or not (was_followed or began_gently):
        return 0.0
    growth = math.sqrt(dot(own.run.last, own.run.last) / dot(own.run.first, own.run.first))
    return growth if growth >= _GROWN else 0.0


@inline
def _give_way(configuration: Record, own: Record, settings: Record, nis: float, growth: float, must: bool) -> None:
    run, reach = own.run, max(own.reach, settings.alarm)
    opens = run.length > 1
    if nis > reach:
        is_near = nis < reach * (_NEAR if run.length > 1 else 3.0 * _NEAR)
        own.pressure = max(own.pressure + (1.0 if is_near else -1.0), 0.0)
        is_pressed = (
            is_near
            and own.pressure >= RUN
            and (not settings.is_gated or own.disagreement >= configuration.patience)
        )
        is_ramp = (
            run.is_rising and growth > 2.0 and run.length >= (RUN if run.first_nis < _NEAR * reach else RUN + 2)
        )
        opens = is_pressed or is_ramp or must
    if opens:
        own.reach, own.pressure = max(own.reach, _HEADROOM * nis), 0.0


@inline
def _note_jump(configuration: Record, health: Record, sample: Record, growth: float) -> None:
    """A sensor that steps alone may have taken on a bias, and once it is followed nothing shows that.

    The only sensor of a model has its inputs to disagree with, unless the fault may lie in a nonlinear measurement.
    """
    own = health.sensors[sample.member]
    run = own.run
    if run.is_sudden and run.length >= RUN and sample.t - run.since >= NOTICE and growth < _GROWN:
        is_alone, run.is_sudden = (
            HAS_OTHERS or (configuration.is_driven and configuration.sensors[0].is_linear),
            False,
        )
        for other in range(MEMBERS):
            is_alone &= other == sample.member or health.sensors[other].run.length < RUN
        if is_alone:
            own.jumped_until, own.offset = sample.t + 2.0 * configuration.coast_limit * 1e-9, 1.0
            copy_vector(run.first, own.jump)
            copy_vector(run.last, own.left)


@inline
def _widen_to_fit(configuration: Record, P: Array, row: Array, variance: float, extra: Array) -> None:
    """Add a multiple of each state's own variance, so that `row · x` gains `variance`.

    The correction then goes to the states that the sensor sees, and the others are free to be learnt again. None
    becomes less certain than it was at the start, unless the sample cannot be explained otherwise.
    """
    present, gained = 0.0, 0.0
    for i in range(N):
        present += row[i] ** 2 * P[i, i] * configuration.is_plant[i]
    if not present > 0.0:
        return
    for i in range(N):
        gained += row[i] ** 2 * min(variance / present * P[i, i], configuration.widest[i])
    for i in range(N):
        is_free = gained < 0.25 * variance and row[i] != 0.0 and configuration.is_plant[i]
        extra[i, i] += min(variance / present * P[i, i], math.inf if is_free else configuration.widest[i])


@kernel
def allow_for_silence(
    configuration: Record, before: Record, after: Record, span: Record, x: Array, extra: Array
) -> None:
    """Add to `extra` what an unknown constant error of each expired input has done over the span."""
    u, rate, shifted = vector(U), vector(N), vector(N)
    for source in range(INPUTS):
        settings, now, then = configuration.inputs[source], after.inputs[source], before.inputs[source].silence
        growth = now.silence**2 - (then**2 if then <= now.silence else 0.0)
        for value in range(settings.size if settings.drives and growth > 0.0 else 0):
            for side in range(2):
                copy_vector(shifted, rate)
                copy_vector(span.u, u)
                u[settings.offset + value] += side * _LIKELY_CHANGE * now.peaks[value]
                dynamics(span.t, x, u, configuration.model.parameters, shifted)
            add_row(rate, -1.0, shifted, N)
            if is_finite(rate):
                for i in range(N):
                    add_row(extra[i], growth * rate[i], rate, N)
                    extra[i, i] += 1e-12 * growth * rate[i] ** 2  # covers the rounding
