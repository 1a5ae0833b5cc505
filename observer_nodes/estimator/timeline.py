"""The estimator's entry point: file each message, step through the events that are ready, give estimates."""

from observer_nodes.compiler.intrinsics import clone_record, copy_record
from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.excitation import watch
from observer_nodes.estimator.inputs import must_wait
from observer_nodes.estimator.intake import count, receive, restart
from observer_nodes.estimator.memory import FORECAST, HISTORY, INPUTS, NEVER, RESTART, RING
from observer_nodes.estimator.step import step
from observer_nodes.numerics.records import Outcome


@kernel
def run(memories: Record, inbox: Record, outbox: Record) -> int:
    """Work through `inbox`, and return how many estimates that put in `outbox`.

    Each sample gives at most one, and fewer than RING were waiting: so `outbox` needs RING more rows.
    """
    memory, written = memories[0], 0
    for index in range(len(inbox)):
        message = inbox[index]
        if message.channel == RESTART:
            restart(memory)
        elif message.channel == FORECAST:
            _forecast(memory, message, outbox[written])
            written += 1
        else:
            receive(memory, message)
            while _is_ready(memory):
                written += _advance(memory, outbox[written])
            _forget(memory)
    return written


@inline
def _is_ready(memory: Record) -> bool:
    if memory.cursor == memory.end:
        return False
    message = memory.events[memory.cursor % RING].message
    return memory.end - memory.cursor > HISTORY or not must_wait(memory, message.stamp, message.channel - INPUTS)


@inline
def _advance(memory: Record, estimate: Record) -> bool:
    """Do the event at the cursor. Return whether `estimate` is to go out.

    Each sample gives one estimate, the first time that it reaches the observer. A late sample's is held
    back until the steps after it are redone, so that stamps never go back.
    """
    index = memory.cursor
    event, before = memory.events[index % RING], memory.checkpoints[(index - 1) % RING]
    after = memory.checkpoints[index % RING]
    outcome = step(memory, event.message, before, after, estimate)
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
        return False
    if not is_new_sample:
        if not memory.owed:
            return False
        estimate.sensor, estimate.outcome = memory.debt.sensor, memory.debt.outcome
        copy_record(memory.debt.innovation, estimate.innovation)
    memory.owed, memory.published = False, index
    copy_record(memory.monitor.result, estimate.excitation)
    return True


@inline
def _forget(memory: Record) -> None:
    while memory.end - memory.first > HISTORY:
        memory.floor = max(memory.floor, memory.events[memory.first % RING].message.stamp)
        memory.first += 1


@inline
def _forecast(memory: Record, request: Record, estimate: Record) -> None:
    head, message = memory.checkpoints[(memory.cursor - 1) % RING], clone_record(request)
    # One nanosecond past the limit makes the status lost.
    limit = head.corrected + memory.configuration.coast_limit + 1
    message.stamp = NEVER if head.stamp == NEVER else max(head.stamp, min(request.stamp, limit))
    step(memory, message, head, memory.spare, estimate)
    estimate.stamp = max(request.stamp, head.stamp)
    copy_record(memory.monitor.result, estimate.excitation)
