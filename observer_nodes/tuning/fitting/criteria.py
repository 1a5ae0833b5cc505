"""Whether to use a fit: it must do better on the held-out data, and harm no state."""

from typing import NamedTuple

import numpy as np

from observer_nodes.symbolic.description import Description
from observer_nodes.tuning.fitting.judge import cost
from observer_nodes.tuning.fitting.tally import Tally

_CHANCE = 2.0  # a gain in the log likelihood of all held-out data that may be luck: two standard deviations
_SAME_ERROR = 1.02  # as finely as the search resolves an RMSE
_SAME_STD = 1.05  # the estimator measures the variances of errors to a tenth


class Scores(NamedTuple):
    fitted: Tally
    held_out: Tally


def is_better(new: Scores, old: Scores, by_error: bool) -> bool:
    """Whether the cost on the held-out data falls: by more than chance, or with a truth at no greater error."""
    gain = cost(old.held_out, by_error) - cost(new.held_out, by_error)
    if by_error:
        return gain > 0 and not new.held_out.rmse > _SAME_ERROR * old.held_out.rmse
    return gain * new.held_out.values > _CHANCE


def harmed_states(
    new: Scores, old: Scores, sensor_growth: float, description: Description, by_error: bool
) -> list[str]:
    """Return the states in focus that a fit without a truth lets take up the errors of the model.

    Samples are predicted best by letting states absorb whatever the model lacks. The published covariance allows
    for such errors, and so shows it: those states become less certain. That is no harm only as far as a sensor
    has turned out noisier than it was said to be, by the factor `sensor_growth`.
    """
    after, before = new.fitted + new.held_out, old.fitted + old.held_out
    if by_error or after.log_variances is None or before.log_variances is None:
        return []
    allowed = _SAME_STD * max(1.0, sensor_growth)
    harmed = np.flatnonzero(after.usual_std > allowed * before.usual_std)
    return [description.state_names[description.focus[index]] for index in harmed]
