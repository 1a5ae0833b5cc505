"""Leave out samples, so that the filter has to predict far ahead.

From one sample to the next, a filter can do well by trusting the smoothing inside a sensor, or a lull. Across
gaps of many lengths it does well only if the process noise is right.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from observer_nodes.tuning.fitting.readings import period
from observer_nodes.tuning.recording import Recording

_SHORTEST, _LONGEST = 2, 32  # periods, of the fastest and of the slowest sensor
_LEAST_GAPS = 40  # times the longest must fit into the log
_START = 0.1  # of the samples are all kept, to find the way in from the guess


def with_gaps(
    recording: Recording, inputs: int, start: int, members: Mapping[int, Sequence[int]]
) -> tuple[Recording, int]:
    """Return a recording with gaps from sensor sample number `start` or later on, and the number where they begin.

    Channels below `inputs` keep all their samples. After each gap, each sensor has one, or one of each member,
    given the `member_columns`.
    """
    stamps, channels, values = recording.samples
    sensed = np.flatnonzero(channels >= inputs)
    start = max(start, int(_START * len(sensed)))
    rest, kept = sensed[start:], np.ones(len(stamps), bool)
    kept[rest] = False
    periods = [period([recording], channel) for channel in np.unique(channels[rest])]
    if periods := [each for each in periods if not math.isnan(each)]:
        # The clock stands still over a jump in the stamps, which would otherwise swamp the log's length.
        steps = np.diff(np.maximum.accumulate(stamps[rest]), prepend=stamps[rest[0]]) * 1e-9
        times = np.cumsum(np.minimum(steps, _LONGEST * max(periods)))
        shortest = _SHORTEST * min(periods)
        longest = max(min(_LONGEST * max(periods), times[-1] / _LEAST_GAPS), shortest)
        ends = np.cumsum(np.geomspace(shortest, longest, 1 + round(math.log2(longest / shortest))))
        gaps = times // ends[-1] * len(ends) + np.searchsorted(ends, times % ends[-1])
        streams = np.zeros(len(rest), np.int64)
        for channel, columns in members.items():
            is_own = channels[rest] == channel
            streams[is_own] = np.unique(values[rest[is_own]][:, columns], axis=0, return_inverse=True)[1].ravel()
        streams = streams * (channels.max() + 1) + channels[rest]
        _, firsts = np.unique(gaps * (streams.max() + 1) + streams, return_index=True)
        kept[rest[firsts]] = True
    return recording.only(kept), start
