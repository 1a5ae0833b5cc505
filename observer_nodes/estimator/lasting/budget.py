"""Say with each estimate where its uncertainty comes from, for a report to sum up."""

from observer_nodes.compiler.link import Record, inline, kernel
from observer_nodes.estimator.lasting.memory import COLUMNS, DELAY_COLUMNS, INPUT_COLUMNS
from observer_nodes.estimator.members import MEMBERS
from observer_nodes.estimator.memory import INPUTS
from observer_nodes.numerics.model import SENSORS, M, N, U


@kernel
def fill_budget(memory: Record, lasting: Record, estimate: Record) -> None:
    """Fill the `budget`, which comes zeroed, of an estimate that follows a sample in use."""
    configuration, budget, innovation = memory.configuration, estimate.budget, memory.innovation
    first, size = configuration.first_columns[memory.sample.member], configuration.sensors[estimate.sensor].size
    for i in range(min(size, M)):
        level = lasting.levels[first + i]
        if level.count > 0.0:
            budget.fresh[i] = max(min(level.fresh, level.whole - level.foreseen), 0.0) * level.unit**2
            budget.lasting[i] = _variance(lasting, first + i) * level.unit**2
            budget.excess += level.excess / (level.assumed * size)
    for i in range(U if INPUT_COLUMNS else 0):
        budget.offsets[i], budget.scales[i] = _variance(lasting, i), _variance(lasting, U + i)

    for state in range(N):
        if configuration.focus[state] > 0.0:
            weight, removed = configuration.focus[state] / estimate.P[state, state], 0.0
            budget.own += weight * memory.own_variance[state]
            for i in range(min(size, M)):
                removed += innovation.weight * innovation.gain[i, state] ** 2
            budget.removed += configuration.focus[state] * removed / (memory.own_variance[state] + removed)
            for index in range(INPUTS):
                start = configuration.inputs[index].offset
                end = start + configuration.inputs[index].size
                part = _part(lasting, state, start, end) + _part(lasting, state, U + start, U + end)
                budget.shares[index] += weight * part
            for member in range(MEMBERS):
                part = _part(
                    lasting, state, configuration.first_columns[member], configuration.first_columns[member + 1]
                )
                budget.shares[INPUTS + configuration.owners[member]] += weight * part
            for sensor in range(SENSORS):
                column = DELAY_COLUMNS[sensor]
                if column >= 0:
                    sharing = 0
                    for other in range(SENSORS):
                        sharing += DELAY_COLUMNS[other] == column
                    budget.shares[INPUTS + sensor] += weight * _part(lasting, state, column, column + 1) / sharing


@inline
def _variance(lasting: Record, column: int) -> float:
    return lasting.variances[column] + lasting.variances[COLUMNS + column]


@kernel
def _part(lasting: Record, state: int, start: int, end: int) -> float:
    """The variance that these columns give a state."""
    part, B = 0.0, lasting.sensitivity[state]
    for column in range(start, end):
        part += (
            lasting.variances[column] * B[column] ** 2
            + lasting.variances[COLUMNS + column] * B[COLUMNS + column] ** 2
        )
    return part
