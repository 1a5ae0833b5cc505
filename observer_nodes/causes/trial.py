"""Find the mend that explains a stretch's disagreement, if one does.

Each candidate is run, and given up once it is clearly worse than none. The best few are refined. One is named only
if it is decisively likelier than no mend, is so throughout the stretch, and leaves innovations of a healthy size.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from observer_nodes.causes import units
from observer_nodes.causes.mends import Channels, Mend, in_periods, readings
from observer_nodes.causes.rerun import LOOKS, Rerun, Result, Work
from observer_nodes.causes.symptoms import disagreement

# Gains are in −2 log likelihood. For independent errors, chance would give a wrong mend this much less than once in
# 10¹⁰ trials. Real errors last, and the tests of `_is_convincing` allow for that.
DECISIVE = 50.0
_PATIENCE, _SOME_GAIN = 4, 10.0  # blocks with a disagreement, after which a mend must have gained so much
_MOST_LOST = 0.1  # of what a mend gains in some blocks, it may lose in the others
_LUCKY_BLOCKS = 2  # so many blocks, and no more, can be spoilt by one passing event
_HEALTHY = 4.0  # a level: innovations of twice their predicted size
# A fitted number must shrink innovations by this factor, or a plant's by its square. Real models have lesser flaws.
_LEAST_SHRINK = 1.5
_ALIKE = 0.8  # of the best gain: a mend that has this much fits as well
_STRANGE = math.log(25.0)  # of two such mends, one leaves innovations 5 times further from the stated noise
_LEAST_OF_LEADER = 0.1  # of the best gain so far, which a rough first guess must reach
_WORTH_REFINING, _REFINED = 0.3, 3  # of the best gain, and the most candidates
_GROSS = 100.0  # a level at which the filter is so lost that a step the right way may not show
_HALVINGS = 5  # of a search's step, which takes it to about 1 %
_NEAR_UNIT = 1.15  # a fitted factor that is within this ratio of a unit's may be that unit's
_MOST_RUNS = 60.0  # whole runs' worth of samples, after which no further candidate is begun


class Trial:
    def __init__(self, rerun: Rerun, channels: Channels) -> None:
        self._rerun, self._channels = rerun, channels
        shown = np.cumsum(disagreement(rerun.stretch, rerun.series)[0][1:])
        self._must_gain = shown[np.array(LOOKS) - 2] > _PATIENCE

    def find(self, ladders: Iterable[Sequence[Mend]]) -> Work[list[Result]]:
        """Return the best mend, followed by those of other channels that fit alike. Or none."""
        leaders = yield from self._screen(ladders)
        found: list[Result] = []
        for leader in leaders:
            result = yield from self._refine(leader)
            rival = (yield from self._as_offset(result)) if result else None
            found += [each for each in (result, rival) if each and self._is_convincing(each)]
        if not found:
            return []
        best = max(result.gain for result in found)
        alike = [result for result in found if result.gain >= _ALIKE * best]
        alike = [result for result in alike if not any(self._is_outvoted(result, other) for other in alike)]
        alike += yield from self._mirrors(max(found, key=_gain))
        # A mend in the wrong one of two channels leaves both in a wrong unit, which their noise gives away.
        least = min(map(_strangeness, alike))
        alike = [result for result in alike if _strangeness(result) <= least + _STRANGE]
        chosen: list[Result] = []
        for result in sorted(alike, key=lambda each: _simplicity(each, best)):
            if not any(_is_variant(result.mend, other.mend) for other in chosen):
                chosen.append(result)
        return chosen

    def refutes(self, mend: Mend) -> Work[bool]:
        """Return whether this stretch is decisively better without the mend."""
        result = yield from self._rerun.run(mend)
        return bool(result and result.gain < -DECISIVE)

    def _is_outvoted(self, result: Result, other: Result) -> bool:
        """Two channels that disagree gain alike, whichever is mended. Only the other sensors can tell."""
        rerun, mended = self._rerun, [*result.mend.channels, *other.mend.channels]
        is_third = ~np.isin(np.arange(rerun.series.count) // rerun.series.width + rerun.inputs, mended)
        own, others = (each.gains[is_third].sum() for each in (result, other))
        return bool(own < _ALIKE * others - DECISIVE and result.gain < other.gain)

    def _screen(self, ladders: Iterable[Sequence[Mend]]) -> Work[list[Result]]:
        """Return the mends that are worth refining. A ladder ends at a step that makes matters worse."""
        best: dict[object, Result] = {}
        leader: Result | None = None
        is_gross = self._rerun.plain.levels.max() > _GROSS
        for ladder in ladders:
            if self._rerun.spent > _MOST_RUNS or (leader and not ladder[0].is_common and self._is_cure(leader)):
                break
            for mend in ladder:
                share = _WORTH_REFINING if mend.is_common else _LEAST_OF_LEADER
                floor = share * np.maximum(leader.course if leader else 0.0, 0.0) - DECISIVE
                result = yield from self._rerun.run(
                    mend, np.where(self._must_gain, np.maximum(floor, _SOME_GAIN), floor)
                )
                if result and _is_steady(result):
                    key = mend.kind, mend.values
                    best[key] = max(best.get(key, result), result, key=_gain)
                    leader = max(leader or result, result, key=_gain)
                elif self._rerun.last_gain < -DECISIVE and not is_gross:
                    break
        ranked = [each for each in best.values() if each.mend.is_common or self._shrink(each) ** 2 >= _LEAST_SHRINK]
        ranked.sort(key=_gain, reverse=True)
        ranked = [each for each in ranked if each.gain >= _WORTH_REFINING * ranked[0].gain]
        # The best of each channel first, so that the variants of one mend do not crowd out its rivals.
        firsts = [a for i, a in enumerate(ranked) if not any(_is_variant(a.mend, b.mend) for b in ranked[:i])]
        simpler = [a for a in ranked if a.mend.is_common and a.gain >= _ALIKE * ranked[0].gain]
        return list({result.mend: result for result in (*firsts[:_REFINED], *simpler[:_REFINED])}.values())

    def _refine(self, result: Result) -> Work[Result | None]:
        mend = result.mend
        if mend.kind == "delay":
            result = yield from self._climb(result, "delay", abs(mend.delay) / 2)
            return result._replace(mend=replace(result.mend, delay=float(f"{result.mend.delay:.2g}")))
        if mend.kind != "scale":
            return (
                yield from self._climb(result, "shift", math.pi / 8 if mend.kind == "turn" else abs(mend.shift) / 4)
            )
        if abs(mend.factor) != 1:
            if any(map(self._rerun.has_covariance, mend.channels)):
                result = yield from self._better(result, replace(mend, keeps_covariance=False), margin=-DECISIVE)
            result = yield from self._better(
                result, replace(result.mend, factor=-mend.factor), math.copysign(DECISIVE, mend.factor)
            )
        fitted = yield from self._climb(result, "factor", math.log(2) / 3)
        factor = fitted.mend.factor
        if unit := units.nearest([*mend.known_units, units.Unit(1.0, "")], factor, _NEAR_UNIT):
            exact = replace(fitted.mend, factor=math.copysign(unit.factor, factor))
            usual = fitted if exact == fitted.mend else (yield from self._rerun.run(exact))
            fitted = usual if usual and usual.gain >= _ALIKE * fitted.gain else fitted
        is_large = factor < 0 or not 1 / mend.least_factor < factor < mend.least_factor
        return fitted if is_large and self._is_convincing(fitted) and (yield from self._is_pinned(fitted)) else None

    def _mirrors(self, result: Result) -> Work[list[Result]]:
        """Of only two channels that disagree by a factor, either may be the wrong one."""
        rerun, found = self._rerun, []
        if result.mend.kind == "scale" and abs(result.mend.factor) != 1:
            gain = rerun.gain_in_own_units(result)
            for mend in self._channels.mirrors(result.mend):
                other = yield from rerun.run(mend, -DECISIVE)
                if (
                    other
                    and _is_steady(other)
                    and rerun.gain_in_own_units(other) >= gain - (1 - _ALIKE) * abs(gain)
                ):
                    found.append(other)
        return found

    def _is_pinned(self, result: Result) -> Work[bool]:
        """Whether other channels fix the factor. If not, it only suits the noise settings, or mutes a channel."""
        mend = result.mend
        for change in (2.0, 0.5, -1.0)[: 2 + (-1 != mend.factor < 0)]:  # a sign that stays needs no proof
            other = yield from self._rerun.run(replace(mend, factor=change * mend.factor), _behind(result))
            if other and other.gain > result.gain - DECISIVE:
                return False
        return True

    def _as_offset(self, result: Result) -> Work[Result | None]:
        """Where a value hardly varies, an offset looks like a factor."""
        mend, stretch = result.mend, self._rerun.stretch
        if mend.kind != "scale" or mend.factor < 0 or len({value.place for value in mend.values}) > 1:
            return None
        read = stretch.values[np.isin(stretch.channels, mend.channels), mend.values[0].place]
        shift = (mend.factor - 1) * float(np.nanmedian(read))
        first = yield from self._rerun.run(Mend("offset", mend.values, shift=shift), _behind(result))
        return (yield from self._refine(first)) if first and first.gain >= _WORTH_REFINING * result.gain else None

    def _climb(self, result: Result, name: str, step: float) -> Work[Result]:
        """Search along one of the mend's numbers. A factor's steps are in its logarithm."""
        halvings, tried = 0, {round(getattr(result.mend, name), 12)}
        for _ in range(3 * _HALVINGS):
            number, before = getattr(result.mend, name), result
            # No sensor is perfect, so a fitted number always gains a little over a common mistake's.
            margin = result.mend.is_common * (1 - _ALIKE) * result.gain
            for move in (step, -step):
                moved = number * math.exp(move) if name == "factor" else number + move
                moved = in_periods(moved, self._rerun.period) if name == "delay" else moved
                if round(moved, 12) not in tried:
                    tried.add(round(moved, 12))
                    change: dict[str, Any] = {name: moved}
                    result = yield from self._better(result, replace(result.mend, **change), margin)
                if result is not before:
                    step = move
                    break
            else:
                step, halvings = step / 2, halvings + 1
            # After the first two sizes of step, a mend that is not convincing will not become so.
            if halvings == _HALVINGS or (
                halvings >= 2 and (result.mend.is_common or not self._is_convincing(result))
            ):
                break
        return result

    def _better(self, result: Result, mend: Mend, margin: float = 0.0) -> Work[Result]:
        other = yield from self._rerun.run(mend, _behind(result))
        return other if other and other.gain > result.gain + margin else result

    def _is_cure(self, result: Result) -> bool:
        """Whether it leaves nothing for a search to find."""
        is_clear = result.mend.is_common and self._shrink(result) >= _LEAST_SHRINK
        return bool(is_clear and result.fit.levels.max() <= _HEALTHY and self._is_convincing(result))

    def _shrink(self, result: Result) -> float:
        """How many times smaller the innovations have become, in the series where that is most."""
        per_sample = result.gains.sum(axis=1) / np.maximum(self._rerun.plain.counts.sum(axis=1), 1)
        return math.exp(min(per_sample.max() / 2, 100))

    def _is_convincing(self, result: Result) -> bool:
        mend, witness = result.mend, int(np.argmax(result.gains.sum(axis=1)))
        # Innovations that were small already gain from any change that spares the filter a widening.
        if self._rerun.plain.levels[witness] < 1 / _HEALTHY:
            witness = int(np.argmax(self._rerun.plain.levels))
        # Where the settings understate the noise, it is enough that most of the excess goes.
        is_healthy = result.fit.levels[witness] <= max(_HEALTHY, math.sqrt(self._rerun.plain.levels[witness]))
        is_large = mend.is_common or self._shrink(result) >= _LEAST_SHRINK ** (1 + mend.is_of_plant)
        return bool(is_healthy and is_large and _is_steady(result) and self._rerun.gain_over_live(result) > 0)


def candidates(channels: Channels, rerun: Rerun) -> Iterator[list[Mend]]:
    """Yield all mends in ladders, the likeliest first."""
    stretch, series, inputs = rerun.stretch, rerun.series, rerun.inputs
    yield from channels.ladders(rerun.period)
    for number, values in channels.values.items():  # an offset shows in a sensor that the others overrule
        residuals = stretch.live.residuals[stretch.live.sensors == number - inputs]
        for value in readings(values) if len(residuals) else ():
            if rerun.plain.levels[(number - inputs) * series.width + value.place] > _HEALTHY:
                shift = -float(np.median(residuals[:, value.place]))
                yield [Mend("turn" if value.is_angle else "offset", (value,), shift=shift)]


def _gain(result: Result) -> float:
    return result.gain


def _strangeness(result: Result) -> float:
    """How far the innovations are from the sensors' stated noise, either way."""
    return float(np.abs(result.fit.sizes).sum())


def _behind(result: Result) -> list[float]:
    """The floor for a run that is to beat this one."""
    return [gain - (1 - _ALIKE) * abs(gain) - DECISIVE for gain in result.course]


def _is_steady(result: Result) -> bool:
    """A setting is wrong all the time. Slip, a jump or a reflection is not."""
    blocks = np.sort(result.gains.sum(axis=0))
    won, lost = blocks[blocks > 0].sum(), -blocks[blocks < 0].sum()
    return bool(blocks[:-_LUCKY_BLOCKS].sum() >= DECISIVE and lost <= _MOST_LOST * won)


def _is_variant(mend: Mend, other: Mend) -> bool:
    """Whether both say much the same of the same channel."""
    is_same_kind = mend.kind == other.kind or {mend.kind, other.kind} == {"scale", "turn"}
    return is_same_kind and bool(set(mend.values) & set(other.values))


def _simplicity(result: Result, best: float) -> tuple[float, ...]:
    """Of mends that fit alike, prefer a usual mistake, and then to change as little as the data call for."""
    mend = result.mend
    size = len(mend.values) * (1 if abs(mend.factor) == 1 else -1)  # a unit is that of a whole vector
    return not mend.is_common, result.gain < best - DECISIVE, size, -result.gain
