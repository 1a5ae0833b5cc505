"""Any other observer as a source. With `differentiation`, this is the scheme of the paper's section 6.

When the filter needs a proposal and that observer is tracking, a trial filter starts from its estimate, at the
instant to which the estimate belongs, and runs forward. It is proposed once it has explained enough samples.
"""

import numpy as np

from observer_nodes.compiler.intrinsics import clone_record, copy_record, matrix, vector
from observer_nodes.compiler.link import Array, Record, constant, inline, kernel, placeholder
from observer_nodes.numerics.input_history import extend_history, history_bindings, next_span
from observer_nodes.numerics.linalg import copy_matrix, copy_vector, is_finite
from observer_nodes.numerics.model import N
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import Outcome, Status, record
from observer_nodes.numerics.statistics import chi_squared_quantile
from observer_nodes.observers.base import Build
from observer_nodes.observers.resettable.source import EVIDENCE, Need, Source, explains, proposal_record
from observer_nodes.observers.resettable.trial import move, weigh
from observer_nodes.observers.resettable.window import WINDOW, append, least_informative, remove, window_record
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
def consider(
    source: Record, tuning: Record, sample: Record, finding: Record, need: Need, x: Array, P: Array
) -> None:
    if not finding.is_sample:
        return
    window, estimate, proposal, trial = (
        source.window,
        source.estimate,
        source.proposal,
        source.proposal.candidates[0],
    )
    before, gated = clone_record(source.state), clone_record(sample)
    gated.gate = tuning.source_gates[sample.sensor]
    outcome = source_correct(source.state, tuning.source, gated, window.innovation)
    estimate.status = Status.TRACKING.value
    source_report(source.state, tuning.source, estimate)
    if outcome == Outcome.FAILED or not is_finite(estimate.x):
        copy_record(before, source.state)
        estimate.status = Status.LOST.value
    if window.count == WINDOW:
        _make_room(window, recall(source.state, sample.t, vector(N)))
    append(window, sample, finding)

    if need != Need.PROPOSAL or (source.seen >= EVIDENCE and not explains(source.explained, source.seen)):
        trial.is_alive = False
    first = window.count - 1
    if need == Need.PROPOSAL and not trial.is_alive and estimate.status == Status.TRACKING.value:
        _seed(source, tuning, sample.t)
        first = window.count
        while first > 0 and window.entries[first - 1].sample.t > trial.t:
            first -= 1
    if trial.is_alive:
        for index in range(first, window.count):
            _try(source, tuning, window.entries[index])
        credible = source.explained >= EVIDENCE and explains(source.explained, source.seen)
        proposal.fresh, proposal.is_credible, proposal.is_fair = trial.is_alive, credible, True
        proposal.status = Status.TRACKING.value if credible else Status.INITIALISING.value


@inline
def _make_room(window: Record, instant: float) -> None:
    """Keep the samples since the instant of the source's estimate. If they are too many, thin them."""
    older = 0
    while older + 1 < window.count and window.entries[older + 1].sample.t <= instant:
        older += 1
    older = min(older, WINDOW // 4)
    remove(window, 0 if older > 0 else least_informative(window, 1), max(older, 1))


@inline
def _seed(source: Record, tuning: Record, t: float) -> None:
    trial = source.proposal.candidates[0]
    copy_vector(source.estimate.x, trial.x)
    trial.t = recall(source.state, t, trial.x)
    if trial.t < source.window.entries[0].sample.t:  # too long ago to run forward from
        copy_vector(source.estimate.x, trial.x)
        trial.t = t
    copy_matrix(tuning.reset_covariance, trial.P)
    if _HAS_COVARIANCE:
        copy_matrix(source.estimate.P, trial.P)
    trial.is_alive, trial.explains_latest = True, True
    source.seen = source.explained = 0


@inline
def _try(source: Record, tuning: Record, entry: Record) -> None:
    window, trial, sample, piece = source.window, source.proposal.candidates[0], entry.sample, 0
    while trial.t < sample.t:
        piece, trial.t = next_span(window.history, piece, trial.t, sample.t, window.span)
        move(trial, window.span, tuning)
    weigh(trial, sample, sample.alarm, tuning, window.innovation)
    source.seen += 1
    source.explained += trial.explains_latest


def build_relay(problem: Problem, build: Build, reset_std: Array) -> Source:
    n, sensors = problem.sizes.states, problem.description.sensors
    gates = [chi_squared_quantile(problem.settings.sensors[sensor.name].gate, sensor.size) for sensor in sensors]

    def start(source: Record, prior: Prior) -> None:
        build.start(source["state"], prior)

    estimate = record(x=(float, n), P=(float, n, n), status=int, resets=int, extras=(float, len(build.extras)))
    return Source(
        state=record(
            proposal=proposal_record(n),  # whose first candidate is the trial filter
            seen=int,
            explained=int,
            window=window_record(problem, _CAPACITY),
            state=build.state,
            estimate=estimate,
        ),
        tuning={"source": pack(build.tuning), "reset_covariance": np.diag(reset_std**2), "source_gates": gates},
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
            "GIVEN": problem.sizes.given,
        },
        start=start,
        notes=build.notes,
    )
