"""Figures 1 and 3 of the Kalman-like paper: the basin of attraction, and the warning before a divergence."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from observer_nodes import load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import Run, run_once

ROOT = Path(__file__).resolve().parents[1]
CIRCLES = ((5, 10), (15, 30))
SLOW, FAST = 1, 30  # rad/s
NOISY = {"simulation": {"duration": 15, "truth_radius": 3, "guess_radius": 3, "sensors.radio.noise": 1}}
SETTLED, GROWN, DIVERGED = 0.3, 3.0, 100.0  # errors


def problem_with(overrides: dict) -> Problem:
    return Problem(load_settings(ROOT / "config" / "van_der_pol.yaml", overrides))


def basins() -> None:
    figure = Figure(figsize=(8, 4), layout="constrained")
    print("| (r, w) | converged of 200 | median time (s) |\n|---|---|---|")
    for axes, (radius, rate) in zip(figure.subplots(1, 2, sharey=True), CIRCLES, strict=True):
        problem, times = problem_with({"sensing": {"radius": radius, "angular_rate": rate}}), []
        for index in range(200):
            run = run_once(problem, 0, index)
            failed = run.time_to_converge is None
            times += [] if failed else [run.time_to_converge]
            style = {"color": "tab:red", "zorder": 3} if failed else {"color": "tab:blue", "alpha": 0.3}
            axes.plot(*run.estimates["x"].T, linewidth=0.6, **style)
        title = f"(r, w) = ({radius}, {rate}): {len(times)} of 200 converge"
        axes.set(xlim=(-31, 31), ylim=(-31, 31), aspect=1, xlabel="estimate of x", title=title)
        print(f"| ({radius}, {rate}) | {len(times)} | {np.median(times):.2f} |")
    figure.axes[0].set_ylabel("estimate of y")
    figure.savefig(ROOT / "docs" / "figures" / "kalman_like_basins.png", dpi=80)


def first(run: Run, condition: np.ndarray) -> float:
    return float(np.min(run.estimates["stamp"][condition] * 1e-9, initial=np.inf))


def growth(run: Run) -> float:
    """Return when the error, having settled, first grows again."""
    return first(run, (run.distance > GROWN) & (np.minimum.accumulate(run.distance) < SETTLED))


def warnings() -> None:
    print("\n| w | error grew | diverged | warned | warned first | least lead (s) | median lead (s) |")
    print("|---" * 7 + "|")
    shown = {}
    for rate in (SLOW, FAST):
        problem = problem_with({**NOISY, "sensing.angular_rate": rate})
        shown[rate] = runs = [run_once(problem, 0, index) for index in range(50)]
        warned = np.array([first(run, run.estimates["excitation"]["poor"] > 0) for run in runs])
        grown = np.array([growth(run) for run in runs])
        leads = grown[grown < np.inf] - warned[grown < np.inf]
        diverged = sum(run.distance[-1] > DIVERGED for run in runs)
        spread = f"{leads.min():.2f} | {np.median(leads):.2f}" if len(leads) else "|"
        print(
            f"| {rate} | {len(leads)} | {diverged} | {np.sum(warned < np.inf)} | {np.sum(leads > 0)} | {spread} |"
        )
    index = next(index for index, run in enumerate(shown[SLOW]) if run.distance[-1] > DIVERGED)
    draw_divergence(shown[SLOW][index], shown[FAST][index], problem.settings.estimator.min_excitation)


def draw_divergence(slow: Run, fast: Run, threshold: float) -> None:
    figure = Figure(figsize=(8, 6), layout="constrained")
    error, gramian, information = figure.subplots(3, sharex=True)
    for run, rate, colour in ((fast, FAST, "tab:blue"), (slow, SLOW, "tab:red")):
        t, least = run.estimates["stamp"] * 1e-9, run.estimates["excitation"]["least"]
        error.semilogy(t, run.distance, color=colour, linewidth=0.8, label=f"w = {rate} rad/s")
        gramian.semilogy(t, np.where(least > 0, least, np.nan), color=colour, linewidth=0.8)
        information.semilogy(t, 1 / np.linalg.eigvalsh(run.estimates["P"])[:, -1], color=colour, linewidth=0.8)
    poor = slow.estimates["excitation"]["poor"] > 0
    error.fill_between(t, 1e-2, 1e3, where=poor, color="tab:orange", alpha=0.25, linewidth=0, label="warning")
    gramian.axhline(threshold, color="tab:orange", label="min_excitation")
    error.set(ylabel="error", ylim=(1e-2, 1e3), xlim=(0, first(slow, slow.distance > DIVERGED) + 0.3))
    gramian.set(ylabel="least eigenvalue of G", ylim=(1e-3, 1e3))
    information.set(ylabel="least eigenvalue of S", ylim=(1e-3, 1e3), xlabel="time (s)")
    error.legend(loc="upper left", ncols=3)
    gramian.legend(loc="lower left")
    figure.savefig(ROOT / "docs" / "figures" / "excitation_warning.png", dpi=80)


if __name__ == "__main__":
    basins()
    warnings()
