"""The estimator's entry point: file each message, step through the events that are ready, give estimates."""

from observer_nodes.compiler.intrinsics import clone_record, copy_record
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.excitation import watch
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.memory import HAS_OTHERS
from observer_nodes.estimator.inputs import must_wait
from observer_nodes.estimator.intake import count, receive, restart
from observer_nodes.estimator.memory import FORECAST, INPUTS, NEVER, RESTART, RESUME, checkpoint_at, event_at
from observer_nodes.estimator.step import step
from observer_nodes.numerics.model import M, N
from observer_nodes.numerics.records import Outcome
from observer_nodes.numerics.statistics import DECISIVE

LONGEST_PAUSE = 3600 * 10**9  # a longer one is a clock being set


@kernel
def run(memories: Record, inbox: Record, outbox: Record, journal: Record) -> int:
    """Work through `inbox`, and return how many estimates that put in `outbox`.

    Each sample gives at most one, and fewer were waiting than the ring has slots: so `outbox` needs that many more
    rows, and the ticker's room. If that runs out, go on with the inbox from where it stopped. Unless `journal` is
    empty, each event gets an entry there, which is written again when the event is redone.
    """
    memory, written = memories[0], 0
    for index in range(len(inbox)):
        message = inbox[index]
        if message.channel == RESTART:
            restart(memory)
        elif message.channel == FORECAST:
            _forecast(memory, message, message.stamp, outbox[written])
            written += 1
        else:
            if message.channel != RESUME:
                receive(memory, message)
            while _is_ready(memory):
                if memory.ticker.period == 0 or not _tick(memory):
                    written += _advance(memory, outbox[written], journal)
                    continue
                _forecast(memory, message, memory.ticker.last, outbox[written])
                written, memory.ticker.room = written + 1, memory.ticker.room - 1
                if memory.ticker.room == 0:
                    message.channel, memory.ticker.stopped_at = RESUME, index
                    return written
            _forget(memory)
    return written


@inline
def _tick(memory: Record) -> bool:
    """Move the ticker on, if a multiple of its period lies before the event at the cursor."""
    ticker, head = memory.ticker, checkpoint_at(memory, memory.cursor - 1)
    stamp = event_at(memory, memory.cursor).message.stamp
    if head.stamp == NEVER or stamp - head.stamp > LONGEST_PAUSE:
        return False
    due = -(-max(head.stamp, head.corrected + ticker.after, ticker.last + 1) // ticker.period) * ticker.period
    ticker.last = due if due < stamp else ticker.last
    return due < stamp


@inline
def _is_ready(memory: Record) -> bool:
    if memory.cursor == memory.end:
        return False
    message = event_at(memory, memory.cursor).message
    is_due = message.stamp <= memory.newest and not must_wait(memory, message.stamp, message.channel - INPUTS)
    return is_due or memory.end - memory.cursor > memory.configuration.history


@inline
def _advance(memory: Record, estimate: Record, journal: Record) -> bool:
    """Do the event at the cursor. Return whether `estimate` is to go out.

    Each sample gives one estimate, the first time that it reaches the observer. A late sample's is held
    back until the steps after it are redone, so that stamps never go back.
    """
    index = memory.cursor
    event, before = event_at(memory, index), checkpoint_at(memory, index - 1)
    after = checkpoint_at(memory, index)
    outcome = step(memory, event.message, before, after, estimate)
    if len(journal):
        _note(memory, before, after, estimate, journal[memory.journal_start + index])
    memory.cursor += 1
    memory.resets = estimate.resets
    if event.message.channel >= INPUTS:
        memory.lanes[event.message.channel].counts[event.outcome] -= 1
        count(memory, event.message.channel, outcome, 1)
        event.outcome = outcome.value
    is_new_sample = False
    if not event.decided and outcome.value <= Outcome.FAILED.value:
        event.decided, is_new_sample = True, event.message.channel >= INPUTS
        if memory.configuration.excitation_window > 0.0:
            watch(memory, (after.stamp - after.origin) * 1e-9, estimate)
    if index < memory.published:
        if is_new_sample:
            memory.owed, memory.debt.sensor, memory.debt.outcome = True, estimate.sensor, estimate.outcome
            copy_record(estimate.innovation, memory.debt.innovation)
            copy_record(estimate.budget, memory.debt.budget)
        return False
    if not is_new_sample:
        if not memory.owed:
            return False
        estimate.sensor, estimate.outcome = memory.debt.sensor, memory.debt.outcome
        copy_record(memory.debt.innovation, estimate.innovation)
        copy_record(memory.debt.budget, estimate.budget)
    memory.owed, memory.published = False, index
    copy_record(memory.monitor.result, estimate.excitation)
    return True


@kernel
def _note(memory: Record, before: Record, after: Record, estimate: Record, entry: Record) -> None:
    """A sensor's corrections are the `push` of a disturbance while it is at odds with the other channels, unless
    that began as a jump or from a wrong guess. With a single sensor, the process noise alone can explain it."""
    member, innovation = memory.sample.member, memory.innovation
    own = after.health.sensors[member]
    is_measured = estimate.sensor >= 0 and memory.configuration.sensors[estimate.sensor].assumed == 0.0
    is_guess = is_measured and before.health.sensors[member].agreed == 0
    entry.was_followed = memory.is_widened and not (memory.has_expired or is_guess or own.is_aside)
    entry.is_disturbed = is_measured and own.evidence >= DECISIVE and not (own.may_jump or is_guess)
    is_pushed = HAS_OTHERS and entry.is_disturbed and estimate.outcome == Outcome.USED.value
    is_let_go = memory.has_expired or memory.has_resumed or (entry.was_followed and not is_measured)
    entry.stamp, entry.restarts, entry.sensor = after.stamp, memory.restarts, estimate.sensor
    entry.outcome, entry.status, entry.nis = estimate.outcome, estimate.status, estimate.innovation.nis
    entry.faults, entry.is_held = after.health.sensors[member].faults, memory.has_resumed
    if estimate.sensor >= 0 and memory.configuration.sensors[estimate.sensor].is_occasional:
        entry.faults |= Fault.SET_ASIDE.value  # hindsight must not take it back, since it would confirm itself
    copy_record(memory.span, entry.span)
    copy_record(memory.sample, entry.sample)
    for i in range(N):
        entry.x[i], entry.variance[i] = estimate.x[i], memory.own_variance[i]
        entry.lasting[i] = estimate.P[i, i] - memory.own_variance[i]
        entry.extra[i], entry.push[i] = memory.extra[i, i] if is_let_go else 0.0, 0.0
        for k in range(min(memory.configuration.sensors[estimate.sensor].size, M) if is_pushed else 0):
            entry.push[i] += innovation.nis * (innovation.weight * innovation.gain[k, i]) ** 2


@inline
def _forget(memory: Record) -> None:
    while memory.end - memory.first > memory.configuration.history:
        memory.floor = max(memory.floor, event_at(memory, memory.first).message.stamp)
        memory.first += 1


@kernel
def _forecast(memory: Record, any_message: Record, stamp: int, estimate: Record) -> None:
    head, message = checkpoint_at(memory, memory.cursor - 1), clone_record(any_message)
    # One nanosecond past the limit makes the status lost.
    limit = head.corrected + memory.configuration.coast_limit + 1
    message.channel, message.stamp = FORECAST, NEVER if head.stamp == NEVER else max(head.stamp, min(stamp, limit))
    step(memory, message, head, memory.spare, estimate)
    estimate.stamp = max(stamp, head.stamp)
    copy_record(memory.monitor.result, estimate.excitation)
