"""The numbers that `tune` may change. Each but a time offset is scaled, so it keeps its sign, and a zero stays."""

import copy
import fnmatch
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.settings.declare import Declaration, fields_of, leaves
from observer_nodes.settings.schema import Settings

_ALIKE = ("std", "process_noise", "drift.std", "drift.time")  # the kinds whose numbers tend to be wrong alike
_SCALE = ".covariance_scale"


@dataclass(frozen=True)
class Variable:
    key: str
    value: float | tuple[float, ...]
    declaration: Declaration

    @property
    def kind(self) -> str:
        """What it has in common with others that are likely to be wrong alike."""
        kind = self.key.split(".", 2)[2 if self.key.startswith("sensors.") else 0]
        return "std" if self.key.endswith(_SCALE) else kind

    @property
    def power(self) -> int:
        """A factor on variances moves by the square of what a standard deviation does."""
        return 2 if self.key.endswith(_SCALE) else 1

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def scaled(self, logarithms: Iterator[float], digits: int, least: Sequence[float]) -> Any:
        """Return the value, with each of its numbers but zeros scaled by the next of `logarithms`."""
        low, high = self.declaration.low, self.declaration.high
        factors = [math.exp(self.power * next(logarithms)) if n else 1.0 for n in self.numbers]
        numbers = [
            n if f == 1 else float(f"{n * f:.{digits}g}") for n, f in zip(self.numbers, factors, strict=True)
        ]
        if least:
            numbers = np.maximum(numbers, least if len(numbers) > 1 else max(least)).tolist()
        numbers = np.clip(numbers, -math.inf if low is None else low, math.inf if high is None else high).tolist()
        return numbers if len(numbers) > 1 else numbers[0]


class Variables:
    """By default the noise levels and the observer's gains. `patterns` pick other keys, and may hold a `*`.

    A bias that is free to wander explains any motion. So only a fit `by_error` can judge the noise of a state
    that a measurement adds, and any other leaves it among the `unjudged`. `floors` are least values, by key.
    `copies` gives, for keys that are not fitted on their own, the key whose value they take. The `unused` keys are
    fitted only if a pattern names them in full.
    """

    def __init__(
        self,
        program: Program,
        patterns: Sequence[str] = (),
        by_error: bool = False,
        floors: Mapping[str, Sequence[float]] | None = None,
        copies: Mapping[str, str] | None = None,
        unused: Collection[str] = (),
    ) -> None:
        self._copies = dict(copies or {})
        self._floors = dict(floors or {})
        self.is_default = not patterns
        self.description = program.problem.description
        offered = {variable.key: variable for variable in _tunable(program) if any(variable.numbers)}
        offered = {key: variable for key, variable in offered.items() if key not in unused or key in patterns}
        usual = [key for key, variable in offered.items() if _is_usual(variable, program)]
        added = {f"process_noise.{state.name}" for state in program.problem.description.states if state.of_sensor}
        judged = [key for key in usual if by_error or key not in added]
        self.unjudged = [] if patterns else [key for key in usual if key not in judged]
        offsets = _time_offsets(program.problem.settings)
        chosen = [] if patterns else judged
        for pattern in patterns:
            keys = offsets if pattern.endswith("time_offset") else offered  # a section's name does not reach them
            matches = [key for key in keys if key == pattern or fnmatch.fnmatchcase(f"{key}.", f"{pattern}.*")]
            if not matches:
                raise InputError(
                    f"--fit {pattern}: no such number can be fitted. One that is 0 needs a starting value, "
                    f"by --set. Choose from: {', '.join([*offered, *offsets])}."
                )
            chosen += matches
        if not (by_error or patterns):
            # A driver may know of a lasting error. The estimate follows that, so no innovation can rule it out.
            self._floors |= {key: offered[key].numbers for key in chosen if key.endswith(_SCALE)}
        if not chosen:
            raise InputError(
                f"The observer '{program.observer_name}' has no gain above 0 to fit. Give one a starting value, "
                f"or pick with --fit from: {', '.join([*offered, *offsets])}."
            )
        self.offsets = {key: offsets[key] for key in chosen if key in offsets}  # as given
        if len(self.offsets) == len(offsets) and not by_error:
            raise InputError(
                f"--fit {', '.join(offsets)}: without a truth, a clock can only be set by another channel's. "
                "Leave one channel's time_offset out, or give --truth."
            )
        self.chosen = [offered[key] for key in dict.fromkeys(chosen) if key in offered and key not in self._copies]
        self._kinds = np.array([variable.kind for variable in self.chosen for n in variable.numbers if n], str)

    @property
    def size(self) -> int:
        return len(self._kinds)

    def along(self, *kinds: str) -> Array:
        """Return the direction that scales all numbers of these kinds."""
        return np.isin(self._kinds, kinds).astype(float)

    @property
    def groups(self) -> list[Array]:
        """The directions that scale all sensors' noise, all process noise, and all drifts' sizes and times."""
        return [self.along(kind) for kind in _ALIKE if kind in self._kinds]

    def values(self, point: Array, digits: int = 12) -> dict[str, Any]:
        """Return the settings by key at a point, which holds the logarithm of each number's factor."""
        logarithms = iter(point.tolist())
        found = {each.key: each.scaled(logarithms, digits, self._floors.get(each.key, ())) for each in self.chosen}
        return found | {key: found[original] for key, original in self._copies.items()}

    def with_floors(self, floors: Mapping[str, Sequence[float]]) -> "Variables":
        """Return the same variables, which keep above these least values too."""
        twin = copy.copy(self)
        raised = {key: np.maximum(least, self._floors.get(key, 0.0)).tolist() for key, least in floors.items()}
        twin._floors = self._floors | raised
        return twin

    def lifted(self, point: Array) -> Array:
        """Return the point of the same values that lies within the floors and limits."""
        values = self.values(point)
        pairs = [(v, *pair) for v in self.chosen for pair in zip(np.ravel(values[v.key]), v.numbers, strict=True)]
        return np.array([math.log(new / old) / variable.power for variable, new, old in pairs if old])

    @property
    def given(self) -> dict[str, Any]:
        """The settings by key, as they were."""
        scaled = {
            each.key: list(each.numbers) if len(each.numbers) > 1 else each.numbers[0] for each in self.chosen
        }
        return scaled | self.offsets


def _time_offsets(settings: Settings) -> dict[str, float]:
    inputs = {f"inputs.{name}": each for name, each in settings.inputs.items() if not each.is_constant}
    sensors = {f"sensors.{name}": each for name, each in settings.sensors.items()}
    return {f"{key}.time_offset": channel.time_offset for key, channel in {**inputs, **sensors}.items()}


def _tunable(program: Program) -> Iterator[Variable]:
    problem, declared = program.problem, fields_of(Settings)
    settings, description = problem.settings, problem.description
    for key, value, _, declaration in [*leaves(settings), *leaves(program.observer_settings, "observer.")]:
        value = program.build.chosen.get(key, value) if value == 0.0 else value
        is_number = isinstance(value, float) or (isinstance(value, tuple) and all(type(v) is float for v in value))
        if key.startswith("sensors.") and key.endswith(".drift.time"):
            is_offered = bool(settings.sensors[key.split(".")[1]].drift.std)
        elif key.startswith("sensors.") and key.endswith(_SCALE):
            is_offered = settings.sensors[key.split(".")[1]].use_covariance
        else:
            is_offered = key.startswith("observer.") or (key.startswith("sensors.") and key.endswith(".std"))
        if is_number and is_offered and declaration.tunable:
            yield Variable(key, value, declaration)
    for section, defaults in (("process_noise", description.noises), ("parameters", description.parameters)):
        for name, value in {**defaults, **getattr(settings, section)}.items():
            yield Variable(f"{section}.{name}", value, declared[section][1])


def _is_usual(variable: Variable, program: Program) -> bool:
    section, name, *deeper = variable.key.split(".")
    if section != "observer":
        return section != "parameters" and program.legend.has_covariance
    # Limits and waiting times guard against faults that a good log does not show.
    is_guard = name.startswith(("max_", "min_")) or variable.declaration.unit == "s"
    return not is_guard and (not deeper or isinstance(getattr(program.observer_settings, name), dict))
