"""Find how far the channels' clocks are off."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from observer_nodes.settings import Settings
from observer_nodes.tuning.fitting.judge import Changes, Judge
from observer_nodes.tuning.recording import Recording

REACH = 1.2  # s, either way from the given offset
_STEPS = (0.05, 0.0125, 0.003, 0.0008, 0.0002)  # s. The first covers the reach, and each later one the one before.
_PULL = 1e-4  # per second, so that an offset which the data do not show stays put
_SPARE = 1.5  # times the history and the rewind window that the offsets need


def find_offsets(judge: Judge, base: Changes, given: Mapping[str, float]) -> dict[str, float]:
    """Return the offsets by key. Motion that repeats gives a cost of many dips, so the whole reach is scanned."""
    found = dict(given)

    def scan(keys: Sequence[str], step: float, count: int) -> None:
        moves = step * np.arange(-count, count + 1)
        trials = [found | {key: round(found[key] + move, 4) for key in keys} for move in moves.tolist()]
        trials = [trial for trial in trials if all(abs(trial[key] - given[key]) <= REACH + 1e-9 for key in keys)]
        distances = np.array([sum(abs(trial[key] - given[key]) for key in keys) for trial in trials])
        found.update(trials[int(np.argmin(judge.costs([base | trial for trial in trials]) + _PULL * distances))])

    # Channels often share a clock. If they do not, each is scanned once more after the others have moved.
    turns = [[key] for key in given]
    turns = [list(given), *turns, *turns] if len(given) > 1 else turns
    for keys in turns:
        scan(keys, _STEPS[0], round(2 * REACH / _STEPS[0]))
    for step in _STEPS[1:]:
        for keys in turns[: len(given) + 1]:
            scan(keys, step, 3)
    return found


def room_for_offsets(settings: Settings, recordings: Sequence[Recording]) -> Changes:
    """Return the limits to raise, so that samples which the offsets put out of order are not dropped as late."""
    spread = float(np.ptp([channel.time_offset for channel in settings.channels.values()]))
    most = 0
    for recording in recordings:
        stamps = np.sort(recording.samples.stamps)
        most = max(
            most, int(np.max(np.searchsorted(stamps, stamps + round(spread * 1e9)) - np.arange(len(stamps))))
        )
    needed = {
        "rewind_window": math.ceil(10 * _SPARE * spread) / 10,
        "history": min(1 << int(_SPARE * most).bit_length(), 16384),
    }
    return {f"estimator.{key}": value for key, value in needed.items() if value > getattr(settings.estimator, key)}
