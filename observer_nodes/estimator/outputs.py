"""The model's derived outputs at an estimate, with their covariance."""

from observer_nodes.compiler.intrinsics import matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, placeholder
from observer_nodes.estimator.inputs import period_at
from observer_nodes.numerics.linalg import dot
from observer_nodes.numerics.model import N
from observer_nodes.numerics.rows import set_product

OUTPUTS: int = constant("OUTPUTS")
_ROWS: int = constant(lambda sizes: max(sizes["OUTPUTS"], 1))


@placeholder
def derive(t: float, x: Array, u: Array, p: Array, noise: Array, y: Array, H: Array, white: Array) -> None:
    """y = the outputs, H = ∂y/∂x, and `white` the intensity of the noise in each."""


@inline
def fill_outputs(memory: Record, checkpoint: Record, estimate: Record) -> None:
    """Noise in an output is that of an input's reading, and so is averaged over the input's period."""
    H, moved, white, model = matrix(_ROWS, N), matrix(_ROWS, N), vector(_ROWS), memory.configuration.model
    t = (checkpoint.stamp - checkpoint.origin) * 1e-9
    derive(t, estimate.x, memory.sample.u, model.parameters, model.noise, estimate.outputs, H, white)
    set_product(H, estimate.P, moved)
    period = period_at(memory, checkpoint.stamp)
    for i in range(_ROWS):
        for j in range(i + 1):
            estimate.output_covariance[i, j] = estimate.output_covariance[j, i] = dot(moved[i], H[j])
        estimate.output_covariance[i, i] += white[i] / period
