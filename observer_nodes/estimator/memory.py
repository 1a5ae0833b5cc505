"""The layout of the one record that holds all of an estimator's state."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.intrinsics import open_item
from observer_nodes.compiler.link import Bindings, Record, constant, inline
from observer_nodes.estimator.health.memory import health_record
from observer_nodes.estimator.lasting.memory import (
    budget_record,
    count_columns,
    delay_columns,
    first_columns,
    lasting_record,
)
from observer_nodes.estimator.members import KEY, NAMED, SEAT, SUSPECT, owners
from observer_nodes.estimator.noise import NOISE
from observer_nodes.numerics.packing import pack
from observer_nodes.numerics.records import MIXTURE, Outcome, allocate, record
from observer_nodes.observers.base import Build, finding_record
from observer_nodes.problem import Problem

NEVER = -(2**62)  # before every stamp. Stamps lie within ±2⁶², so their differences cannot overflow.
FORECAST = -1  # as a message's channel: report the estimate at this stamp, and change nothing
RESTART = -2  # as a message's channel: start again
RESUME = -3  # as a message's channel: it has been filed, and its events are still to be done
EXCITATION_BLOCKS = 8
KNOTS_PER_SLOT = 4  # of each input, which may come faster than the events

INPUTS: int = constant("INPUTS")  # channels below this are inputs, the rest sensors
CHANNELS: int = constant("CHANNELS")


@dataclass(frozen=True)
class Layout:
    message: np.dtype
    estimate: np.dtype
    entry: np.dtype
    configuration: np.dtype
    memory: np.dtype  # as kernels know it: with one slot, so that the length of the history needs no compile
    slots: int
    bindings: Bindings

    def allocate(self) -> Record:
        """Return an array of one zeroed memory with all its slots."""
        fields = {name: self.memory[name] for name in self.memory.names or ()}
        return allocate(record(**fields | {"slots": (fields["slots"].base, self.slots)}))

    def for_kernels(self, memories: Record) -> Record:
        """Return a view of what `allocate` gave, of the type that kernels take."""
        return np.ndarray(1, self.memory, memories)


@inline
def event_at(memory: Record, index: int) -> Record:
    return open_item(memory.slots, index % memory.configuration.slots).event


@inline
def checkpoint_at(memory: Record, index: int) -> Record:
    """Return the checkpoint after that event."""
    return open_item(memory.slots, index % memory.configuration.slots).checkpoint


@inline
def knot_at(memory: Record, source: int, number: int) -> Record:
    place = number % memory.configuration.knots
    return open_item(memory.slots, place // KNOTS_PER_SLOT).knots[source, place % KNOTS_PER_SLOT]


def knots_of(memory: Record, source: int) -> Record:
    """Return an input's knots outside kernels: `knot_at` is this array's `flat[number % size]`."""
    return memory["slots"]["knots"][: memory["configuration"]["history"], source]


def readings(problem: Problem) -> list[int]:
    """Return how many values a message of each channel has before any covariance."""
    described = problem.description
    return [signal.size for signal in described.inputs] + [s.size + len(s.given_fields) for s in described.sensors]


def widths(problem: Problem, with_covariance: bool = False) -> list[int]:
    """Return the number of values in a message of each channel. `with_covariance` counts an unused one too."""
    further = [0] * len(problem.description.inputs)
    for sensor in problem.description.sensors:
        chosen = problem.settings.sensors[sensor.name]
        further.append(sensor.size**2 * (with_covariance or chosen.use_covariance) + bool(chosen.source))
    return np.add(readings(problem), further).tolist()


def lay_out(problem: Problem, build: Build) -> Layout:
    sizes, inputs = problem.sizes, problem.description.inputs
    n, channels = sizes.states, len(inputs) + sizes.sensors
    slots = problem.settings.estimator.history + channels + 2  # a message can release a held one on every channel

    # There is room for a covariance whether or not it is used, so that `use_covariance` needs no compile.
    width, members = max(widths(problem, with_covariance=True)), len(owners(problem))
    firsts, columns = first_columns(problem), count_columns(problem)
    has_lasting = build.allows_for_correlation or build.widen is not None  # so `kalman_like` shares the EKF's code
    message = record(stamp=np.int64, channel=int, values=(float, width))
    estimate = record(
        stamp=np.int64,
        sensor=int,  # whose sample it follows; −1 for a forecast
        outcome=int,
        status=int,
        resets=int,
        x=(float, n),
        P=(float, n, n),
        extras=(float, len(build.extras)),
        innovation=sizes.comparison,
        excitation=_excitation(n),
        faults=(np.uint8, channels),
        suspects=(SUSPECT, NAMED * (members > sizes.sensors)),  # the members that have some of those faults
        budget=budget_record(problem),
        outputs=(float, len(problem.description.outputs)),
        output_covariance=(float, len(problem.description.outputs), len(problem.description.outputs)),
    )
    checkpoint = record(
        state=build.state,
        stamp=np.int64,
        previous=np.int64,  # the stamp before that
        origin=np.int64,  # where the model's time is zero
        corrected=np.int64,
        sampled=(np.int64, sizes.sensors),
        resets=int,  # the observer's own
        earlier_resets=int,  # those before the last outage, and the outages
        health=health_record(problem),
        lasting=lasting_record(problem, has_lasting),
        noises=(NOISE, sizes.sensors),
        seats=(SEAT, members),
        turns=int,
    )
    lane = record(
        newest=np.int64,
        gap=np.int64,  # before that
        lag=np.int64,  # of an input's newest stamp behind all others, when it came
        missed=int,  # messages in a row that were late, or from the future
        out_of_step_until=np.int64,
        held=message,  # one from the future, if `holding`
        holding=bool,
        held_at=np.int64,  # the newest stamp of all when that came
        ahead_since=np.int64,  # the first of its stamps that has been held since then
        knots=int,  # how many an input has had
        counts=(int, len(Outcome)),
    )
    knot = record(stamp=np.int64, values=(float, max((signal.size for signal in inputs), default=0)))
    event = record(message=message, outcome=int, decided=bool)
    slot = record(event=event, checkpoint=checkpoint, knots=(knot, len(inputs), KNOTS_PER_SLOT))
    configuration = _configuration(problem, build)
    memory = record(
        configuration=configuration,
        # Events first..cursor are done and can be redone; cursor..end are waiting.
        first=int,
        cursor=int,
        end=int,
        floor=np.int64,  # nothing before this stamp can be redone
        newest=np.int64,
        gaps=(np.int64, 2),  # the last two advances of `newest`
        gone_back=int,  # messages in a row that were long before their channel's newest
        gone_back_to=np.int64,  # the stamp of the first of those
        out_of_step_until=np.int64,  # the latest of the lanes'
        restarts=int,
        resets=int,  # as last reported, the observer's own included
        published=int,  # the last event whose estimate went out
        owed=bool,  # whether a late sample's estimate is still to go out, described by `debt`
        debt=record(sensor=int, outcome=int, innovation=sizes.comparison, budget=budget_record(problem)),
        no_budget=budget_record(problem),  # stays zero
        ticker=record(
            period=np.int64,  # of forecasts among the estimates; 0 for none
            after=np.int64,  # they begin so long after the last correction
            last=np.int64,
            room=int,  # for more of them in the outbox
            stopped_at=int,  # the message at which that ran out
        ),
        span=sizes.span,
        Phi=(float, n, n),  # over that span; it starts with NaN unless the observer has set it
        sample=sizes.sample,
        innovation=sizes.innovation,
        signatures=(float, sizes.outputs, 2 * columns * has_lasting),  # of the lasting errors in it
        # How many times they make each of its variances, and its NIS, less surprising. `shared`: the inputs' alone.
        allowance=record(variance=(float, sizes.outputs), fresh=(float, sizes.outputs), nis=float, shared=float),
        own_variance=(float, n),  # the observer's, without the lasting errors
        extra=(float, n, n),  # what to widen the covariance by
        shift=(float, n),  # and to move the state by
        is_widened=bool,  # whether the last step did so
        has_expired=bool,  # and whether it had to allow for an expired input
        has_resumed=bool,  # or went on after an outage
        journal_start=int,  # event i has its entry at this + i
        finding=finding_record(sizes),
        lanes=(lane, channels),
        monitor=_monitor(problem),
        fresh=checkpoint,
        spare=checkpoint,
        slots=(slot, 1),  # a ring, which goes on past the record's end: keep it last
    )
    bindings: dict[str, Any] = {
        "INPUTS": len(inputs),
        "CHANNELS": channels,
        "MEMBERS": members,
        "HAS_LASTING": has_lasting,
    }
    bindings["INPUT_COLUMNS"], bindings["FIRST_DELAY"], bindings["LASTING_COLUMNS"] = firsts[0], firsts[-1], columns
    bindings["DELAY_COLUMNS"] = np.array(delay_columns(problem))
    bindings["HAS_COVARIANCE"], bindings["CAN_WIDEN"] = build.has_covariance, build.widen is not None
    bindings["OUTPUTS"] = len(problem.description.outputs)
    bindings["SEARCHES"] = build.reconsider is not None
    bindings["IS_NONLINEAR"] = build.has_covariance and not all(s.is_linear for s in problem.description.sensors)
    return Layout(message, estimate, _entry(problem), configuration, memory, slots, bindings)


def _entry(problem: Problem) -> np.dtype:
    """An event as the observer met it, with its inputs resolved, and what the observer made of it."""
    sizes, n = problem.sizes, problem.sizes.states
    return record(
        stamp=np.int64,
        restarts=int,
        sensor=int,  # −1 if it has no sample
        outcome=int,
        status=int,
        faults=int,  # of the sample's member
        nis=float,
        span=sizes.span,  # from the event before
        sample=sizes.sample,
        x=(float, n),
        variance=(float, n),
        lasting=(float, n),  # what lasting errors add to that
        extra=(float, n),  # variance added over the span, beyond the model's noise
        push=(float, n),  # the square of a correction that made up for a disturbance
        was_followed=bool,  # the observer widened its covariance to fit the sample
        is_disturbed=bool,  # the sensor is at odds with the estimate, and that did not begin as a jump
        is_held=int,  # the span was an outage, which the model does not cross
        # These are left to the smoother.
        rows=int,  # how many estimates were published for this stamp
        is_first=int,
        trial=(float, n),  # the path that is being tried
        smoothed=(float, n),  # its variance
        hindsight=(float, n),  # what lasting errors add to that
        is_loose=bool,  # the first path could not be joined up across the span
        is_open=bool,  # and the present one is not
        weight=float,  # of the sample; 0 leaves it out
        limit=float,  # the square of its residual beyond which it is an outlier
    )


def _configuration(problem: Problem, build: Build) -> np.dtype:
    """What the settings decide. Retuning replaces this part alone."""
    sizes, inputs = problem.sizes, len(problem.description.inputs)
    source = record(
        offset=int,
        size=int,
        is_angle=(bool, sizes.inputs),
        is_rotation=bool,
        drives=bool,
        linear=bool,
        timeout=np.int64,
        delay=np.int64,
        has_default=bool,
        lapses=bool,  # to that default, after the timeout
        default=(float, sizes.inputs),
    )
    sensor = record(
        size=int,
        reads=(bool, inputs),
        given_fields=int,
        given=(float, sizes.given),
        variance=(float, sizes.outputs),
        wander=(float, sizes.outputs),  # the variance by which its `drift` changes within the patience
        use_covariance=bool,
        covariance_scale=float,
        peers=(bool, sizes.sensors),  # itself too, if it has a table of members
        first_member=int,
        members=int,  # in its table
        key_size=int,
        key_places=(int, KEY),
        first_mixture=MIXTURE,  # all zeros unless its noise is learnt
        is_linear=bool,
        assumed=float,  # the seconds for which an assumption's error lasts; 0 for a reading
        is_occasional=bool,  # it is assumed only at times
        is_awaited=bool,  # it reads a position of which nothing is known at the start
        lowest=float,  # at these it saturates
        highest=float,
        is_brief=bool,  # it is used only at the start
        is_gated=bool,  # by the settings
        is_firm=bool,  # its gate never gives way
        gate=float,
        absurd=float,  # the NIS beyond which a sample is left out without a gate
        tail=float,
        alarm=float,
    )
    return record(
        tuning=pack(build.tuning).dtype,
        model=sizes.model,
        history=int,
        slots=int,
        knots=int,  # kept of each input
        rewind_window=np.int64,
        max_jump=np.int64,
        coast_after=np.int64,
        coast_limit=np.int64,
        patience=float,
        memory_of_faults=float,  # s for which one is reported that no longer shows
        is_driven=bool,
        has_lasting=bool,
        most_variance=(float, sizes.states),  # that lasting errors can raise each to
        focus=(float, sizes.states),  # the weight of each state in a budget
        owners=(int, len(owners(problem))),  # each member's sensor
        first_columns=(int, len(owners(problem)) + 1),
        is_plant=(bool, sizes.states),  # not a sensor's own state
        ignorance=(float, sizes.states),  # the deviation with which each enters the Gramian's window
        widest=(float, sizes.states),  # the most variance to add to each
        vaguest=(float, sizes.states),  # the variance of each if nothing is known of it
        unknown=(float, sizes.states),  # the same, and 0 for a nuisance
        is_constant=(bool, sizes.states),  # its rate is zero
        max_value=float,
        excitation_window=float,
        min_excitation=float,
        time_offsets=(np.int64, inputs + sizes.sensors),
        widths=(int, inputs + sizes.sensors),
        readings=(int, inputs + sizes.sensors),  # how many of those values come before the covariance
        inputs=(source, inputs),
        sensors=(sensor, sizes.sensors),
    )


def _excitation(n: int) -> np.dtype:
    return record(least=float, condition=float, poor=int, weakest=(float, n))


def _monitor(problem: Problem) -> np.dtype:
    n = problem.sizes.states
    block = record(
        opened=float,
        Phi=(float, n, n),  # from then to the block's end
        information=(float, n, n),  # that its samples give of the state at `opened`
        root=(float, n, n),  # the Cholesky factor of that
    )
    return record(
        started=bool,
        since=float,
        t=float,
        x=(float, n),
        u=(float, problem.sizes.inputs),
        current=int,
        blocks=(block, EXCITATION_BLOCKS + 1),  # a ring, of which the current one is still open
        result=_excitation(n),
    )
