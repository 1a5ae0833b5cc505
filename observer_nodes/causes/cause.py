"""A cause that has been found, and the settings that mend it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from observer_nodes.estimator.health.faults import Fault
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.scaling import stated_scale, stated_shift

# The faults that only say that channels disagree. The others are facts of a channel's own messages.
DISAGREEMENTS = Fault.CONTRADICTED | Fault.SET_ASIDE | Fault.JUMPED | Fault.CORRELATED
_NAMES = {fault.name.lower() for fault in Fault if fault & DISAGREEMENTS}
_DIGITS = 6  # of a setting: enough for any unit's factor


@dataclass(frozen=True)
class Cause:
    channel: str
    kind: str  # scale, sign, turn, offset, delay or axes
    finding: str  # in sentences, with its size
    settings: Mapping[str, Any]  # the mend, by dotted key
    explains: frozenset[str]  # the channels whose disagreement follows from it

    @property
    def text(self) -> str:
        return f"{self.finding} To mend it, set {spell_settings(self.settings)}" if self.settings else self.finding

    def summary(self) -> dict[str, Any]:
        return {"channel": self.channel, "kind": self.kind, "settings": dict(self.settings), "text": self.text}


def cause_of(fault: str, channel: str, causes: Iterable[Cause]) -> Cause | None:
    """Return the cause from which a channel's fault follows, if one is known."""
    return next((cause for cause in causes if fault in _NAMES and channel in cause.explains), None)


def consequence(channel: str, cause: Cause) -> str:
    """Return what to say in place of such a fault's own sentence, which could only guess."""
    return f"'{channel}' disagrees with the estimate because of what was found in '{cause.channel}'."


def spell_settings(settings: Mapping[str, Any]) -> str:
    return " and ".join(f"`{key}: {json.dumps(value)}`" for key, value in settings.items())


def spell_channel(binding: Binding) -> str:
    return f"{'sensor' if binding.is_sensor else 'input'} '{binding.channel}'"


def spell_list(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def spell_fields(paths: Sequence[str]) -> str:
    """Three axes of one vector go by its name."""
    parents = {path.rpartition(".")[0] for path in paths}
    return parents.pop() if len(paths) == 3 and len(parents) == 1 and "" not in parents else spell_list(paths)


def rescaled(
    binding: Binding, paths: Sequence[str], factors: Mapping[int, float], shift: float = 0.0, is_turn: bool = False
) -> dict[str, Any]:
    """Return the settings that make the value at each place its factor times what it is now, plus `shift`."""
    before = {"scale": stated_scale(binding, paths), "shift": stated_shift(binding, paths)}
    after = {name: list(numbers) for name, numbers in before.items()}
    for place, factor in factors.items():
        after["scale"][place] *= factor
        moved = factor * after["shift"][place] + shift
        after["shift"][place] = round(math.remainder(moved, math.tau), _DIGITS - 1) + 0.0 if is_turn else moved
    return {f"{binding.key}.{name}": _short(after[name]) for name in after if after[name] != before[name]}


def rounded(number: float, digits: int = _DIGITS) -> float:
    """A whole number is written without a point."""
    near = float(f"{number:.{digits}g}")
    return int(near) if near.is_integer() and abs(near) < 1e15 else near


def _short(numbers: Sequence[float]) -> float | list[float]:
    return rounded(numbers[0]) if len(set(numbers)) == 1 else [rounded(number) for number in numbers]
