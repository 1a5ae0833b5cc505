"""What an observer is: a record of state, and kernels that predict it, correct it and report it.

The estimator copies the record before each step. That gives every observer rewind, snapshots and
recovery from a failed step, provided that it keeps all it remembers in the record.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array, Bindings, Record, inline, placeholder
from observer_nodes.numerics.flow import flow
from observer_nodes.numerics.linalg import copy_vector
from observer_nodes.numerics.model import clip_state, wrap_state
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.rows import copy_rows
from observer_nodes.problem import Prior, Problem


@placeholder
def predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    """Move `state` to the end of a span of positive length. Return USED or FAILED.

    REJECTED counts as a failure too, but keeps what was done to `state`.
    An observer that integrates the model's transition leaves it in `Phi`, which spares the Gramian that work.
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
    start: Callable[[Record, Prior], None] = start_gaussian  # plain Python; the record comes zeroed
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
