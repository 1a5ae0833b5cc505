"""Directions in the state space, in words."""

from collections.abc import Mapping

_NEGLIGIBLE = 0.1  # of the largest component


def spell_direction(weights: Mapping[str, float], sizes: Mapping[str, float] | None = None) -> str:
    """Return a unit vector by state name as "x" or "0.8 x - 0.6 y", without its negligible components.

    Where the states differ in their units, `sizes` gives what each is to be compared with.
    """
    shares = {name: abs(weight) / (sizes[name] if sizes else 1.0) for name, weight in weights.items()}
    terms = sorted(weights.items(), key=lambda term: -abs(term[1]))
    terms = [(name, weight) for name, weight in terms if shares[name] >= _NEGLIGIBLE * max(shares.values())]
    if len(terms) == 1:
        return terms[0][0]
    sign = 1 if terms[0][1] > 0 else -1
    return " + ".join(f"{sign * weight:.2g} {name}" for name, weight in terms).replace("+ -", "- ")
