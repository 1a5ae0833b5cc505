"""Say what a trial has found: the size, the likelier of rivals, and the settings that mend it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from observer_nodes.causes import units
from observer_nodes.causes.cause import (
    DISAGREEMENTS,
    Cause,
    rescaled,
    rounded,
    spell_channel,
    spell_fields,
    spell_list,
    spell_settings,
)
from observer_nodes.causes.mends import Channels, Mend
from observer_nodes.causes.rerun import Rerun, Result
from observer_nodes.causes.trial import DECISIVE
from observer_nodes.messages.frames.quantities import Role
from observer_nodes.settings import Settings

_FITTED_DIGITS = 3
_MOST_LEFT = 0.15  # of a mended run's estimates may have a fault, for the mend still to explain that fault
_LEAST_SHARE = 0.1  # of the largest gain of any sensor, for another to be named as a witness
_SPARE = 1.5  # times the room for rewinding that a delay needs
_MOST_NAMED = 3  # witnesses
_TURNS = {1: "a quarter turn", 2: "half a turn"}


class Wording:
    def __init__(self, settings: Settings, channels: Channels, rerun: Rerun) -> None:
        self._settings, self._channels, self._rerun = settings, channels, rerun

    def cause(self, results: Sequence[Result], when: str) -> tuple[Cause, Mend]:
        """Return the likeliest of mends that fit alike, with the others in its sentence."""
        best, *rivals = sorted(results, key=lambda result: -self._prior(result.mend)[0])
        mend, names = best.mend, self._channels.names
        sentences = [f"The {self._subject(mend)} {self._finding(best)}", when]
        for rival in rivals:
            (odds, reason), (other_odds, other_reason) = self._prior(mend), self._prior(rival.mend)
            why = (
                f"but {other_reason if other_odds < 0 else reason}"
                if odds > other_odds
                else "and nothing tells which it is"
            )
            sentences.append(
                f"The samples fit as well if instead the {self._subject(rival.mend)} {_fault(rival.mend)} "
                f"({spell_settings(self._mending(rival.mend))}), {why}."
            )
        left = (best.run.faults & DISAGREEMENTS != 0).mean(axis=0)
        explains = frozenset(name for name, share in zip(names, left, strict=False) if share < _MOST_LEFT)
        kind = "sign" if (mend.factor, mend.shift) == (-1, 0) else mend.kind
        return Cause(names[mend.channels[0]], kind, " ".join(sentences), self._mending(mend), explains), mend

    def _subject(self, mend: Mend) -> str:
        first, *others = (self._channels.readers[channel].binding for channel in mend.channels)
        fields = "" if mend.kind == "delay" else spell_fields([*dict.fromkeys(value.path for value in mend.values)])
        also = f", like {spell_list([repr(other.channel) for other in others])}," if others else ""
        return f"{spell_channel(first)}{f' ({fields})' if fields else ''}{also}"

    def _finding(self, result: Result) -> str:
        mend, witnesses = result.mend, self._witnesses(result)
        implied = f"what {spell_list(witnesses)} impl{'y' if len(witnesses) > 1 else 'ies'}"
        if mend.kind == "delay":
            return f"{_fault(mend)} against {spell_list(witnesses)}."
        if mend.kind == "offset":
            return (
                f"reads {abs(mend.shift):.{_FITTED_DIGITS}g} {'less' if mend.shift > 0 else 'more'} than {implied}."
            )
        if mend.factor == 1:
            is_heading = mend.values[0].path.endswith(("yaw", "heading")) and self._has_travel(result)
            towards = "the direction of travel, which is " * is_heading
            question = "is it mounted so, or does it count from another axis?"
            return f"{_fault(mend).removesuffix(' off')} from {towards}{implied}: {question}"
        if mend.shift:
            return f"{_fault(mend)}, against {implied}: a compass's heading, not a yaw?"
        if mend.factor == -1:
            return f"has the opposite sign of {implied}{': is it mounted upside down?' if _is_imu(mend) else '.'}"
        return f"reads {units.spell_ratio(mend.factor)} {implied}{f': {mend.unit.question}' if mend.unit else '.'}"

    def _gained(self, result: Result) -> list[int]:
        """The other sensors that fit better for the mend."""
        gains = result.gains.sum(axis=1).reshape(-1, self._rerun.series.width).sum(axis=1)
        better = np.flatnonzero(gains >= max(DECISIVE, _LEAST_SHARE * gains.max())) + self._rerun.inputs
        return [channel for channel in better.tolist() if channel not in result.mend.channels]

    def _witnesses(self, result: Result) -> list[str]:
        others = [number for number, own in self._channels.values.items() if own]
        others = self._gained(result) or [number for number in others if number not in result.mend.channels]
        names = [repr(self._channels.names[number]) for number in others]
        return [*names[:2], "others"] if len(names) > _MOST_NAMED else names or ["the model"]

    def _has_travel(self, result: Result) -> bool:
        """Whether it is positions that show the heading to be wrong."""
        values = [value for channel in self._gained(result) for value in self._channels.values[channel]]
        return any(value.role == Role.POSITION or value.path == "east" for value in values)

    def _prior(self, mend: Mend) -> tuple[int, str]:
        """Return how likely such a mistake is, from −1 up, and why. The samples cannot tell."""
        first, stretch = mend.values[0], self._rerun.stretch
        if mend.kind == "delay":
            return (0, "") if mend.delay > 0 else (-1, "stamps are more often late than early")
        if mend.factor < 0 and (first.role, first.axis) == (Role.LINEAR, 0):
            if np.mean(stretch.values[stretch.channels == first.channel, first.place]) > 0:
                return -1, "then the vehicle went mostly backwards"
            return 3, "as it is, the vehicle goes mostly backwards"
        if mend.factor == -1 and _is_imu(mend):
            return 2, "an IMU is easily mounted upside down, or has other axes than ROS"
        return (1, "the first is a common mistake") if mend.is_common else (0, "")

    def _mending(self, mend: Mend) -> dict[str, Any]:
        factor = mend.factor if abs(mend.factor) == 1 or mend.unit else rounded(mend.factor, _FITTED_DIGITS)
        shift = mend.shift if mend.is_common else rounded(mend.shift, _FITTED_DIGITS + 1)
        lines: dict[str, Any] = {}
        for channel in mend.channels:
            reader = self._channels.readers[channel]
            binding, places = reader.binding, [value.place for value in mend.values if value.channel == channel]
            tuned = self._settings.channels[binding.channel]
            if mend.kind == "delay":
                lines[f"{binding.key}.time_offset"] = round(tuned.time_offset - mend.delay, 6)
                continue
            lines |= rescaled(binding, reader.paths, dict.fromkeys(places, factor), shift, mend.kind == "turn")
            if mend.keeps_covariance and abs(factor) != 1 and self._rerun.has_covariance(channel):
                if len(places) == binding.size:
                    kept = self._settings.sensors[binding.channel].covariance_scale / factor**2
                    lines[f"{binding.key}.covariance_scale"] = rounded(kept, _FITTED_DIGITS)
                else:
                    lines[f"{binding.key}.use_covariance"] = False
        return lines | (self._room(abs(mend.delay)) if mend.kind == "delay" else {})

    def _room(self, delay: float) -> dict[str, Any]:
        """Samples that a `time_offset` puts out of order must not be dropped as late."""
        stamps = np.sort(self._rerun.stretch.stamps)
        most = int(np.max(np.searchsorted(stamps, stamps + round(delay * 1e9)) - np.arange(len(stamps))))
        needed = {"rewind_window": math.ceil(10 * _SPARE * delay) / 10, "history": math.ceil(_SPARE * most)}
        limits = self._settings.estimator
        return {f"estimator.{name}": value for name, value in needed.items() if value > getattr(limits, name)}


def _fault(mend: Mend) -> str:
    """Say what is wrong, short of what shows it."""
    if mend.kind == "delay":
        return f"is {abs(mend.delay):.2g} s {'late' if mend.delay > 0 else 'early'}"
    if mend.kind == "offset":
        return f"is off by {-mend.shift:.{_FITTED_DIGITS}g}"
    quarters = abs(math.remainder(mend.shift, math.tau)) / (math.pi / 2)
    turn = _TURNS.get(quarters, f"{90 * quarters:.0f}°")  # type: ignore[call-overload]
    if mend.factor == 1:
        return f"is {turn} off"
    if mend.shift:
        return f"counts the other way{' in degrees' * bool(mend.unit)}, from a zero that is {turn} off"
    return "has the wrong sign" if mend.factor == -1 else f"reads {units.spell_ratio(mend.factor)} the truth"


def _is_imu(mend: Mend) -> bool:
    return mend.values[0].path.startswith(("angular_velocity.", "linear_acceleration."))
