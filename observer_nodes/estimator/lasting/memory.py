"""The columns, and what is remembered of them. All zeros is a fresh start.

The inputs come first: an offset of each value in its own unit, then an error of scale of each. Then each value of
each member has an offset, in units of its stated standard deviation. Last comes each sensor's delay, in seconds.
"""

import itertools

import numpy as np

from observer_nodes.compiler.link import Array, constant
from observer_nodes.estimator.members import owners
from observer_nodes.numerics.records import record
from observer_nodes.problem import Problem

COLUMNS: int = constant("LASTING_COLUMNS")
BOTH: int = constant(lambda sizes: 2 * sizes["LASTING_COLUMNS"])  # each as a constant, then as a changing error
INPUT_COLUMNS: int = constant("INPUT_COLUMNS")
FIRST_DELAY: int = constant("FIRST_DELAY")
DELAY_COLUMNS: Array = constant("DELAY_COLUMNS")  # of each sensor
HAS_DELAYS: bool = constant(lambda sizes: sizes["LASTING_COLUMNS"] > sizes["FIRST_DELAY"])
HAS_LASTING: bool = constant("HAS_LASTING")  # whether the observer can be given them

# Deviations by which a statistic must differ from white noise to count. Chance gets that far once in 16,000 tries,
# and each column's statistics are tried anew about every hundred samples.
SIGNIFICANCE = 4.0
# Rounds for which a changing error lasts. A *round* is the period of the slowest sensor, in which the filter hears
# all that it can. So one number serves an encoder at 1 kHz and a battery's voltage at 1 Hz.
LASTS = 100.0
CONSTANT = 1 / 3  # of a stated error that lasts, the share that no time averages out


def first_columns(problem: Problem) -> list[int]:
    """Return the first column of each member, and then that of the delays."""
    sensors, members = problem.description.sensors, owners(problem)
    tables = set(members[len(sensors) :])
    sizes = [0 if member in tables else sensors[sensor].size for member, sensor in enumerate(members)]
    return list(itertools.accumulate(sizes, initial=2 * sum(signal.size for signal in problem.description.inputs)))


def delay_columns(problem: Problem) -> list[int]:
    """Return the column of each sensor's delay, or −1. Peers share one, and one kind of channel alone has none.

    Nor is there any in a model that estimates a delay itself. Its state would hide the column's error.
    """
    description, first = problem.description, first_columns(problem)[-1]
    kinds = [None if sensor.assumed else (sensor.measurement, sensor.reads) for sensor in description.sensors]
    distinct = [kind for index, kind in enumerate(kinds) if kind and kind not in kinds[:index]]
    has_other_clock = len(distinct) > 1 or any(signal.drives for signal in description.inputs)
    is_wanted = has_other_clock and not any(name.endswith("delay") for name in description.state_names)
    return [first + distinct.index(kind) if kind and is_wanted else -1 for kind in kinds]


def count_columns(problem: Problem) -> int:
    return max(first_columns(problem)[-1], 1 + max(delay_columns(problem)))


def lasting_record(problem: Problem, has_lasting: bool) -> np.dtype:
    """Every observer has the levels, which name a fault. The rest needs `has_lasting`."""
    columns = count_columns(problem)
    n, used = (problem.sizes.states, columns) if has_lasting else (0, 0)
    level = record(  # of one value of one member; variances are in units of the stated one
        count=float,
        unit=float,  # the last stated standard deviation
        left=float,  # the last residual, after its correction
        last_weight=float,
        last_foreseen=float,
        # Running means
        whole=float,  # of the innovation's square
        fresh=float,  # of the part of that which the sample before did not foretell
        foreseen=float,  # of the prediction's variance, H P Hᵀ
        assumed=float,  # of the noise that the filter allowed for
        suspect=float,  # of whether the sensor was suspected of a fault
        suspect_fresh=float,  # the part of `fresh` that is from then
        # What they show
        unseen=float,  # lasting error: what is stated, and is not fresh
        seen=float,  # lasting error that shows in the innovations
        excess=float,  # fresh noise beyond what the filter allowed for
    )
    return record(
        levels=(level, columns),
        rate=(float, n),  # of the state, by which a delay shows
        sensitivity=(float, n, 2 * used),  # B
        variances=(float, 2 * used),  # Σ
        rest=(float, n, n),  # the covariance from errors that have no column: past ones, and excess noise
        has_rest=bool,
        inherited=float,  # the share of the filter's information that came from a search, and is missing from B
        information=(float, used, used),  # J, which the recent innovations give of constant errors
        evidence=(float, used),  # d
        found=(float, used),  # the variance that these have shown
        tightness=(float, used),  # 1 over the largest variance that they allow
        culprit=int,  # 1 more than the column whose error stands out, or 0
        values=int,  # taken in since the last review
        reviewed=float,
    )


def budget_record(problem: Problem) -> np.dtype:
    """Where an estimate's uncertainty comes from. Shares are of its variance, averaged over the states in focus."""
    sizes, channels = problem.sizes, len(problem.settings.channels)
    return record(
        fresh=(np.float32, sizes.outputs),  # the variance of the sample's fresh noise
        lasting=(np.float32, sizes.outputs),  # and of its lasting error
        offsets=(np.float32, sizes.inputs),  # the variance of each input value's lasting offset
        scales=(np.float32, sizes.inputs),  # and of its error of scale
        own=np.float32,  # the share that is the observer's own covariance
        removed=np.float32,  # the share of that which the sample took away
        excess=np.float32,  # how many times its fresh noise is beyond what the observer allowed for
        shares=(np.float32, channels),  # of each channel's present lasting errors
    )
