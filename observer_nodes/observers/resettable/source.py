"""What a source of global estimates is: a record of state, two kernels, and the proposal that they fill."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array, Bindings, Record, constant, inline, placeholder
from observer_nodes.numerics.records import record
from observer_nodes.observers.resettable.trial import trial_record
from observer_nodes.problem import Prior

# The least number of samples that a proposal must explain: N of them fit anything, and eight more test the fit.
EVIDENCE: int = constant(lambda sizes: max(2 * sizes["N"], sizes["N"] + 8))
ANSWERS = 2  # beside the best: a mirror image, and a place for whatever challenges both
CANDIDATES = ANSWERS + 1
EXPLAINED = 0.7  # the share of the samples that a sound answer explains, on a sensor with very many outliers


class Need(IntEnum):
    """What the filter needs from its source."""

    NOTHING = 0  # it is healthy, so what came before can be forgotten
    MEMORY = 1  # it has been surprised, and may soon want a proposal from the samples since
    PROPOSAL = 2


def proposal_record(n: int) -> np.dtype:
    return record(
        fresh=bool,  # whether it was made at the present sample; the rest counts only then
        status=int,  # TRACKING if it is the one answer, and good enough to linearise about
        is_credible=bool,  # it explains most samples, and enough of them
        is_fair=bool,  # it explains about as many as the filter did, or more
        is_discrete=bool,  # its rivals are all among the candidates, and it is good enough to linearise about
        is_complete=bool,  # it rests on all the samples so far, so the candidates' leads are their true odds
        overrules_guess=bool,
        candidates=(trial_record(n), CANDIDATES),  # the answer, then the next best
        spread=(float, n, n),  # what to add to its covariance so that it spans the rivals
    )


@inline
def explains(explained: int, samples: int) -> bool:
    """Whether so many samples are enough of them. The rest may be outliers."""
    return explained >= EXPLAINED * samples


@placeholder
def follow(source: Record, tuning: Record, span: Record) -> None:
    """Let time pass."""
    raise NotImplementedError


@placeholder
def consider(
    source: Record, tuning: Record, sample: Record, finding: Record, need: Need, x: Array, P: Array
) -> None:
    """Take in an event, after which the filter is at x and P. Set `source.proposal` if one is needed and ready."""
    raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Source:
    """Its kernels get the filter's `tuning`, with the source's own entries added."""

    state: np.dtype  # with a field `proposal`
    tuning: Mapping[str, Any]
    bindings: Bindings  # `follow`, `consider`, and whatever they need
    start: Callable[[Record, Prior], None]
    notes: tuple[str, ...] = ()
