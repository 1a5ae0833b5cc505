"""The resettable filter on the real recordings and on simulated faults."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from observer_nodes import Estimator, Status, load_settings
from observer_nodes.logs import SampleStream, open_log
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once
from studies.data import DATA, is_there
from studies.data import uwb as protocol

ROOT = Path(__file__).resolve().parents[1]
RUNS = ("los_a1", "los_b3", "nlos_a2", "nlos_b4")
SURE_AND_WRONG = {"initial": {"x": 30.0, "y": 30.0}, "initial_std": {"x": 1.0, "y": 1.0}}


def settings(name: str, overrides: dict | None = None):
    return load_settings(ROOT / "config" / f"{name}.yaml", overrides)


def replayer(name: str, log: Path, remap: dict | None = None):
    """Return a function from overrides to the estimates on a log, which is read once."""
    with open_log([log]) as opened:
        samples = SampleStream(opened, Problem(settings(name)).topic_bindings(), remap).read_all()
    return lambda overrides=None: Estimator(settings(name, overrides)).add_batch(*samples)


def guesses(count: int) -> list[dict]:
    return [{"initial": {"x": x, "y": y}} for x, y in np.random.default_rng(0).uniform(-100, 100, (count, 2))]


def uwb() -> None:
    def errors(run: Path, rows: np.ndarray) -> np.ndarray:
        return protocol.errors(run, np.column_stack([rows["stamp"] * 1e-9, rows["x"][:, :3]]))

    print(
        "| run | better published | no guess | worst of 20 guesses | sure of (30, 30) | `ekf`, sure of (30, 30) |"
    )
    print("|---" * 6 + "|")
    ratios = []
    for name in RUNS:
        run = DATA / "uwb_outdoor" / name
        replay = replayer("uwb_tag", run)
        published = protocol.best_published(run)
        unaided, guessed = errors(run, replay()), np.max([errors(run, replay(g)) for g in guesses(20)], axis=0)
        sure = [errors(run, replay({**SURE_AND_WRONG, "observer": kind})) for kind in ("resettable", "ekf")]
        ratios.append([unaided[0] / published[0], guessed[0] / published[0]])
        print(f"| {name} |", *(f"{a:.3f} / {b:.3f} |" for a, b in (published, unaided, guessed, *sure)))
    print(
        "\nMean 2-D ratio: {:.3f} with no guess, {:.3f} with the worst guesses.\n".format(*np.mean(ratios, axis=0))
    )


def plaza() -> None:
    print("| beacon | no guess (m) | worst of 50 guesses (m) | within 0.25 m | `ekf` within 0.25 m |")
    print("|---" * 5 + "|")
    for number, *surveyed in sorted(
        np.loadtxt(DATA / "plaza1" / "beacons.csv", delimiter=",", skiprows=1).tolist()
    ):
        replay = replayer("beacon_search", DATA / "plaza1", {"range": f"range_{number:.0f}"})
        starts = [{}, *guesses(50), *({**guess, "observer": "ekf"} for guess in guesses(50))]
        found = np.linalg.norm([replay(start)["x"][-1, :2] - surveyed for start in starts], axis=1)
        ours, plain = found[1:51], found[51:]
        print(f"| {number:.0f} | {found[0]:.3f} | {ours.max():.3f} | {sum(ours < 0.25)} | {sum(plain < 0.25)} |")


def faults() -> None:
    print("\n| scenario | found again | median time (s) | longest (s) | resets in a healthy hour, 5 runs |")
    print("|---" * 5 + "|")
    for name, moved_at, within in (("uwb_tag", 15, 3.0), ("beacon_search", 120, 1.0)):
        times = []
        for index, angle in enumerate(np.linspace(0, 2 * np.pi, 20, endpoint=False)):
            jump = {"time": moved_at, "by": {"x": 30 * np.cos(angle), "y": 30 * np.sin(angle)}}
            scenario = {"duration": 2 * moved_at, "jumps.move": jump, "tolerance": within}
            settled = run_once(Problem(settings(name, {"simulation": scenario})), 0, index).time_to_converge
            times += [] if settled is None else [settled - moved_at]
        # A velocity that wandered for an hour would take the tag kilometres from its anchors.
        outliers = {f"sensors.{sensor}.outliers": 0.05 for sensor in settings(name).sensors}
        hour = Problem(settings(name, {"simulation": {"duration": 3600, "process_noise": 0.0002, **outliers}}))
        resets = sum(run_once(hour, 0, index).estimates["resets"][-1] for index in range(5))
        found = f"{len(times)} of 20 | {np.median(times):.1f} | {max(times):.1f}"
        print(f"| `{name}`, to {within:g} m | {found} | {resets} |")


def picture() -> None:
    run = DATA / "uwb_outdoor" / "los_a1"
    replay, truth = replayer("uwb_tag", run), np.loadtxt(run / "trajectory.csv", delimiter=",", skiprows=1)
    figure = Figure(figsize=(10, 4), layout="constrained")
    track, history = figure.subplots(1, 2, width_ratios=(1, 1.3))
    track.plot(truth[:, 1], truth[:, 2], color="0.75", linewidth=4, label="RTK reference")
    for kind, colour in (("ekf", "tab:red"), ("resettable", "tab:blue")):
        rows = replay({**SURE_AND_WRONG, "observer": kind})
        times = rows["stamp"] * 1e-9
        expected = np.column_stack([np.interp(times, truth[:, 0] * 1e-9, truth[:, axis]) for axis in (1, 2)])
        track.plot(
            *rows["x"][(rows["status"] == Status.TRACKING) | (kind == "ekf"), :2].T, colour, lw=1, label=kind
        )
        history.semilogy(times - times[0], np.linalg.norm(rows["x"][:, :2] - expected, axis=1), colour, lw=1)
    track.plot(30, 30, "kx", label="the guess")
    track.set(xlim=(-55, 55), ylim=(-45, 55), aspect=1, xlabel="x (m)", ylabel="y (m)")
    track.legend(loc="upper left", frameon=False)
    history.set(xlabel="time (s)", ylabel="error (m)", ylim=(0.03, None))
    figure.suptitle("A real UWB recording, and two filters that are sure of a wrong start")
    figure.savefig(ROOT / "docs" / "figures" / "wrong_start.png", dpi=90)


def main() -> None:
    if is_there("uwb_outdoor"):
        uwb()
        picture()
    if is_there("plaza1"):
        plaza()
    faults()


if __name__ == "__main__":
    main()
