"""Any other observer as a source. With `differentiation`, this is the scheme of the paper's section 6.

When the filter needs a proposal and that observer is tracking, a trial filter starts from its estimate, at the
instant to which the estimate belongs, and runs forward. It is proposed once it has explained enough samples.
"""

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, copy_record, matrix
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.input_history import extend_history, history_bindings, next_span
from observer_nodes.numerics.kalman import kalman_correct, kalman_predict
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, is_finite
from observer_nodes.numerics.model import N
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.observers.base import Build
from observer_nodes.observers.resettable.source import EVIDENCE, Need, Source, beats, explains, proposal_record
from observer_nodes.observers.resettable.window import WINDOW, append, remove, window_record
from observer_nodes.problem import Prior, Problem

_HAS_COVARIANCE: bool = constant("SOURCE_HAS_COVARIANCE")
_CAPACITY = 128


@placeholder
def source_predict(state: Record, tuning: Record, span: Record, Phi: Array) -> Outcome:
    raise NotImplementedError


@placeholder
def source_correct(state: Record, tuning: Record, sample: Record, innovation: Record) -> Outcome:
    raise NotImplementedError


@placeholder
def source_report(state: Record, tuning: Record, estimate: Record) -> None:
    raise NotImplementedError


@placeholder
def recall(state: Record, t: float, x: Array) -> float:
    """Return the instant of the observer's own estimate, and set x to it. One without a delay binds nothing."""
    return t


@inline
def follow(source: Record, tuning: Record, span: Record) -> None:
    extend_history(source.window.history, span)
    before = clone_record(source.state)
    if source_predict(source.state, tuning.source, span, matrix(N, N)) == Outcome.FAILED:
        copy_record(before, source.state)


@kernel
def consider(source: Record, tuning: Record, sample: Record, surprised: bool, need: Need, x: Array) -> None:
    window, estimate, proposal = source.window, source.estimate, source.proposal
    before = clone_record(source.state)
    outcome = source_correct(source.state, tuning.source, sample, source.innovation)
    estimate.status = Status.TRACKING.value
    source_report(source.state, tuning.source, estimate)
    if outcome == Outcome.FAILED or not is_finite(estimate.x):
        copy_record(before, source.state)
        estimate.status = Status.LOST.value
    if window.count == WINDOW:
        remove(window, 0, WINDOW // 4)
    append(window, sample, surprised)

    if need != Need.PROPOSAL or (source.seen >= EVIDENCE and not explains(source.explained, source.seen)):
        source.trying = False
    first = window.count - 1
    if need == Need.PROPOSAL and not source.trying and estimate.status == Status.TRACKING.value:
        _seed(source, tuning, sample.t)
        first = window.count
        while first > 0 and window.entries[first - 1].sample.t > source.t:
            first -= 1
    if source.trying:
        for index in range(first, window.count):
            _try(source, tuning, window.entries[index])
        credible = source.explained >= EVIDENCE and explains(source.explained, source.seen)
        proposal.fresh = source.trying
        proposal.status = Status.TRACKING.value if credible else Status.INITIALISING.value
        proposal.beats_filter = credible and beats(source.explained, source.surprises, source.seen)


@inline
def _seed(source: Record, tuning: Record, t: float) -> None:
    proposal = source.proposal
    copy_vector(source.estimate.x, proposal.x)
    source.t = recall(source.state, t, proposal.x)
    if source.t < source.window.entries[0].sample.t:  # too long ago to run forward from
        copy_vector(source.estimate.x, proposal.x)
        source.t = t
    copy_matrix(tuning.reset_covariance, proposal.P)
    if _HAS_COVARIANCE:
        copy_matrix(source.estimate.P, proposal.P)
    source.trying, proposal.explains_latest = True, True
    source.seen = source.explained = source.surprises = 0


@inline
def _try(source: Record, tuning: Record, entry: Record) -> None:
    window, proposal, sample, piece = source.window, source.proposal, clone_record(entry.sample), 0
    while source.t < sample.t:
        piece, source.t = next_span(window.history, piece, source.t, sample.t, window.span)
        outcome = kalman_predict(
            proposal.x,
            proposal.P,
            window.span,
            tuning.model,
            tuning.forgetting_rate,
            tuning.max_variance,
            matrix(N, N),
        )
        source.trying &= outcome == Outcome.USED
    sample.gate = sample.alarm
    outcome = kalman_correct(proposal.x, proposal.P, sample, tuning.model, tuning.iterations, source.innovation)
    source.trying &= is_finite(proposal.x) & is_finite(proposal.P)
    proposal.explains_latest = outcome == Outcome.USED
    source.seen += 1
    source.explained += proposal.explains_latest
    source.surprises += entry.surprised


def build_relay(problem: Problem, build: Build, reset_std: Array) -> Source:
    n = problem.sizes.states

    def start(source: Record, prior: Prior) -> None:
        build.start(source["state"], prior)

    estimate = record(x=(float, n), P=(float, n, n), status=int, resets=int, extras=(float, len(build.extras)))
    return Source(
        state=record(
            proposal=proposal_record(n),  # the trial filter, at the time `t`
            t=float,
            trying=bool,
            seen=int,
            explained=int,
            surprises=int,  # of the samples seen, those that surprised the filter
            window=window_record(problem, _CAPACITY),
            state=build.state,
            estimate=estimate,
            innovation=problem.sizes.innovation,
        ),
        tuning={"source": pack(build.tuning), "reset_covariance": np.diag(reset_std**2)},
        bindings={
            **build.bindings,
            **history_bindings(problem.description.inputs),
            "follow": follow,
            "consider": consider,
            "source_predict": build.predict,
            "source_correct": build.correct,
            "source_report": build.report,
            "SOURCE_HAS_COVARIANCE": build.has_covariance,
            "WINDOW": _CAPACITY,
        },
        start=start,
        notes=build.notes,
    )
