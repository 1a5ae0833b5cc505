"""What is remembered of each channel. All zeros is a fresh start, and times are the model's, in seconds."""

import numpy as np

from observer_nodes.compiler.link import constant
from observer_nodes.estimator.health.hypotheses import OUTLIER_ODDS, course_record
from observer_nodes.estimator.members import owners
from observer_nodes.numerics.records import record
from observer_nodes.problem import Problem

HAS_COVARIANCE: bool = constant("HAS_COVARIANCE")
CAN_WIDEN: bool = constant("CAN_WIDEN")
SEARCHES: bool = constant("SEARCHES")
# Numba does not compile what stands behind one of these where it is false.
HAS_OTHERS: bool = constant(lambda sizes: sizes["MEMBERS"] > 1)
HAS_INPUTS: bool = constant(lambda sizes: sizes["INPUTS"] > 0)
IS_NONLINEAR: bool = constant("IS_NONLINEAR")  # some measurement is

DOUBLED = 4.0  # a ratio of variances: twice the size
RECENT = 20  # samples that a sensor is judged by
MOST_EVIDENCE = RECENT * OUTLIER_ODDS  # so it needs at most that many which agree to be taken back
REGULAR = 8  # samples after which a sensor's usual gap is known
STUCK_REPEATS = 6  # of a noisy reading, after which it is frozen and not just sent again
NOTICE = 1.0  # s of disagreement that make a fault. Real sensors have shorter bursts, which no one can act on.
MOST_DISAGREEMENT = 5.0  # s. It wears off at half speed, so a fault outlasts its cause by at most twice this.


def health_record(problem: Problem) -> np.dtype:
    sizes, inputs, outputs = problem.sizes, problem.description.inputs, problem.sizes.outputs
    reading = record(last=float, change=float, kink=float, jitter=float, repeats=int, most_repeats=int)
    end = record(value=float, visits=int, is_rail=bool)  # the most that a reading has been, one way
    source = record(
        readings=(reading, max((signal.size for signal in inputs), default=0)),
        peaks=(float, max((signal.size for signal in inputs), default=0)),  # the largest sizes so far
        sampled=float,
        usual_period=float,
        silence=float,  # the age of its last value, if that has expired
        is_stuck=bool,
    )
    sensor = record(
        count=int,
        faults=int,
        sampled=float,
        period=float,  # since the sample before
        usual_period=float,
        heard=float,  # moved on by any time in which all sensors were silent
        gap=float,  # the second longest of its recent gaps
        longest_gap=float,
        given=(float, sizes.given),
        readings=(reading, outputs),
        ends=(end, outputs, 2),
        # Of its last sample
        variance=(float, outputs),  # of the innovation
        residual=(float, outputs),
        spread=(float, outputs),  # that variance, with the lasting errors
        is_weighed=bool,
        is_surprising=bool,
        is_off=bool,  # it added to the evidence
        is_refuted=bool,  # by other sensors
        # It is a suspect while there is evidence of a fault. Of that time:
        evidence=float,
        suspected=int,  # its count when that began
        surprises=int,
        offset=(float, outputs),  # the residual of the last of those
        influence=(float, sizes.states),
        course=course_record(outputs),
        is_unbroken=bool,  # that course spans it all
        is_abrupt=bool,  # it had agreed, and its first surprise was twice the size of one that is just so
        may_jump=bool,  # and all was well before
        # Beyond that
        agreed=int,  # samples that were no surprise
        surprise=float,  # the recent share of those that were
        disagreement=float,  # seconds of it, less those of agreement since
        near_misses=int,  # samples in a row that fell just beyond the gate
        open_gate=float,  # the NIS up to which the gate has given way
        jump=(float, outputs),
        jumped_at=int,  # what `suspected` was then
        jumped_until=float,
        frozen_until=(float, outputs),
        pulled=(float, outputs),  # rad by which an angle that does not change has lately pulled the estimate back
        is_stuck=bool,
        is_aside=bool,
        is_contradicted=bool,
        # Of an assumption that holds only at times
        is_believed=bool,
        is_opposed=bool,  # since its last sample, by a sensor that is at odds with the estimate
        refuted_until=float,
        checked_at=float,  # when its residual was `offset`
        is_drifting=bool,  # its lasting error is so large that it is a fault
    )
    return record(
        heard=float,  # from any sensor
        reviewed=float,
        next_review=float,
        too_wide_at=float,
        settling=int,  # the agreeing samples still needed since then
        is_too_wide=bool,
        has_heard=bool,
        is_unplaced=bool,  # it waits for the first reading of the position
        has_tracked=bool,
        prediction_failed=bool,  # since the last sample
        is_lost=bool,
        is_degraded=bool,
        faults=(np.uint8, len(inputs) + sizes.sensors),
        inputs=(source, len(inputs)),
        sensors=(sensor, len(owners(problem))),  # by member. A sensor with a table has only its arrivals here.
    )
