"""What a source of global estimates is: a record of state, two kernels, and the proposal that they fill."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array, Bindings, Record, constant, inline, placeholder
from observer_nodes.numerics.records import record
from observer_nodes.problem import Prior

# The least number of samples that a proposal must explain.
EVIDENCE: int = constant(lambda sizes: max(2 * sizes["N"], sizes["N"] + 8))


class Need(IntEnum):
    """What the filter needs from its source."""

    NOTHING = 0  # it is healthy, so what came before can be forgotten
    MEMORY = 1  # it has been surprised, and may soon want a proposal from the samples since
    PROPOSAL = 2


def proposal_record(n: int) -> np.dtype:
    return record(
        fresh=bool,  # whether it was made at the present sample; the rest counts only then
        status=int,  # TRACKING if it is the one answer, and good enough to linearise about
        x=(float, n),
        P=(float, n, n),
        spread=(float, n, n),  # what to add to P so that it spans the other answers
        explains_latest=bool,
        beats_filter=bool,  # it explains the recent samples, and clearly more of them than the filter did
        overrules_guess=bool,
    )


@inline
def explains(explained: int, samples: int) -> bool:
    """Whether so many samples are enough of them. The rest may be outliers."""
    return explained >= 0.7 * samples


@inline
def beats(explained: int, surprises: int, samples: int) -> bool:
    """Whether a proposal explains clearly more samples than a filter that had so many surprises."""
    return explained - (samples - surprises) >= max(0.5 * EVIDENCE, 0.15 * samples)


@placeholder
def follow(source: Record, tuning: Record, span: Record) -> None:
    """Let time pass."""
    raise NotImplementedError


@placeholder
def consider(source: Record, tuning: Record, sample: Record, surprised: bool, need: Need, x: Array) -> None:
    """Take in a sample, which may have `surprised` the filter at `x`. Set `source.proposal` if one is needed."""
    raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Source:
    """Its kernels get the filter's `tuning`, with the source's own entries added."""

    state: np.dtype  # with a field `proposal`
    tuning: Mapping[str, Any]
    bindings: Bindings  # `follow`, `consider`, and whatever they need
    start: Callable[[Record, Prior], None]
    notes: tuple[str, ...] = ()
