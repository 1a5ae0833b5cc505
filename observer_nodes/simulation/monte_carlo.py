"""Many seeded runs, and their figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from observer_nodes.numerics.records import Outcome
from observer_nodes.simulation.loop import Run

SUMMARY_VERSION = 1


def score_run(run: Run, index: int) -> dict[str, Any]:
    """Return one entry of the summary's `scores`."""
    late = slice(len(run.distance) // 2, None)
    has_rows = len(run.distance) > 0
    return {
        "run": index,
        "time_to_converge": run.time_to_converge,
        "final_error": float(run.distance[-1]) if has_rows else None,
        "late_rmse": float(np.sqrt(np.mean(run.distance[late] ** 2))) if has_rows else None,
        "resets": int(run.estimates["resets"][-1]) if has_rows else 0,
        "rejected": int(np.sum(run.estimates["outcome"] == Outcome.REJECTED)),
        **run.flight,
    }


def summarise(scores: Sequence[dict[str, Any]], seed: int) -> dict[str, Any]:
    """Return the content of `summary.json`. The median is over the runs that converged."""
    times = [score["time_to_converge"] for score in scores if score["time_to_converge"] is not None]
    return {
        "version": SUMMARY_VERSION,
        "runs": len(scores),
        "seed": seed,
        "converged": len(times),
        "median_time_to_converge": float(np.median(times)) if times else None,
        "scores": list(scores),
    }
