"""The three differentiators on the two systems of the resettable paper, alone and as the filter's source."""

from pathlib import Path

import numpy as np

from observer_nodes import load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once

CONFIG = Path(__file__).resolve().parents[1] / "config"
METHODS = ("savitzky_golay", "mollifier", "finite_difference")


def late_error(name: str, overrides: dict) -> float:
    """Return the median over 20 runs of the RMS state error in the second half."""
    problem = Problem(load_settings(CONFIG / f"{name}.yaml", overrides))
    distances = [run_once(problem, 0, index).distance for index in range(20)]
    return float(np.median([np.sqrt(np.mean(distance[len(distance) // 2 :] ** 2)) for distance in distances]))


def main() -> None:
    print("| system | observer |", " | ".join(f"`{method}`" for method in METHODS), "|\n" + "|---" * 5 + "|")
    for name in ("squared_rate", "quadratic_chain"):
        for kind in ("differentiation", "resettable"):
            observers = [{"type": kind, "source": "differentiation", "method": method} for method in METHODS]
            print(f"| `{name}` | `{kind}` |", *(f"{late_error(name, {'observer': o}):.2g} |" for o in observers))


if __name__ == "__main__":
    main()
