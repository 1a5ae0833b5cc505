"""What is remembered of each channel. All zeros is a fresh start, and times are the model's, in seconds."""

import numpy as np

from observer_nodes.compiler.link import constant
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

RUN = 3  # surprising samples in a row that are no longer taken for outliers
REGULAR = 8  # samples after which a sensor's usual gap is known
STUCK_REPEATS = 6  # of a noisy reading, after which it is frozen and not just sent again
BIASED = 1.5  # the recent mean of a normalised innovation; white noise gives 0.26
NOTICE = 1.0  # s of disagreement that make a fault
MOST_DISAGREEMENT = 5.0  # s. It wears off at half speed, so a fault outlasts its cause by at most twice this.


def health_record(problem: Problem) -> np.dtype:
    sizes, inputs = problem.sizes, problem.description.inputs
    reading = record(last=float, change=float, kink=float, jitter=float, repeats=int, most_repeats=int)
    source = record(
        readings=(reading, max((signal.size for signal in inputs), default=0)),
        peaks=(float, max((signal.size for signal in inputs), default=0)),  # the largest sizes so far
        silence=float,  # the age of its last value, if that has expired
        is_stuck=bool,
    )
    innovation = record(  # of one value, in its standard deviations
        mean=float,
        frozen_until=float,
        pulled=float,  # how far an angle that does not change has lately had to pull the estimate back, in radians
        repeats_fitted=bool,  # whether the reading fitted the estimate when it last changed
    )
    # Surprising samples in a row whose residuals lie on a smooth curve. Residuals are in the sensor's `std`.
    run = record(
        length=int,
        since=float,
        first_nis=float,
        first=(float, sizes.outputs),
        last=(float, sizes.outputs),
        slope=(float, sizes.outputs),
        is_sudden=bool,  # the sample before it agreed
        is_rising=bool,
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
        variance=(float, sizes.outputs),  # of its last innovation
        readings=(reading, sizes.outputs),
        innovations=(innovation, sizes.outputs),
        nis=float,  # the last, for each value
        level=float,  # its recent mean, without lone outliers
        surprise=float,  # the recent share of samples that contradicted the estimate
        agreed=int,  # samples since the last of those
        disagreement=float,  # seconds of it, less those of agreement since
        blame=float,  # further samples that must agree before it is taken back
        reach=float,  # the NIS up to which the gate has given way
        pressure=float,  # how many more samples fell just beyond that, than far beyond or within
        jumped_until=float,
        jump=(float, sizes.outputs),  # in its `std`, as is the next
        left=(float, sizes.outputs),  # the last residual, after the correction
        offset=float,  # the share of that jump that has not been taken back
        run=run,
        has_agreed=bool,
        is_stuck=bool,
        is_vouched_against=bool,
        is_aside=bool,
        is_contradicted=bool,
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
        has_tracked=bool,
        prediction_failed=bool,  # since the last sample
        is_lost=bool,
        is_degraded=bool,
        faults=(np.uint8, len(inputs) + sizes.sensors),
        inputs=(source, len(inputs)),
        sensors=(sensor, len(owners(problem))),  # by member. A sensor with a table has only its arrivals here.
    )
