"""Grow a chain of coordinates behind each output, in every way that reaches the whole state.

A chain grows by the Lie derivative of its last coordinate, less the terms that the coordinates found so far
already determine. So a model that is written in the normal form keeps its own states.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from observer_nodes.analysis.outputs import stacked_outputs
from observer_nodes.analysis.probe import Probe
from observer_nodes.analysis.terms import is_too_large, outputs_of, separate, shown, terms_of
from observer_nodes.errors import ModelError
from observer_nodes.symbolic.system import System, jacobian

_MOST_VISITS = 200  # to unfinished forms
_SMALL = 400  # nodes in a rate that is worth following for the sake of a second choice


@dataclass(frozen=True)
class Coordinate:
    value: sp.Expr
    sensor: int  # with `output`, the measured value that heads its chain
    output: int
    level: int  # how many derivatives below that value it lies
    reach: sp.Expr  # its factor in that derivative: the product of the paper's a₁ … aₖ

    @property
    def chain(self) -> tuple[int, int]:
        return self.sensor, self.output


class Chains:
    def __init__(self, probe: Probe) -> None:
        self._probe, self._system = probe, probe.system
        self._visited: set[frozenset[Coordinate]] = set()
        self._obstacles: list[ModelError] = []
        self._has_form = False

    def complete(self) -> Iterator[list[Coordinate]]:
        """Yield each set of coordinates, those with the most even chains first, or refuse."""
        system, heads = self._system, list[Coordinate]()
        for (sensor, index, _), h in zip(outputs_of(system), stacked_outputs(system), strict=True):
            if self._is_new(h, heads):
                terms = [term for term in terms_of(h) if term.has(*system.x)]
                value, factor, _ = self._isolate(terms, reading_of(system, sensor))
                heads.append(Coordinate(value, sensor, index, 0, factor))
        forms = self._extend(heads)
        if (first := next(forms, None)) is None:
            raise self._obstacles[0]
        self._has_form = True
        yield first
        yield from forms

    def _extend(self, found: list[Coordinate]) -> Iterator[list[Coordinate]]:
        if len(found) == len(self._system.x):
            yield found
            return
        ends = sorted({coordinate.chain: coordinate for coordinate in found}.values(), key=lambda end: end.level)
        is_stuck = True
        for end in ends:
            # Terms that other chains hold at the new level may stay or go. Either can be what makes b triangular.
            lower = [coordinate for coordinate in found if coordinate.level <= end.level]
            for dropped in [lower, found][: 1 + (lower != found)]:
                try:
                    following = self._follow(end, found, dropped)
                except ModelError as error:
                    self._obstacles.append(error)
                    continue
                is_stuck &= following is None
                if (
                    following
                    and len(self._visited) < _MOST_VISITS
                    and frozenset([*found, following]) not in self._visited
                ):
                    self._visited.add(frozenset([*found, following]))
                    yield from self._extend([*found, following])
        if is_stuck:
            hidden = ", ".join(str(state) for state in self._system.x if self._is_new(state, found))
            self._obstacles.append(
                refusal(f"the outputs and their derivatives do not reveal {hidden} for every input")
            )

    def _follow(self, end: Coordinate, found: list[Coordinate], dropped: list[Coordinate]) -> Coordinate | None:
        """Return the next coordinate of a chain, without the terms that `dropped` determine, if it is new."""
        rate, where = rate_of(self._system, end.value), f"the rate of {shown(end.value)}"
        if self._has_form and is_too_large([rate], _SMALL):
            return None
        if is_too_large([rate]):
            raise ModelError(
                f"The high-gain observers would need derivative {end.level + 1} of "
                f"{reading_of(self._system, end.sensor)}, which is too large an expression to work with. "
                "Add a sensor, or use the observer ekf or resettable."
            )
        if not self._is_new(rate, found):
            return None
        value, factor, others = self._isolate(
            [term for term in terms_of(rate) if self._is_new(term, dropped)], where
        )
        if not self._is_new(value, found):
            return None
        following = Coordinate(value, end.sensor, end.output, end.level + 1, end.reach * factor)
        is_alone = all(coordinate.chain == end.chain for coordinate in found)
        for other in others if is_alone else ():  # no other chain can come to hold what this brings in
            if self._is_new(other, [*found, following]):
                raise refusal(
                    f"in {where}, the term {shown(other)} is not triangular: through it an input or the time "
                    "changes which function of the unmeasured states the readings show"
                )
        return following

    def _is_new(self, value: sp.Expr, known: list[Coordinate]) -> bool:
        """Whether `value` depends on the state other than through the known coordinates."""
        return self._probe.rank([*(coordinate.value for coordinate in known), value]) > len(known)

    def _isolate(self, terms: list[sp.Expr], where: str) -> tuple[sp.Expr, sp.Expr, list[sp.Expr]]:
        """Return φ(x) and a(u) such that the terms hold a(u) φ(x), and the terms by their function of the input.

        Of several φ, take the one without an input.
        """
        system, groups = self._system, dict[sp.Expr, sp.Expr]()
        for term in terms:
            of_state, of_input = separate(term, (system.t, *system.u, *system.given))
            if of_input.has(*system.x):
                raise refusal(f"in {where}, the term {shown(term)} ties a state to an input or to the time")
            groups[of_input] = groups.get(of_input, 0) + of_state
        size, value = separate(groups.get(sp.S.One, next(iter(groups.values()))), system.x)
        ratios = {of_input: sp.factor_terms(of_state) / value for of_input, of_state in groups.items()}
        factor = sp.Add(*(of_input * ratio for of_input, ratio in ratios.items() if not ratio.has(*system.x)))
        return (
            value,
            size if factor == 0 else factor,
            [of_input * of_state for of_input, of_state in groups.items()],
        )


def rate_of(system: System, value: sp.Expr) -> sp.Expr:
    return (jacobian(sp.Matrix([value]), system.x) * system.f)[0]


def reading_of(system: System, sensor: int) -> str:
    return f"the reading of '{system.description.sensors[sensor].name}'"


def refusal(reason: str) -> ModelError:
    return ModelError(
        f"The high-gain observers need an observability normal form, and find none for this model: {reason}. "
        "The observers ekf and resettable take any model."
    )
