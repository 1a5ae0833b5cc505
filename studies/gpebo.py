"""The 2G+D observer: brief excitation, gross outliers, a run of 24 hours and, if it is at hand, Plaza 1."""

import csv
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from matplotlib.figure import Figure

from observer_nodes import Estimator, Model, load_settings
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.numerics.records import Status
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import Run, run_once
from studies.data import DATA, is_there

ROOT = Path(__file__).resolve().parents[1]
PLAZA = DATA / "plaza1"
RUNS = 20
HONEST_STD = 500.0  # of each coordinate, for a start that is up to 1000 away
CANDIDATES = {  # each contender's settings, of which it gets the best
    "`ekf`": [{"type": "ekf", "forgetting_rate": rate, "iterations": n} for rate in (0, 1, 3) for n in (1, 50)],
    "`kalman_like`": [
        {"type": "kalman_like", "forgetting_rate": rate, "iterations": n} for rate in (0.3, 1, 3) for n in (1, 50)
    ],
    "`gpebo`, paper's form": [{"type": "gpebo", "normalise": False, "gradient_gain": 0.01, "mixing_gain": 1e6}],
    "`gpebo`": [{"type": "gpebo"}],
}
ANCHORS = np.array([[0.0, 0.0], [60.0, 0.0], [0.0, 60.0], [60.0, 50.0]])


def problem_of(name: str, changes: dict[str, Any]) -> Problem:
    return Problem(load_settings(ROOT / "config" / f"{name}.yaml", changes))


def table(*heads: str) -> None:
    print(f"\n| {' | '.join(heads)} |\n" + "|---" * len(heads) + "|")


def the_papers_claim(axes: Any) -> None:
    """A linear oscillator whose sensor is switched off after 1 s. Here `ekf` is the exact Kalman filter."""
    model = Model("oscillator")
    a, b = model.states("a b")
    model.dynamics({a: b, b: -a})
    model.measurement("sensor", sympy.Heaviside(1 - model.time) * a)
    times = np.arange(200) / 20
    random = np.random.default_rng(0)
    starts = 10 ** random.uniform(0, 3, RUNS) * np.exp(2j * np.pi * random.random(RUNS))
    table("observer", "error at 1 s", "at 3 s", "at 10 s")
    for label, (observer, *_) in CANDIDATES.items():
        prior = {"a": HONEST_STD, "b": HONEST_STD}
        estimator = Estimator({"observer": observer, "initial_std": prior, "sensors.sensor.std": 0.1}, model)
        errors = []
        for start in starts:
            truth = start * np.exp(-1j * times)
            estimator.reset()
            readings = truth.real * np.heaviside(1 - times, 0.5)
            rows = estimator.add_batch(np.arange(len(times)) * 50_000_000, "sensor", readings)
            errors.append(np.abs(rows["x"] @ [1, 1j] - truth) / abs(start))
        worst = np.max(errors, axis=0)
        print(f"| {label} | {' | '.join(f'{worst[index]:.1g}' for index in (20, 60, -1))} |", flush=True)
        axes.semilogy(times, worst, label=label.replace("`", ""))
    axes.axvspan(0, 1, color="0.92", label="excited")
    axes.set(title="linear oscillator", xlabel="time (s)", ylabel="worst error / initial error", xlim=(0, 10))


def ranging_runs(observer: dict[str, Any], noise: float, seed: int) -> list[Run]:
    """The Kalman filters are told how poor the guess is. `gpebo` keeps the file's `initial_std` of 10 m."""
    prior = {} if observer["type"] == "gpebo" else {"x": HONEST_STD, "y": HONEST_STD}
    changes = {"observer": observer, "initial_std": prior, "simulation.sensors.radio.noise": noise}
    return [run_once(problem_of("brief_excitation", changes), seed, index) for index in range(RUNS)]


def brief_ranging(axes: Any) -> None:
    table("observer", "exact ranges: within 1 mm", "median error (m)", "noisy: within 0.5 m", "median error (m)")
    for label, candidates in CANDIDATES.items():
        cells = []
        for noise, tolerance in ((0.0, 1e-3), (1.0, 0.5)):
            screened = [np.median([run.distance[-1] for run in ranging_runs(o, noise, seed=1)]) for o in candidates]
            runs = ranging_runs(candidates[np.argmin(screened)], noise, seed=0)
            errors = np.array([run.distance for run in runs])
            cells += [f"{np.sum(errors[:, -1] < tolerance)} of {RUNS}", f"{np.median(errors[:, -1]):.2g}"]
            if not noise:
                axes.semilogy(runs[0].estimates["stamp"] * 1e-9, np.median(errors, axis=0))
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
    axes.axvspan(0, 3, color="0.92")
    axes.set(title="range to a beacon", xlabel="time (s)", ylabel="median error (m)", xlim=(0, 10))


def brief_excitation() -> None:
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    the_papers_claim(left)
    brief_ranging(right)
    figure.legend(loc="lower center", ncol=5, fontsize="small")
    figure.get_layout_engine().set(rect=(0, 0.08, 1, 0.92))
    figure.savefig(ROOT / "docs" / "figures" / "gpebo.png", dpi=90)


def outliers() -> None:
    table("outliers", "gate", "ends within 1 m", "median error (m)")
    for fraction in (0.0, 0.05, 0.2):
        for gate in (1.0, 0.999):
            changes = {
                "observer.type": "gpebo",
                "simulation.sensors.radio.outliers": fraction,
                "sensors.radio.gate": gate,
            }
            problem = problem_of("beacon_search", changes)
            errors = np.array([run_once(problem, seed=0, run=index).distance[-1] for index in range(RUNS)])
            print(
                f"| {fraction:.0%} | {gate:g} | {np.sum(errors < 1)} of {RUNS} | {np.median(errors):.2f} |",
                flush=True,
            )


def one_day() -> None:
    """A constant-velocity model, whose lifted Φ grows as t², with ranges to four anchors at 10 Hz in all."""
    times = np.arange(864_000) / 10
    circle = 30 + 20 * np.column_stack([np.cos(0.05 * times), np.sin(0.05 * times)])
    line = np.column_stack([10 + 5e-4 * times, 40 - 3e-4 * times])
    table("target", "process noise", "RMSE in hour 1 (m)", "in hour 24 (m)", "restarts")
    for label, path, noise in (("circles at 1 m/s", circle, 0.1), ("creeps along a line", line, 0.0)):
        anchors = ANCHORS[np.arange(len(times)) % len(ANCHORS)]
        ranges = np.linalg.norm(path - anchors, axis=1) + 0.1 * np.random.default_rng(0).normal(size=len(times))
        estimator = Estimator(
            {
                "model": "constant_velocity",
                "observer": "gpebo",
                "process_noise": {"vx": noise, "vy": noise},
                "sensors": {"radio": {"std": 0.1, "measurement": {"type": "range", "origin": ["x", "y"]}}},
            }
        )
        hourly = []
        for hour in np.split(np.arange(len(times)), 24):
            rows = estimator.add_batch(hour * 10**8, "radio", np.column_stack([ranges[hour], anchors[hour]]))
            tracking = rows["status"] == Status.TRACKING
            hourly.append(np.sqrt(np.mean(np.sum((rows["x"][:, :2] - path[hour])[tracking] ** 2, axis=1))))
        print(f"| {label} | {noise:g} | {hourly[0]:.3f} | {hourly[-1]:.4f} | {rows['resets'][-1]} |", flush=True)


def plaza() -> None:
    with (PLAZA / "beacons.csv").open() as file:
        beacons = {row["id"]: np.array([float(row["x"]), float(row["y"])]) for row in csv.DictReader(file)}
    table("observer", "beacon", "tracking from (s)", "error then (m)", "final error (m)")
    for label, changes in (
        ("`gpebo`", {"observer.type": "gpebo"}),
        ("`resettable` from `gpebo`", {"observer.source": "gpebo"}),
    ):
        problem = problem_of("beacon_search", changes)
        for name, truth in sorted(beacons.items()):
            estimator = Estimator(problem)
            stream = SampleStream(
                open_log(PLAZA), problem.topic_bindings(), {"range": f"range_{name}"}, estimator.channels
            )
            rows = estimator.add_batch(*stream.read_all())
            errors, first = (
                np.linalg.norm(rows["x"][:, :2] - truth, axis=1),
                np.argmax(rows["status"] == Status.TRACKING),
            )
            start = (rows["stamp"][first] - rows["stamp"][0]) * 1e-9
            print(f"| {label} | {name} | {start:.0f} | {errors[first]:.2f} | {errors[-1]:.2f} |", flush=True)


def main() -> None:
    brief_excitation()
    outliers()
    one_day()
    if is_there("plaza1"):
        plaza()


if __name__ == "__main__":
    main()
