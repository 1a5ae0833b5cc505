"""The search of config/quadrotor_search.yaml in RotorPy's physics, against a sweep followed by the best circle.

Both planners fly the same sweep, targets, gusts and noise. The circles are screened on other seeds, with the quick
vehicle `lag` in the quadrotor's place. Name parts to run those alone: `search faults`.
"""

import functools
import itertools
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from observer_nodes import load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import Loop, finish, run_once
from observer_nodes.simulation.workers import parallel_map

ROOT = Path(__file__).resolve().parents[1]
FLIGHTS, SEED, SCREENING_FLIGHTS, SCREENING_SEED, FAULTY_FLIGHTS = 100, 0, 16, 1, 10
RADII, SPEEDS, HEIGHTS = (12.0, 17.0, 22.0), (4.0, 6.0), (6.0, 12.0, 18.0)
ONSET, OUTAGE, WATCHED = 3.0, 10.0, 15.0  # s after the first reading; s without fixes; s after the observer's end


def problem_of(changes: dict, is_quick: bool = False) -> Problem:
    settings = load_settings(ROOT / "config" / "quadrotor_search.yaml", changes)
    if is_quick:
        kept = {key: value for key, value in settings.values.items() if not key.startswith("navigation.")}
        quick = {"vehicle": "lag", "vehicle_lag": 0.7, "gusts": 0.0, "rate": 20.0}
        settings = settings.from_values(kept).updated({"simulation": quick})
    return Problem(settings)


def fly(changes: dict, is_quick: bool, seed: int, index: int) -> dict:
    run = run_once(problem_of(changes, is_quick), seed, index)
    heard = run.estimates["stamp"][0] * 1e-9 if len(run.estimates) else np.inf
    return {**run.flight, "time_to_find": run.flight["time_to_find"] or np.inf, "heard": heard}


def flights(changes: dict, count: int = FLIGHTS, is_quick: bool = False, seed: int = SEED) -> dict[str, np.ndarray]:
    scores = list(parallel_map(functools.partial(fly, changes, is_quick, seed), range(count)))
    return {key: np.array([score[key] for score in scores], float) for key in scores[0]}


def best_circle() -> dict:
    def mean_time(circle: dict) -> float:
        times = flights({"sensing": circle}, SCREENING_FLIGHTS, True, SCREENING_SEED)["time_to_find"]
        return np.minimum(times, 150.0).mean()

    grid = itertools.product(RADII, SPEEDS, HEIGHTS)
    return min(
        ({"type": "circle", "radius": r, "angular_rate": v / r, "height": h} for r, v, h in grid), key=mean_time
    )


def search() -> None:
    circle = best_circle()
    radius, rate, height = circle["radius"], circle["angular_rate"], circle["height"]
    name = f"circle of {radius:g} m at {radius * rate:g} m/s, {height:g} m up"
    print(
        "| after the sweep | found | within 3σ | median error (m) | median time (s) | of that, after the first ",
        end="",
    )
    print("reading (s) | least room: fence, stand-off (m) |\n" + "|---" * 7 + "|")
    times = []
    for label, changes in (("`gramian`", {}), (name, {"sensing": circle})):
        flown = flights(changes)
        times.append(flown["time_to_find"])
        print(
            f"| {label} | {np.isfinite(times[-1]).sum()} | {np.sum(flown['found_deviations'] <= 3)} | "
            f"{np.nanmedian(flown['found_error']):.2f} | {np.median(times[-1]):.1f} | "
            f"{np.median(times[-1] - flown['heard']):.1f} | "
            f"{flown['fence_margin'].min():.1f}, {flown['standoff_margin'].min():.1f} |",
            flush=True,
        )
    print(f"\n`gramian` is sooner in {np.sum(times[0] < times[1])} flights. The first reading comes after", end=" ")
    print(f"{flown['heard'].min():.1f} s at the earliest.\n")


def fly_with_fault(kind: str, index: int) -> tuple[dict, np.ndarray, float]:
    """Return the scores, rows of time, speed, pose error and target error, and the time of the fault."""
    loop, rows, onset = Loop(problem_of({}), SEED, index), [], np.inf
    world, feed = loop.world, loop.navigation.add

    def add_unless_out(stamp: int, channel: str, values: list) -> list:
        is_out = kind == "outage" and channel.startswith("gnss") and onset <= stamp * 1e-9 < onset + OUTAGE
        return [] if is_out else feed(stamp, channel, values)

    def watch(_: Loop) -> None:
        nonlocal onset
        now, estimate = world.stamp * 1e-9, loop.estimator.estimate()
        onset = min(onset, now + ONSET) if loop.truths else onset
        if kind == "killed" and now >= onset:
            loop.estimator.add = lambda *_: []
            loop.found_at = world.stamp - 10**10 if now > onset + WATCHED else None  # which ends the run
        error = np.linalg.norm((estimate.state - world.truth)[:3]) if loop.truths else np.nan
        rows.append([now, *world.true_seeker, np.linalg.norm(world.seeker - world.true_seeker), error])

    loop.navigation.add = add_unless_out
    scores, table = finish(loop, watch).flight, np.array(rows)
    speed = np.linalg.norm(np.gradient(table[:, 1:4], table[:, 0], axis=0), axis=1)
    return scores, np.column_stack([table[:, 0], speed, table[:, 4:]]), onset


def faults() -> None:
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    print(
        "| fault | flights | found, within 3σ | largest error of the pose (m) | mean speed 10 to 15 s later (m/s) ",
        end="",
    )
    print("| least room: fence, stand-off (m) |\n" + "|---" * 6 + "|")
    titles = {"outage": "no fixes for 10 s", "killed": "the target's observer is killed"}
    for panel, (kind, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        flown = list(parallel_map(functools.partial(fly_with_fault, kind), range(FAULTY_FLIGHTS)))
        scores = [score for score, *_ in flown]
        found = [score["found_deviations"] for score in scores if score["time_to_find"]]
        later = [rows[(rows[:, 0] > onset + 10) & (rows[:, 0] < onset + 15), 1] for _, rows, onset in flown]
        print(
            f"| {title} | {len(flown)} | {len(found)}, {sum(each <= 3 for each in found)} | "
            f"{max(rows[:, 2].max() for _, rows, _ in flown):.1f} | {np.concatenate(later).mean():.1f} | "
            f"{min(s['fence_margin'] for s in scores):.1f}, {min(s['standoff_margin'] for s in scores):.1f} |"
        )
        _, rows, onset = flown[0]
        for column, label in enumerate(("speed (m/s)", "error of the pose (m)", "error of the target (m)"), 1):
            panel.plot(rows[:, 0], rows[:, column], label=label, linewidth=1.2)
        panel.axvspan(onset, onset + OUTAGE if kind == "outage" else rows[-1, 0], color="0.9", label="the fault")
        panel.set(title=title, xlabel="time (s)", ylim=(0, 15), xlim=(max(onset - 12, 0), rows[-1, 0]))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncol=4, frameon=False)
    figure.savefig(ROOT / "docs" / "figures" / "quadrotor_faults.png", dpi=80)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["search", "faults"]:
        {"search": search, "faults": faults}[part]()
