"""The figures of docs/results/riemannian.md: tabulated gains, the decay of distance, and the arm's velocities."""

import contextlib
import io
import tempfile
import time
from pathlib import Path

import numpy as np
import sympy as sp
from matplotlib.figure import Figure
from scipy.optimize import least_squares
from scipy.signal import lfilter

from observer_nodes import Estimator, cli, load_settings, observers
from observer_nodes.observers.riemannian.metric_table import Grid
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.simulation.loop import run_once
from observer_nodes.simulation.world import World
from observer_nodes.symbolic.geometry import FORGETTING_RATE

ROOT = Path(__file__).resolve().parents[1]
OSCILLATOR, ARM = (ROOT / "config" / f"{name}.yaml" for name in ("harmonic_oscillator", "two_link_arm"))
GRIDS = ((24, 6), (90, 24), (360, 100))
TIMES = np.arange(3001) / 1000
TRUTH = np.transpose([np.cos(1.5 * TIMES), -1.5 * np.sin(1.5 * TIMES), 2.25 + 0 * TIMES])
GUESS = np.array([1.0, 0.3, 3.0])
ARM_RUNS = 10
SEGMENTS = 16  # of a geodesic


def print_table(heading: list[str], rows: list[list[str]]) -> None:
    print("", *("| " + " | ".join(row) + " |" for row in [heading, ["---"] * len(heading), *rows]), sep="\n")


def follow(overrides: dict, guess: np.ndarray = GUESS) -> np.ndarray:
    """Return the estimates of the oscillator from exact samples of its position."""
    initial = dict(zip(("position", "velocity", "stiffness"), guess.tolist(), strict=True))
    estimator = Estimator(load_settings(OSCILLATOR, {"initial": initial, **overrides}))
    return estimator.add_batch(np.rint(TIMES * 1e9).astype(int), "position", TRUTH[:, 0])["x"]


def table_error(settings: Settings, metric) -> float:
    """Return the largest error of an entry P_ij against (41), relative to √(P_ii P_jj)."""
    chosen = observers.choose(settings)[2]
    grid, (rows, columns) = Grid(Problem(settings), chosen.table, chosen.given_rate), np.tril_indices(3)
    phase, ratio = grid.places(range(grid.size)).T
    exact = metric([np.cos(phase), np.sin(phase), 1.0], ratio)
    size = np.sqrt(exact[rows, rows] * exact[columns, columns])
    return np.abs((grid.load().T - exact[rows, columns]) / size).max()


def tabulated_gains(metric, folder: Path) -> dict[str, np.ndarray]:
    """Figure 1 of the paper. Return the estimates on the coarsest grid, where they can be told apart."""
    exact, rows, curves = follow({}), [], {}
    for phases, ratios in GRIDS:
        table = {
            "observer.metric": "table",
            "observer.table.file": str(folder / "metric.npz"),
            "observer.table.grid.phase": [-np.pi, np.pi, phases],
            "observer.table.grid.ratio": [4, 7, ratios],
        }
        changes = [f"--set={key}={value}" for key, value in table.items()]
        started = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            assert not cli.main(["design", str(OSCILLATOR), f"--out={folder}/metric.npz", "--jobs=1", *changes])
        spent = time.process_time() - started
        runs = {kind: follow({**table, "observer.table.interpolation": kind}) for kind in ("nearest", "linear")}
        curves = curves or {"exact": exact, **runs}
        figures = [
            table_error(load_settings(OSCILLATOR, table), metric),
            *(np.linalg.norm(states - exact, axis=1).max() for states in runs.values()),
            max(np.linalg.norm(states[-1] - TRUTH[-1]) for states in (exact, *runs.values())),
        ]
        rows.append([f"{phases} × {ratios}", *(f"{value:.1e}" for value in figures), f"{spent:.1f}"])
    heading = [
        "grid",
        "P against (41)",
        "nearest from exact",
        "linear from exact",
        "error at 3 s",
        "design (CPU s)",
    ]
    print_table(heading, rows)
    return curves


def distance(metric, a: np.ndarray, b: np.ndarray) -> float:
    """Return the length of the path of least energy among those of some straight segments."""
    line, size = np.linspace(a, b, SEGMENTS + 1), np.linalg.norm(b - a)

    def segments(bends: np.ndarray) -> np.ndarray:
        path = line + size * np.pad(bends.reshape(-1, 3), ((1, 1), (0, 0)))
        roots = np.linalg.cholesky(metric(((path[1:] + path[:-1]) / 2).T, 8.0).transpose(2, 0, 1))
        return np.einsum("kij,ki->kj", roots, np.diff(path, axis=0)).ravel() / size

    shortest = least_squares(segments, np.zeros(3 * (SEGMENTS - 1)), method="lm").fun
    return size * np.linalg.norm(shortest.reshape(-1, 3), axis=1).sum()


def decay(metric) -> dict[float, np.ndarray]:
    curves, rows = {}, []
    for gain in (0.25, 0.5, 5.0):
        states = follow({"observer.gain": gain})
        curves[gain] = np.array(
            [distance(metric, *pair) for pair in zip(TRUTH[:2001:25], states[:2001:25], strict=True)]
        )
        rates = -np.diff(np.log(curves[gain])) / 0.025
        rows.append([f"{gain:g}", f"{rates.min():.2f}", f"{rates.mean():.2f}"])
    print_table(["gain", "slowest decay (1/s)", "mean decay (1/s)"], rows)
    return curves


def plot(tabulated: dict[str, np.ndarray], distances: dict[float, np.ndarray]) -> None:
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    stiffness, errors, decays = figure.subplots(1, 3)
    for (name, states), style in zip(tabulated.items(), ("-", "-.", "--"), strict=True):
        stiffness.plot(TIMES, states[:, 2], style, label=name, linewidth=1.2)
        errors.semilogy(TIMES, np.linalg.norm(states - TRUTH, axis=1), style, linewidth=1.2)
    stiffness.plot(TIMES, TRUTH[:, 2], "k:", label="truth", linewidth=1)
    stiffness.set(xlim=(0, 1.5), xlabel="time (s)", ylabel="stiffness (1/s²)", title="Gains on a 24 × 6 grid")
    errors.set(xlabel="time (s)", ylabel="length of the error", title="Their errors")
    for (gain, values), colour in zip(distances.items(), ("C3", "C4", "C5"), strict=True):
        decays.semilogy(TIMES[:2001:25], values, colour, label=f"gain {gain:g}", linewidth=1.2)
    decays.semilogy([0, 2], values[0] * np.exp([0, -8]), "k:", label="exp(−λ t / 2)")
    decays.set(xlabel="time (s)", ylabel="Riemannian distance", title="Distance to the truth")
    stiffness.legend()
    decays.legend()
    figure.savefig(ROOT / "docs" / "figures" / "riemannian.png", dpi=90)


def far_starts() -> None:
    rows = []
    for radius in (1, 3, 10):
        counts = []
        for overrides in ({}, {"observer.type": "reduced_order", "observer.metric": "adaptive"}):
            scenario = {"simulation.guess_radius": radius, "simulation.duration": 30, **overrides}
            problem = Problem(load_settings(OSCILLATOR, {**scenario, "simulation.sensors.position.noise": 0}))
            counts.append(sum(run_once(problem, 0, run).time_to_converge is not None for run in range(20)))
        rows.append([str(radius), *(f"{count} of 20" for count in counts)])
    print_table(["guess within", "`riemannian`, (41)", "`reduced_order`, (6)"], rows)


def arm_run(seed: int) -> tuple[list[int], list[int], np.ndarray, np.ndarray]:
    """Return stamps, channels, values, and the true velocities at each reading."""
    world = World(Problem(load_settings(ARM)), np.random.default_rng(seed))
    samples = [sample for _ in range(2500) for sample in world.step()]
    truth = np.array([sample.truth[2:] for sample in samples if sample.channel == "angles"])
    channels = [int(sample.channel == "angles") for sample in samples]
    return [sample.stamp for sample in samples], channels, np.array([sample.values for sample in samples]), truth


def arm() -> None:
    runs = [arm_run(seed) for seed in range(ARM_RUNS)]

    def error(velocities: list[np.ndarray]) -> float:
        late = [(found - run[3])[500:] for found, run in zip(velocities, runs, strict=True)]
        return 1e3 * np.sqrt(np.mean(np.square(late)))

    def differences(cutoff: float) -> float:
        readings = [np.unwrap(values[np.flatnonzero(channels)], axis=0) for _, channels, values, _ in runs]
        kept = np.exp(-cutoff / 500)
        steps = [np.diff(angles, axis=0, prepend=angles[:1]) * 500 for angles in readings]
        return error([lfilter([1 - kept], [1, -kept], step, axis=0) for step in steps])

    def observe(overrides: dict) -> tuple[float, float]:
        """Return the error, and the CPU time of a reading with its torque in µs."""
        estimators = [Estimator(load_settings(ARM, {"estimator.excitation_window": 0, **overrides})) for _ in runs]
        started = time.process_time()
        velocities = [one.add_batch(*run[:3])["x"][:, 2:] for one, run in zip(estimators, runs, strict=True)]
        return error(velocities), 1e6 * (time.process_time() - started) / sum(map(len, velocities))

    filtered = f"{min(map(differences, np.geomspace(50, 5000, 21))):.0f}"
    rows = [
        ["finite differences", *[f"{differences(np.inf):.0f}"] * 3, ""],
        ["the same, best low-pass", *[filtered] * 3, ""],
    ]
    rates = [{"observer.forgetting_rate": rate} for rate in (50, 100, 200, 300, 500)]
    noises = [{"process_noise": {"shoulder_velocity": q, "elbow_velocity": q}} for q in (0.3, 1, 3, 10, 30)]
    for name, tunings in ("ekf", noises), ("riemannian", rates), ("reduced_order", rates):
        loaded = {"observer.type": name, "parameters.lower_mass": 1.2}
        right, cost = observe({"observer.type": name})
        wrong = [observe({**loaded, **tuning})[0] for tuning in [{}, *tunings]]
        rows.append([f"`{name}`", f"{right:.1f}", f"{wrong[0]:.0f}", f"{min(wrong):.0f}", f"{cost:.1f}"])
    print_table(["RMS error (mrad/s)", "right model", "wrong mass", "wrong mass, retuned", "CPU (µs)"], rows)


def main() -> None:
    system = Problem(load_settings(OSCILLATOR)).system
    entries = sp.lambdify([system.x, FORGETTING_RATE], system.geometry.metrics["gramian"].tolist())

    def metric(x, rate) -> np.ndarray:
        """Return (41). Adding zero gives every entry the shape of the arguments."""
        return np.array([[entry + 0 * x[0] for entry in row] for row in entries(x, rate)])

    with tempfile.TemporaryDirectory() as folder:
        plot(tabulated_gains(metric, Path(folder)), decay(metric))
    far_starts()
    arm()


if __name__ == "__main__":
    main()
