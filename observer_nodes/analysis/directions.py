"""Directions in the state space, in words."""

from collections.abc import Mapping

_NEGLIGIBLE = 0.1  # of the largest component


def spell_direction(weights: Mapping[str, float]) -> str:
    """Return a unit vector by state name as "x" or "0.8 x - 0.6 y", without its negligible components."""
    largest = max(map(abs, weights.values()))
    terms = sorted(weights.items(), key=lambda term: -abs(term[1]))
    terms = [(name, weight) for name, weight in terms if abs(weight) >= _NEGLIGIBLE * largest]
    if len(terms) == 1:
        return terms[0][0]
    sign = 1 if terms[0][1] > 0 else -1
    return " + ".join(f"{sign * weight:.2g} {name}" for name, weight in terms).replace("+ -", "- ")
