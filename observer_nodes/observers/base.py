"""What an observer is: a record of state, and kernels that predict it, correct it and report it.

The estimator copies the record before each step. That gives every observer rewind, snapshots and
recovery from a failed step, provided that it keeps all it remembers in the record.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from observer_nodes.compiler.intrinsics import add_row, vector
from observer_nodes.compiler.link import Array, Bindings, Record, inline, placeholder
from observer_nodes.errors import ModelError
from observer_nodes.numerics.flow import flow
from observer_nodes.numerics.linalg import copy_vector, dot
from observer_nodes.numerics.model import N, clip_state, retract, wrap_state
from observer_nodes.numerics.records import Outcome, Sizes, record
from observer_nodes.numerics.rows import copy_rows
from observer_nodes.problem import Prior, Problem

_ROUNDING = 1e-12  # of each added variance, which keeps a sum of outer products positive definite


@placeholder
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    """Move `state` to the end of a span of positive length. Return USED or FAILED.

    REJECTED counts as a failure too, but keeps what was done to `state`.
    An observer that has the model's transition leaves it in `Phi`, for the Gramian and the lasting errors.
    """
    raise NotImplementedError


@placeholder
def correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    """Take in a sample at the state's own time, and fill `innovation`. Return USED, REJECTED or FAILED."""
    raise NotImplementedError


@placeholder
def report(state: Record, tuning: Record, estimate: Record) -> None:
    """Set `estimate.x`, and whichever of `P`, `status`, `resets` and `extras` the observer knows.

    It runs after every step, and a step counts as FAILED if what it reports is not finite.
    """
    raise NotImplementedError


@placeholder
def widen(state: Record, tuning: Record, shift: Array, extra: Array) -> None:
    """Add `shift` to the state and `extra` to the covariance: for an expired input, a jump, or to undo a fault."""


@placeholder
def reconsider(state: Record, tuning: Record, sample: Record, finding: Record) -> None:
    """Work on a search, after each event but a forecast. Only a `finding.is_sample` comes with a `sample`.

    An observer that replaces its estimate sets `finding.outcome` to what the new one makes of the sample.
    """


@placeholder
def revisit(state: Record, tuning: Record, index: int, P: Array, sample: Record, innovation: Record) -> bool:
    """Correct P with one of the samples that a search has used, as if the state had always been the present one.

    Set `sample` to it, and fill `innovation`. Return False if there are not so many.
    """
    return False


def finding_record(sizes: Sizes) -> np.dtype:
    """What the estimator has made of an event."""
    return record(
        t=float,
        is_redone_often=bool,  # a channel is always late, so each event costs many times its work
        is_sample=bool,
        outcome=int,
        innovation=sizes.innovation,
        is_assumed=bool,  # its measurement is only mostly true
        is_abrupt=bool,  # it is surprising and no disturbance has led up to it, or it is absurd
        share=float,  # of a sample that it counts for against the filter: less if its sensor is set aside
        challenge=float,  # and for or against a reset: less if lasting errors explain it, and there is no fault
        is_too_wide=bool,  # the covariance is, to linearise the measurement about
    )


@inline
def widen_gaussian(state: Record, tuning: Record, shift: Array, extra: Array) -> None:
    if dot(shift, shift) > 0.0:
        origin = vector(N)
        copy_vector(state.x, origin)
        add_row(state.x, 1.0, shift, N)
        retract(origin, state.x)
        wrap_state(state.x)
    for i in range(N):
        state.P[i, i] += _ROUNDING * extra[i, i]
        for j in range(N):
            state.P[i, j] += extra[max(i, j), min(i, j)]


@inline
def follow_model(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    """The `predict` of an observer without a covariance."""
    if not flow(state.x, span, tuning.model):
        return Outcome.FAILED
    wrap_state(state.x)
    clip_state(state.x, tuning.model)
    return Outcome.USED


@inline
def report_gaussian(state: Record, tuning: Record, estimate: Record) -> None:
    copy_vector(state.x, estimate.x)
    copy_rows(state.P, estimate.P)


def start_gaussian(state: Record, prior: Prior) -> None:
    state["x"], state["P"] = prior.mean, prior.covariance


@dataclass(frozen=True, kw_only=True)
class Build:
    """An observer fitted to one problem."""

    state: np.dtype
    tuning: Mapping[str, Any]  # numbers, arrays and records, which kernels read as `tuning.<name>`
    predict: Any  # a kernel, or a `Scoped` one
    correct: Any
    report: Any = report_gaussian
    widen: Any = None
    reconsider: Any = None
    revisit: Any = None
    # The estimator adds lasting errors to what is published. That needs `Phi`, and `kalman_correct`'s innovation.
    allows_for_correlation: bool = False
    patience: float = 2.0  # s for which samples must contradict the estimate alike, before they are believed
    start: Callable[[Record, Prior], None] = start_gaussian  # plain Python; the record comes zeroed
    # Given a record just started from a snapshot of version 1, and that snapshot's record in another layout
    upgrade: Callable[[Record, bytes], None] | None = None
    # Given the fields of a later snapshot by their paths, return them as the record has them now
    migrate: Callable[[dict[str, Any]], dict[str, Any]] = dict
    bindings: Bindings = field(default_factory=dict)  # for the observer's own placeholders and constants
    extras: tuple[str, ...] = ()  # the names of `estimate.extras`
    has_covariance: bool = True
    notes: tuple[str, ...] = ()  # what `check` should tell the user
    rate_warnings: Callable[[Array], list[str]] = lambda rates: []  # and what, given each sensor's rate in Hz
    chosen: Mapping[str, Any] = field(
        default_factory=dict
    )  # gains that the design chose, by key: where tuning starts


@dataclass(frozen=True)
class Observer:
    summary: str
    settings: type  # a section of `settings.declare`
    build: Callable[[Problem, Any], Build]  # raises ModelError for a model outside the observer's class
    examine: Callable[[Problem, Any], list[str]] | None = None  # slower analysis, for `check` alone
    takes_rotations: bool = False

    def fit(self, name: str, problem: Problem, settings: Any) -> Build:
        if problem.description.has_rotations and not self.takes_rotations:
            raise ModelError(
                f"The observer '{name}' needs states and readings that are plain numbers, and model "
                f"'{problem.description.name}' has a rotation. Use ekf, ukf, kalman_like or resettable."
            )
        return self.build(problem, settings)
