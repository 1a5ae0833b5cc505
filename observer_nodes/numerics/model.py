"""The model as kernels see it. Linking replaces these placeholders by generated code and constants."""

from observer_nodes.compiler.link import Array, Record, constant, inline, placeholder
from observer_nodes.numerics.linalg import wrap

N: int = constant("N")  # states
U: int = constant("U")  # input values; at least 1, like every size
M: int = constant("M")  # outputs of the widest sensor
SENSORS: int = constant("SENSORS")
STATE_IS_ANGLE: Array = constant("STATE_IS_ANGLE")  # [N]
OUTPUT_IS_ANGLE: Array = constant("OUTPUT_IS_ANGLE")  # [SENSORS, M]


@placeholder
def dynamics(t: float, x: Array, u: Array, p: Array, rate: Array) -> None:
    """rate = f(t, x, u, p)"""
    raise NotImplementedError


@placeholder
def linearise(t: float, x: Array, u: Array, p: Array, noise: Array, rate: Array, F: Array, Q: Array) -> None:
    """rate = f, F = ∂f/∂x, and Q is the intensity of the process noise that these densities give."""
    raise NotImplementedError


@placeholder
def measure(sensor: int, t: float, x: Array, u: Array, given: Array, p: Array, y: Array, H: Array) -> int:
    """y = h and H = ∂h/∂x of one sensor. Return its number of outputs; further rows are left alone."""
    raise NotImplementedError


@inline
def compare(x: Array, sample: Record, model: Record, residual: Array, H: Array) -> int:
    """residual = y − h(x), with angles wrapped, and H = ∂h/∂x. Return the number of outputs."""
    size = measure(sample.sensor, sample.t, x, sample.u, sample.given, model.parameters, residual, H)
    for i in range(size):
        residual[i] = sample.y[i] - residual[i]
        if OUTPUT_IS_ANGLE[sample.sensor, i]:
            residual[i] = wrap(residual[i])
    return size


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
