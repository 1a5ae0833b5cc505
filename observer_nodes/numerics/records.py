"""The records and codes that kernels exchange, and the sizes that shape them."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Record

ABSENT = 2  # as a value's `censored`
COMPONENTS = 3  # of a mixture: the noise proper, errors of a few times that, and gross ones


class Outcome(IntEnum):
    """What became of a sample. An observer's kernels return one of the first three."""

    USED = 0
    REJECTED = 1  # by the outlier gate
    FAILED = 2  # the step gave no finite result, so the last good state stands
    WAITING = 3  # for an input's next value, or for a jump in time to be confirmed
    NO_INPUT = 4
    STALE_INPUT = 5
    LATE = 6
    FUTURE = 7
    DUPLICATE = 8
    INVALID = 9
    RESTART = 10  # it was waiting when the estimator restarted


class Status(IntEnum):
    """How far an estimate can be trusted."""

    INITIALISING = 0  # too little data yet
    TRACKING = 1
    AMBIGUOUS = 2  # the data allow several answers, and the covariance spans them
    LOST = 3  # the data contradict the estimate
    COASTING = 4  # no recent correction
    DEGRADED = 5  # it goes on, but a channel is silent, set aside or at odds with the others


def record(**fields: Any) -> np.dtype:
    """Return a record type. A field is a type, or a tuple of a type and its sizes: `P=(float, n, n)`.

    A size of 0 becomes 1 and an array of bool one of bytes, because numba has neither in a record.
    """

    def array(kind: Any, *sizes: int) -> tuple[Any, tuple[int, ...]]:
        return np.uint8 if np.dtype(kind) == np.bool_ else kind, tuple(max(size, 1) for size in sizes)

    layout = [(name, array(*field) if isinstance(field, tuple) else field) for name, field in fields.items()]
    return np.dtype(layout, align=True)


# Noise as a mixture of Gaussians, in units of a standard deviation. All zeros is plain Gaussian noise.
MIXTURE = record(shares=(float, COMPONENTS), means=(float, COMPONENTS), variances=(float, COMPONENTS))


def allocate(record_type: np.dtype) -> Record:
    """Return an array of one zeroed record, as a compiled entry point takes it."""
    return np.zeros(1, record_type)


@dataclass(frozen=True)
class Sizes:
    """The sizes of one model with its sensors, and the record types that follow from them."""

    states: int
    inputs: int
    parameters: int
    noises: int
    sensors: int
    outputs: int  # of the widest sensor
    given: int  # the most values that a sensor takes from constants and from its own message

    @property
    def model(self) -> np.dtype:
        """The numbers that complete a model: they change without a compile."""
        return record(
            parameters=(float, self.parameters),
            noise=(float, self.noises),  # densities: the square roots of Q's intensities
            is_bounded=bool,  # whether the next two count
            low=(float, self.states),
            high=(float, self.states),
            tolerance=float,
            max_steps=int,
            evaluations=int,  # `transition` counts its work here, for those who budget theirs
        )

    @property
    def span(self) -> np.dtype:
        """An interval to predict over. At `t + s` the inputs are `u + slope · s`."""
        return record(t=float, dt=float, u=(float, self.inputs), slope=(float, self.inputs))

    @property
    def sample(self) -> np.dtype:
        """A sensor's reading, with all else that its measurement function needs."""
        return record(
            t=float,  # seconds since the estimator's first sample
            period=float,  # seconds since this sensor's previous sample; 0 for its first
            sensor=int,
            y=(float, self.outputs),
            censored=(int, self.outputs),  # 1 if the true value may be higher, −1 if lower, or ABSENT
            R=(float, self.outputs, self.outputs),  # covariance per sample; the papers' R is this · period
            gate=float,  # the largest normalised innovation squared to accept
            tail=float,  # the degrees of freedom of heavy-tailed noise; 0 for Gaussian noise
            share=float,  # of a whole sample that it counts for: less than 1 if its error is like the last one's
            alarm=float,  # the one that a healthy filter exceeds once in a thousand samples
            u=(float, self.inputs),
            given=(float, self.given),
            member=int,  # the anchor or landmark that it is of, or else its sensor
            mixture=MIXTURE,  # in units of R, which is then its narrowest component
        )

    @property
    def comparison(self) -> np.dtype:
        """How a sample compared with its prediction. Without a covariance only `residual` is set."""
        return record(
            residual=(float, self.outputs),
            variance=(float, self.outputs),
            nis=float,  # normalised innovation squared
            determinant=float,  # of the innovation's covariance: with the NIS, it gives the likelihood
            weight=float,  # how much the sample counted; below 1 in the tail of a robust loss
            offset=float,  # the part of the first residual that was put down to skewed noise
        )

    @property
    def innovation(self) -> np.dtype:
        """That, and what a Kalman filter makes of it. With S = L Lᵀ, its gain is weight · gainᵀ L⁻¹."""
        return record(
            **{name: self.comparison[name] for name in self.comparison.names or ()},
            slopes=(float, self.outputs, self.states),  # H
            root=(float, self.outputs, self.outputs),  # L
            gain=(float, self.outputs, self.states),  # L⁻¹ H P
            has_gain=bool,  # whether those three are set
        )
