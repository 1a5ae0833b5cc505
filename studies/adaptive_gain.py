"""Recovery from a load step, and noise at rest, of `ekf`, `high_gain` and `adaptive_gain` on the series motor."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from observer_nodes import Estimator, load_settings
from observer_nodes.problem import Problem
from observer_nodes.simulation.world import World

ROOT = Path(__file__).resolve().parents[1]
SETTINGS = load_settings(ROOT / "config" / "series_motor.yaml")
CASES = [  # the observer, θ and the load's process noise. More of that is how an EKF is made to recover faster.
    *(("ekf", 1, noise) for noise in (0.002, 0.02, 0.06)),
    *((name, theta, 0.002) for theta in (5, 3) for name in ("high_gain", "adaptive_gain")),
]
STEPS = (0.2, 0.5, 2.0)  # of the load, in N m
RUNS = 30
STEP_TIME = SETTINGS.simulation.jumps["load_step"].time
BAND = 0.1  # of the step


def record_runs(step: float) -> tuple[list[tuple], np.ndarray]:
    """Return each run's samples as a batch, which all observers get, and its true states."""
    problem = Problem(SETTINGS.updated({"simulation.jumps.load_step.by.load": step}))
    channels, batches, truths = list(SETTINGS.channels), [], []
    for run in range(RUNS):
        world = World(problem, np.random.default_rng([0, run]))
        steps = round(SETTINGS.simulation.duration * SETTINGS.simulation.rate)
        samples = [sample for _ in range(steps) for sample in world.step()]
        stamps, names, values, _ = zip(*samples, strict=True)
        batches.append((stamps, [channels.index(name) for name in names], values))
        truths.append([sample.truth for sample in samples if sample.truth is not None])
    return batches, np.array(truths)


def estimate(estimator: Estimator, batch: tuple) -> np.ndarray:
    estimator.reset()
    return estimator.add_batch(*batch)


def plot(shown: dict[str, np.ndarray], truth: np.ndarray) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    load, gain = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    for name, rows in shown.items():
        times = rows["stamp"] * 1e-9
        (line,) = load.plot(times, rows["x"][:, 2], label=name, linewidth=1)
        if name != "ekf":
            gain.plot(times, rows["extras"][:, 0], color=line.get_color())
    load.plot(times, truth, "k--", linewidth=0.8, label="truth")
    load.set(ylabel="load torque (N m)", xlim=(5, 9), ylim=(truth[0] - 0.1, truth[-1] + 0.15))
    load.legend(loc="lower right")
    gain.set(xlabel="time (s)", ylabel="θ")
    figure.savefig(ROOT / "docs" / "figures" / "adaptive_gain.png", dpi=90)


def main() -> None:
    recorded = {step: record_runs(step) for step in STEPS}
    heads = " | ".join(f"recovery from {step:g} N m (s)" for step in STEPS)
    print(
        f"| observer | θ | `process_noise.load` | {heads} | speed noise (rad/s) | load noise (mN m) |\n"
        + "|---" * 8
        + "|"
    )
    shown: dict[str, np.ndarray] = {}
    for name, theta, noise in CASES:
        changes = {"observer": {"type": name, "theta": theta}, "process_noise.load": noise}
        estimator, cells = Estimator(SETTINGS.updated(changes)), []
        for step, (batches, truths) in recorded.items():
            rows = np.array([estimate(estimator, batch) for batch in batches])
            times, errors = rows["stamp"][0] * 1e-9 - STEP_TIME, rows["x"] - truths
            # The mean over the runs, because the noise of a high gain alone can leave the band.
            cells.append(f"{times[np.abs(errors[..., 2].mean(axis=0)) > BAND * step][-1]:.3f}")
            if step == 0.5:
                shown.setdefault(name, rows[0])
        _, speed, load = np.sqrt(np.mean(errors[:, (times >= -2) & (times < 0)] ** 2, axis=(0, 1)))
        print(
            f"| `{name}` | {theta:g} | {noise:g} | {' | '.join(cells)} | {speed:.4f} | {1e3 * load:.3f} |",
            flush=True,
        )
    plot(shown, recorded[0.5][1][0, :, 2])


if __name__ == "__main__":
    main()
