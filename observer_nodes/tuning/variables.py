"""The numbers that `tune` may change. Each is scaled, so it keeps its sign, and a zero stays."""

import fnmatch
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import InputError
from observer_nodes.estimator.program import Program
from observer_nodes.settings.declare import Declaration, fields_of, leaves
from observer_nodes.settings.schema import Settings


@dataclass(frozen=True)
class Variable:
    key: str
    value: float | tuple[float, ...]
    declaration: Declaration

    @property
    def numbers(self) -> tuple[float, ...]:
        return self.value if isinstance(self.value, tuple) else (self.value,)

    def scaled(self, logarithms: Iterator[float], digits: int) -> Any:
        """Return the value, with each of its numbers but zeros scaled by the next of `logarithms`."""
        low, high = self.declaration.low, self.declaration.high
        numbers = [float(f"{n * math.exp(next(logarithms)):.{digits}g}") if n else 0.0 for n in self.numbers]
        numbers = np.clip(numbers, -math.inf if low is None else low, math.inf if high is None else high).tolist()
        return numbers if len(numbers) > 1 else numbers[0]


class Variables:
    """By default the noise levels and the observer's gains. `patterns` pick other keys, and may hold a `*`.

    A bias that is free to wander explains any motion. So only a fit `by_error` can judge the noise of a state
    that a measurement adds, and any other leaves it among the `unjudged`.
    """

    def __init__(self, program: Program, patterns: Sequence[str] = (), by_error: bool = False) -> None:
        offered = {variable.key: variable for variable in _tunable(program) if any(variable.numbers)}
        usual = [key for key, variable in offered.items() if _is_usual(variable, program)] if not patterns else []
        added = {f"process_noise.{state.name}" for state in program.problem.description.states if state.of_sensor}
        self.unjudged = [key for key in usual if key in added and not by_error]
        chosen = [key for key in usual if key not in self.unjudged]
        for pattern in patterns:
            matches = [key for key in offered if key == pattern or fnmatch.fnmatchcase(f"{key}.", f"{pattern}.*")]
            if not matches:
                raise InputError(
                    f"--fit {pattern}: no such number can be fitted. One that is 0 needs a starting value, "
                    f"by --set. Choose from: {', '.join(offered)}."
                )
            chosen += matches
        if not chosen:
            raise InputError(
                f"The observer '{program.observer_name}' has no gain above 0 to fit. Give one a starting value, "
                f"or pick with --fit from: {', '.join(offered)}."
            )
        self.chosen = [offered[key] for key in dict.fromkeys(chosen)]
        self._sections = [
            variable.key.partition(".")[0] for variable in self.chosen for number in variable.numbers if number
        ]

    @property
    def size(self) -> int:
        return len(self._sections)

    @property
    def groups(self) -> list[Array]:
        """The directions that scale all sensors' noise, and all process noise."""
        kinds = [kind for kind in ("sensors", "process_noise") if kind in self._sections]
        return [np.array([float(section == kind) for section in self._sections]) for kind in kinds]

    def values(self, point: Array, digits: int = 12) -> dict[str, Any]:
        """Return the settings by key at a point, which holds the logarithm of each number's factor."""
        logarithms = iter(point.tolist())
        return {variable.key: variable.scaled(logarithms, digits) for variable in self.chosen}


def _tunable(program: Program) -> Iterator[Variable]:
    problem, declared = program.problem, fields_of(Settings)
    settings, description = problem.settings, problem.description
    for key, value, _, declaration in [*leaves(settings), *leaves(program.observer_settings, "observer.")]:
        value = program.build.chosen.get(key, value) if value == 0.0 else value
        is_number = isinstance(value, float) or (isinstance(value, tuple) and all(type(v) is float for v in value))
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
