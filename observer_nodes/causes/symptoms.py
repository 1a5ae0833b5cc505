"""What in a stretch calls for a trial. A healthy run must pay for none, so these are cheap and rarely true."""

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from observer_nodes.causes.cause import DISAGREEMENTS
from observer_nodes.causes.fit import Series
from observer_nodes.causes.mends import Channels, Mend
from observer_nodes.causes.stretch import BLOCKS, Stretch
from observer_nodes.messages.fields import ZERO

FAST, SMOOTH = "fast", "smooth"  # the hints
_MOST_SQUARE = 9.0  # that one innovation counts for, so that a few outliers do not call for a trial
_SUSPECT = 2.25  # a mean of those squares: innovations of one and a half times their predicted size
_FAST_TURN, _FAST_SECONDS = 2.0, 3  # rad in each of so many seconds. In degrees it is a gentle bend.
_SMOOTH = 0.7  # the correlation of neighbouring innovations at which half of their variance is foreseeable
_LEAST_PAIRS = 30  # of neighbours, with which white noise has that correlation less than once in 10,000 times


def disagreement(stretch: Stretch, series: Series) -> tuple[NDArray[np.bool_], float]:
    """Return which blocks have a fault or large innovations, and the usual size of the worst series' ones."""
    live, edges = stretch.live, stretch.edges
    cells, squares, _ = series.squares(live, edges)
    means, counts = series.means(cells, np.minimum(squares, _MOST_SQUARE))
    blocks, has_fault = np.searchsorted(edges, live.stamps, "right"), (live.faults & DISAGREEMENTS).any(axis=1)
    suspect = 2 * np.bincount(blocks, has_fault, BLOCKS) > np.bincount(blocks, minlength=BLOCKS)
    chance = 3 * np.sqrt(2 / np.maximum(counts, 1))  # three deviations of a healthy mean
    suspect |= (means > _SUSPECT + chance).any(axis=0)
    if not suspect.any():
        return suspect, 0.0
    logs = np.bincount(cells // BLOCKS, np.log1p(squares), len(counts)) / np.maximum(counts.sum(axis=1), 1)
    return suspect, float(np.exp(logs.max() / 2))


def hinted_mends(
    stretch: Stretch, channels: Channels, series: Series, followed: Collection[str]
) -> dict[str, list[list[Mend]]]:
    """Return, for each hint that is new, the ladders of mends that it points to.

    Cautious settings keep innovations small under a fault, but not white. A filter that widens with the turn rate
    hides even that, so a gyro in degrees shows only in how fast the body seems to turn.
    """
    hints = {}
    if FAST not in followed and (fast := [[mend] for mend in channels.in_degrees if _turns_fast(stretch, mend)]):
        hints[FAST] = fast
    if SMOOTH not in followed and _has_smooth_innovations(stretch, channels, series):
        hints[SMOOTH] = list(channels.ladders(stretch.period))
    return hints


def _turns_fast(stretch: Stretch, mend: Mend) -> bool:
    rows = np.flatnonzero(stretch.channels == mend.channels[0])
    places = np.array([value.place for value in mend.values if value.channel == mend.channels[0]])
    rates = stretch.values[rows[:, None], places]
    if not (np.abs(rates) > _FAST_TURN).any():
        return False
    seconds = np.unique(stretch.stamps[rows] // 10**9, return_inverse=True)[1]
    turns = np.array([np.bincount(seconds, axis) / np.bincount(seconds) for axis in rates.T])
    return bool(np.count_nonzero((np.abs(turns) > _FAST_TURN).any(axis=0)) >= _FAST_SECONDS)


def _has_smooth_innovations(stretch: Stretch, channels: Channels, series: Series) -> bool:
    """By their signs alone, which no outlier sways. For Gaussian noise those correlate as the arc sine."""
    live, inputs = stretch.live, len(channels.names) - series.count // series.width
    for number, values in channels.values.items():
        rows = np.flatnonzero(live.sensors == number - inputs)
        for value in values if len(rows) > _LEAST_PAIRS else ():
            signs = np.sign(live.residuals[rows, value.place])
            likeness = np.mean(signs[1:] * signs[:-1]) - np.mean(signs) ** 2
            if value.path != ZERO and np.sin(likeness * np.pi / 2) > _SMOOTH:
                return True
    return False
