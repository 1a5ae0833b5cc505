"""The Kalman steps of a high-gain filter, which works in the coordinates z(x) of the normal form.

A prediction is the same in any coordinates, so the record keeps the model's own x, and P = J⁻¹ S⁻¹ J⁻ᵀ with
J = ∂z/∂x. A correction is not: it is a straight step in z, which Newton's method takes back to x. So z(x)
needs no inverse in closed form. Towards a singularity of z(x), both steps become those of the EKF.
"""

import math

from observer_nodes.compiler.intrinsics import clone_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.kalman import kalman_correct, kalman_predict
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, dot, invert, set_diagonal, wrap
from observer_nodes.numerics.model import OUTPUT_IS_ANGLE, SENSORS, M, N, wrap_state
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import congruence, set_product

CHAINS = constant("CHAINS")  # [N, 3]: each coordinate's sensor, output and level
WEIGHTS = constant("WEIGHTS")  # [N]: Δ⁻¹ = diag(θ^weight)
OUTPUT_WEIGHTS = constant("OUTPUT_WEIGHTS")  # [SENSORS, M]

_NEWTON_STEPS = 12
_SETTLED = 1e-10  # relative change of a state at which Newton's method stops
_MOST_SWELLING = 4.0  # of det J within one correction
_PERIOD_WEIGHT = 0.1  # of each sample in its sensor's mean period
_LONGEST_GAP = 4.0  # in mean periods; a dropout counts as no longer


@placeholder
def coordinates(x: Array, p: Array, z: Array, J: Array) -> None:
    """z = z(x) and J = ∂z/∂x"""
    raise NotImplementedError


@placeholder
def disturbances(t: float, x: Array, u: Array, given: Array, p: Array, noise: Array, q: Array) -> None:
    """q[k] is the intensity of the noise that coordinate k brings into a derivative of its output."""
    raise NotImplementedError


@placeholder
def plain_linearise(t: float, x: Array, u: Array, p: Array, noise: Array, rate: Array, F: Array, Q: Array) -> None:
    """The model's own `linearise`."""
    raise NotImplementedError


@kernel
def _regularity(x: Array, p: Array, noise: Array, J: Array, inverse: Array) -> float:
    """Set J and its inverse. Return 1 where the normal form is sound, falling to 0 towards a singularity.

    Scaling z by θ shears x by the exponential of J⁻¹ diag(weights) J, which has no bound there. It is measured in
    each state's spread, or in its distance from the region's centre if that is more.
    """
    z, work, first = vector(N), matrix(N, N), len(noise) - 2 * N - 2
    coordinates(x, p, z, J)
    copy_matrix(J, work)
    if invert(work, inverse) == 0.0:
        return 0.0
    for i in range(N):
        z[i] = max(abs(x[i] - noise[first + i]), noise[first + N + i])
    shear = 0.0
    for i in range(N):
        for j in range(N):
            entry = 0.0
            for k in range(N):
                entry += inverse[i, k] * WEIGHTS[k] * J[k, j]
            shear = max(shear, abs(entry) * z[j] / z[i])
    share = 2.0 - 2.0 * shear / noise[first + 2 * N]
    return min(share, 1.0) if share > 0.0 else 0.0


@kernel
def scaled_linearise(t: float, x: Array, u: Array, p: Array, noise: Array, rate: Array, F: Array, Q: Array) -> None:
    """`linearise` with Q_θ = θ Δ⁻¹ Q Δ⁻¹ for Q. Near a singularity it is Q / θ, which with r / θ is the EKF.

    The region's centre and spread, the limit on the shear and θ travel through the integrators behind `noise`.
    """
    plain_linearise(t, x, u, p, noise, rate, F, Q)
    theta = noise[len(noise) - 1]
    if theta == 1.0:
        return
    J, inverse, stretch = matrix(N, N), matrix(N, N), matrix(N, N)
    share = _regularity(x, p, noise, J, inverse)
    if share > 0.0:
        for i in range(N):
            factor = theta ** (share * (WEIGHTS[i] + 1.0) - 0.5)
            for j in range(N):
                J[i, j] *= factor
        set_product(inverse, J, stretch)
    else:
        set_diagonal(1.0 / math.sqrt(theta), stretch)
    congruence(stretch, Q, Q)


@inline
def high_gain_predict(state: Record, tuning: Record, span: Record, theta: float, Phi: Array) -> Outcome:
    """The first two of equations (3)."""
    model = clone_record(tuning.model)
    model.noise[len(model.noise) - 1] = theta
    return kalman_predict(state.x, state.P, span, model, 0.0, tuning.max_variance, Phi)


@inline
def high_gain_correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """The first two of equations (4), with r_θ = r / θ."""
    theta, scaled, before = state.theta, clone_record(sample), vector(N)
    J, inverse = matrix(N, N), matrix(N, N)
    share = _regularity(state.x, tuning.model.parameters, tuning.model.noise, J, inverse)
    for i in range(M):
        for j in range(M):
            weight = OUTPUT_WEIGHTS[sample.sensor, i] + OUTPUT_WEIGHTS[sample.sensor, j]
            scaled.R[i, j] *= theta ** (share * weight) / theta
    scaled.gate *= theta
    copy_vector(state.x, before)
    outcome = kalman_correct(state.x, state.P, scaled, tuning.model, 1, innovation)
    if outcome == Outcome.USED and share > 0.0:
        _straighten(before, state.x, state.P, tuning.model)

    # The sensor is no better for θ, so a sample is judged as `report_scaled` has it.
    innovation.nis /= theta
    for i in range(M):
        if innovation.variance[i] > 0.0:
            innovation.variance[i] *= theta
            innovation.determinant *= theta
    return outcome


@inline
def report_scaled(state: Record, estimate: Record) -> None:
    """Report θ P: the covariance of the Kalman filter that has this gain and the sensor's true noise."""
    copy_vector(state.x, estimate.x)
    for i in range(N):
        for j in range(N):
            estimate.P[i, j] = state.theta * state.P[i, j]
    estimate.extras[0] = state.theta


@kernel
def _straighten(before: Array, x: Array, P: Array, model: Record) -> None:
    """Turn a step that is straight in x into the one that is straight in z, and carry P along.

    Where that leads across a singularity of z(x) or most of the way to one, or out of its range or the states'
    bounds, the step stays an EKF's.
    """
    target, z, trial, p = vector(N), vector(N), vector(N), model.parameters
    start, J, inverse, carry = matrix(N, N), matrix(N, N), matrix(N, N), matrix(N, N)
    coordinates(before, p, target, start)
    for i in range(N):
        z[i] = x[i] - before[i]
    wrap_state(z)
    for i in range(N):
        target[i] += dot(start[i], z)
        trial[i] = before[i] + z[i]
    copy_matrix(start, J)
    volume = invert(J, inverse)

    for _ in range(_NEWTON_STEPS):
        coordinates(trial, p, z, J)
        if not 1.0 / _MOST_SWELLING < invert(J, inverse) / volume < _MOST_SWELLING:
            return
        for i in range(N):
            z[i] = target[i] - z[i]
            if CHAINS[i, 2] == 0 and OUTPUT_IS_ANGLE[CHAINS[i, 0], CHAINS[i, 1]]:
                z[i] = wrap(z[i])
        settled = True
        for i in range(N):
            step = dot(inverse[i], z)
            trial[i] += step
            settled &= abs(step) <= _SETTLED * (abs(trial[i]) + math.sqrt(P[i, i]))
        if settled:
            set_product(inverse, start, carry)
            for i in range(N):
                if not (carry[i, i] > 0.0 and model.low[i] <= trial[i] <= model.high[i]):
                    return
            congruence(carry, P, P)
            copy_vector(trial, x)
            wrap_state(x)
            return


@kernel
def highest_gain(state: Record, tuning: Record, sample: Record) -> float:
    """Note the sensor's pace, and return the largest θ that the settings and all the sample periods allow.

    The paper asks that θ δt < μ in a unit of time that it leaves open. Ours is the filter's own: a chain of k
    integrators with the noises q and r has the bandwidth ω = (q / r)^(1/2k), and θ multiplies that.
    """
    sensor, q = sample.sensor, vector(N)
    if sample.period > 0.0:
        period = state.periods[sensor] if state.periods[sensor] > 0.0 else sample.period
        period += _PERIOD_WEIGHT * (min(sample.period, _LONGEST_GAP * period) - period)
        disturbances(sample.t, state.x, sample.u, sample.given, tuning.model.parameters, tuning.model.noise, q)
        bandwidth = 0.0
        for k in range(N):
            if CHAINS[k, 0] == sensor:
                ratio = q[k] / (sample.R[CHAINS[k, 1], CHAINS[k, 1]] * period)
                if ratio < math.inf:
                    bandwidth = max(bandwidth, ratio ** (0.5 / (CHAINS[k, 2] + 1)))
        state.periods[sensor], state.bandwidths[sensor] = period, bandwidth

    theta = tuning.theta
    for other in range(SENSORS):
        theta = min(theta, tuning.sampling_limit / (state.bandwidths[other] * state.periods[other]))
    return max(theta, 1.0)
