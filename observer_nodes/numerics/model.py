"""The model as kernels see it. Linking replaces these placeholders by generated code and constants."""

from observer_nodes.compiler.intrinsics import vector
from observer_nodes.compiler.link import Array, Record, constant, inline, placeholder
from observer_nodes.numerics.linalg import wrap
from observer_nodes.numerics.records import ABSENT
from observer_nodes.numerics.rotations import turn, turn_between

N: int = constant("N")  # states
U: int = constant("U")  # input values; at least 1, like every size
M: int = constant("M")  # outputs of the widest sensor
SENSORS: int = constant("SENSORS")
STATE_IS_ANGLE: Array = constant("STATE_IS_ANGLE")  # [N]
OUTPUT_IS_ANGLE: Array = constant("OUTPUT_IS_ANGLE")  # [SENSORS, M]
# A rotation takes three places. In a state or a reading they hold its angles. In a rate, a difference, a Jacobian
# or a covariance they stand for a rotation vector in the world's axes. These list the first place of each.
ROTATIONS: Array = constant("ROTATIONS")
INPUT_ROTATIONS: Array = constant("INPUT_ROTATIONS")
OUTPUT_STARTS_ROTATION: Array = constant("OUTPUT_STARTS_ROTATION")  # [SENSORS, M]
HAS_ROTATIONS: bool = constant(lambda bindings: len(bindings["ROTATIONS"]) > 0)
HAS_INPUT_ROTATIONS: bool = constant(lambda bindings: len(bindings["INPUT_ROTATIONS"]) > 0)
_READS_ROTATIONS: bool = constant(lambda bindings: bool(bindings["OUTPUT_STARTS_ROTATION"].any()))


@placeholder
def dynamics(t: float, x: Array, u: Array, p: Array, rate: Array) -> None:
    """rate = f(t, x, u, p)"""
    raise NotImplementedError


@placeholder
def linearise(t: float, x: Array, u: Array, p: Array, noise: Array, rate: Array, F: Array, Q: Array) -> None:
    """rate = f, F = ∂f/∂x, and Q is the intensity of the process noise that these densities give."""
    raise NotImplementedError


@placeholder
def input_slopes(t: float, x: Array, u: Array, p: Array, G: Array) -> None:
    """G = ∂f/∂u"""
    raise NotImplementedError


@placeholder
def measure(sensor: int, t: float, x: Array, u: Array, given: Array, p: Array, y: Array, H: Array) -> int:
    """y = h and H = ∂h/∂x of one sensor. Return its number of outputs; further rows are left alone."""
    raise NotImplementedError


@inline
def compare(x: Array, sample: Record, model: Record, residual: Array, H: Array) -> int:
    """residual = y − h(x), with angles wrapped, and H = ∂h/∂x. Return the number of outputs.

    A saturated value agrees with any prediction that lies beyond it, and then says nothing of the state.
    """
    size = measure(sample.sensor, sample.t, x, sample.u, sample.given, model.parameters, residual, H)
    subtract_outputs(sample.sensor, size, sample.y, residual)
    for i in range(size):
        if sample.censored[i] != 0 and (sample.censored[i] == ABSENT or sample.censored[i] * residual[i] < 0.0):
            residual[i] = 0.0
            for k in range(N):
                H[i, k] = 0.0
    return size


@inline
def subtract_outputs(sensor: int, size: int, y: Array, other: Array) -> None:
    """other = y − other"""
    if _READS_ROTATIONS:
        predicted = vector(M)
        for i in range(size):
            predicted[i] = other[i]
    for i in range(size):
        other[i] = y[i] - other[i]
        if OUTPUT_IS_ANGLE[sensor, i]:
            other[i] = wrap(other[i])
    if _READS_ROTATIONS:
        for i in range(size):
            if OUTPUT_STARTS_ROTATION[sensor, i]:
                other[i], other[i + 1], other[i + 2] = turn_between(predicted, y, i)


@inline
def subtract_states(x: Array, origin: Array, offset: Array) -> None:
    """offset = x − origin, the short way round."""
    for i in range(N):
        offset[i] = x[i] - origin[i]
    wrap_state(offset)
    if HAS_ROTATIONS:
        for i in ROTATIONS:
            offset[i], offset[i + 1], offset[i + 2] = turn_between(origin, x, i)


@inline
def retract(origin: Array, moved: Array) -> None:
    """`moved` is `origin` with a step added to it. Apply that step to the rotations as a turn instead."""
    if HAS_ROTATIONS:
        for i in ROTATIONS:
            turn(origin, i, moved[i] - origin[i], moved[i + 1] - origin[i + 1], moved[i + 2] - origin[i + 2], moved)


@inline
def wrap_state(x: Array) -> None:
    """Wrap the angles of a state, or of a difference of states."""
    for i in range(N):
        if STATE_IS_ANGLE[i]:
            x[i] = wrap(x[i])


@inline
def clip_state(x: Array, model: Record) -> None:
    """Bring a state within its bounds. NaN stays."""
    if model.is_bounded:
        for i in range(N):
            x[i] = model.low[i] if x[i] < model.low[i] else model.high[i] if x[i] > model.high[i] else x[i]


@inline
def inputs_at(span: Record, elapsed: float, u: Array) -> None:
    for i in range(U):
        u[i] = span.u[i] + span.slope[i] * elapsed
    if HAS_INPUT_ROTATIONS:
        for i in INPUT_ROTATIONS:
            turn(span.u, i, elapsed * span.slope[i], elapsed * span.slope[i + 1], elapsed * span.slope[i + 2], u)
