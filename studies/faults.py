"""Each fault on each channel of a ground robot and a UWB tag, simulated and recorded; and runs without faults."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from observer_nodes import load_settings
from observer_nodes.estimator.health.faults import Fault, describe_fault
from observer_nodes.logs.samples import as_batch
from observer_nodes.problem import Problem
from studies.data import is_there
from studies.scoring import ROOT, Run, Score, ground_robot, plant_runs, sensor_noise

DURATION, RECOVERY = 20.0, 20.0
LASTING = 0.5  # of each simulated sensor's variance
DISAGREEMENTS = ("set_aside", "contradicted", "jumped")
# The faults that are right for each kind. A late reading is a wrong one too, and so is a frozen one.
KINDS = {
    "silent": ("silent", "absent"),
    "frozen": ("frozen",),
    "biased": DISAGREEMENTS,
    "scale": DISAGREEMENTS,
    "sign": DISAGREEMENTS,
    "unit": DISAGREEMENTS,
    "shifted": ("clock", *DISAGREEMENTS),
}
UNITS = {"wheels": 3.6, "odometry": 3.6, "imu": 57.3}  # km/h and degrees. Lengths are in feet.
BIASES = {"wheels": [0.4, 0.0, 0.0], "imu": [0.1], "fix": [3.0, 0.0], "odometry": [0.4, 0.0]}
ANCHORS = np.array([[2.6, -0.9, 2.0], [-2.6, 0.9, 2.0], [-1.8, 0.9, 0.5], [-2.6, -0.9, 2.0]])


def uwb_tag(seed: int, duration: float = 120.0, lasting: float = 0.0) -> Run:
    """A tag on a winding path within 20 m of its anchors. Each range comes at 10 Hz, with 2 % outliers."""
    random, t = np.random.default_rng(seed), np.arange(round(40 * duration)) / 40
    phases, anchors = random.uniform(0, 2 * np.pi, 2), np.arange(len(t)) % 4
    place = 12 * np.exp(1j * (0.08 * t + phases[0])) + 4 * np.exp(1j * (phases[1] - 0.17 * t))
    track = np.column_stack([place.real, place.imag, 1 + 0 * t])
    errors = 0.08 * sensor_noise(random, (len(t) // 4, 4), 10.0, lasting).ravel()
    errors += (random.random(len(t)) < 0.02) * random.uniform(0, 8, len(t))
    values = np.column_stack([np.linalg.norm(track - ANCHORS[anchors], axis=1) + errors, ANCHORS[anchors]])
    problem = Problem(load_settings(ROOT / "config" / "uwb_tag.yaml"))
    names = np.array(list(problem.settings.sensors))[anchors]
    samples = as_batch(list(zip(np.arange(len(t)) * 25_000_000, names, values, strict=True)), problem.settings)
    return Run(problem, samples, np.column_stack([t, track[:, :2]]), ("x", "y"), 5.0)


@dataclass(frozen=True)
class Trial:
    kind: str
    channel: str
    misleading: float
    rmse: float  # from the fault's start until it should be over
    is_named: bool
    blames_another: bool  # a healthy sensor is set aside for a tenth of the fault's time
    is_back: bool


def is_named(run: Run, score: Score, channel: str, kind: str) -> bool:
    inputs, sensors = list(run.problem.settings.inputs), list(run.problem.settings.sensors)
    faults = [(name, Fault[fault.upper()]) for name, fault in score.faults if fault in KINDS[kind]]
    return any(f"'{channel}'" in describe_fault(fault, name, inputs, sensors) for name, fault in faults)


def trials(run: Run, start: float, bias: float) -> Iterator[Trial]:
    end, healthy = start + DURATION + RECOVERY, run.score()
    for channel in run.problem.settings.channels:
        faults = {
            "biased": {"size": BIASES.get(channel, [bias])},
            "scale": {"kind": "scaled", "size": [1.3]},
            "sign": {"kind": "scaled", "size": [-1.0]},
            "unit": {"kind": "scaled", "size": [UNITS.get(channel, 3.28)]},
            "shifted": {"size": [1.5]},
        }
        for kind in KINDS:
            fault = {"channel": channel, "kind": kind, "start": start, "duration": DURATION} | faults.get(kind, {})
            score = run.with_fault(**fault).score()
            aside = [
                share - healthy.faults.get((name, found), 0.0)
                for (name, found), share in score.faults.items()
                if found == "set_aside" and name != channel
            ]
            yield Trial(
                kind,
                channel,
                score.misleading,
                score.rmse_between(start, end),
                is_named(run, score, channel, kind),
                max(aside, default=0.0) > 0.1 * DURATION / score.times[-1],
                score.rmse_between(end, end + 10) < 2 * healthy.rmse_between(end, end + 10) + 0.1,
            )


def sets(seeds: range) -> Iterator[tuple[str, list[tuple[Run, float]], float]]:
    """Yield a name, the runs with the time of their fault, and the bias of a range."""
    robots = [(ground_robot(seed, lasting=LASTING), 40.0 + seed % 10) for seed in seeds]
    yield "ground robot", robots, 0.0
    yield (
        "ground robot, gated fixes",
        [(run.using({"sensors.fix.gate": 0.999}), start) for run, start in robots],
        0.0,
    )
    yield "UWB tag", [(uwb_tag(seed, lasting=LASTING), 40.0 + seed % 10) for seed in seeds], 2.0
    if is_there("uwb_outdoor"):
        yield "real UWB", [(run, 70.0) for run in plant_runs("uwb_outdoor").values()], 2.0
    if is_there("plaza1"):
        yield "Plaza", [(plant_runs("plaza1")["plaza1"], start) for start in (500.0, 1200.0, 1500.0)], 8.0


def injected(seeds: range) -> None:
    named = " | ".join(KINDS)
    print(f"| set | observer | runs | most rows that mislead | named: {named} | wrongly set aside | error back |")
    print("|---" * (6 + len(KINDS)) + "|")
    for name, runs, bias in sets(seeds):
        for observer in ("ekf", "resettable"):
            every = [trial for run, start in runs for trial in trials(run.under(observer), start, bias)]
            cells = [
                len(every),
                f"{max(trial.misleading for trial in every):.1%}",
                *(sum(trial.is_named for trial in every if trial.kind == kind) for kind in KINDS),
                sum(trial.blames_another for trial in every),
                sum(trial.is_back for trial in every),
            ]
            print(f"| {name} | `{observer}` | {' | '.join(map(str, cells))} |", flush=True)


def untouched() -> None:
    print("\n| run without a fault | observer | RMSE (m) | `tracking` | misleading | faults, by share of rows |")
    print("|---" * 6 + "|")
    runs = {
        "ground robot, an hour": ground_robot(100, 3600, LASTING),
        "UWB tag, an hour": uwb_tag(100, 3600, LASTING),
    }
    for name in filter(is_there, ("uwb_outdoor", "plaza1")):
        runs |= plant_runs(name)
    for name, run in runs.items():
        for observer in ("ekf", "resettable"):
            score = run.under(observer).score()
            faults = ", ".join(f"{c} {fault} {share:.1%}" for (c, fault), share in score.faults.items()) or "none"
            figures = f"{score.rmse:.3f} | {score.tracking:.1%} | {score.misleading:.1%}"
            print(f"| {name} | `{observer}` | {figures} | {faults} |")


def wrong_surveys(observer: str) -> Iterator[tuple[str, Score]]:
    """Put each of Plaza's beacons 8 m from its place, in four directions."""
    run = plant_runs("plaza1")["plaza1"]
    for name, sensor in run.problem.settings.sensors.items():
        for shift in ((8, 0), (0, 8), (-8, 0), (0, -8)):
            origin = np.add(sensor.measurement["origin"], shift).tolist()
            changes = {f"sensors.{name}.measurement.origin": origin, "observer.type": observer}
            yield name, replace(run, problem=Problem(run.problem.settings.updated(changes))).score()


def wrong_beacon() -> None:
    print("\n| observer | RMSE within 0.5 m | largest RMSE (m) | most rows that mislead | beacon set aside |")
    print("|---" * 5 + "|")
    for observer in ("ekf", "resettable"):
        scores = list(wrong_surveys(observer))
        named = sum((name, "set_aside") in score.faults for name, score in scores)
        rmses, misleading = np.transpose([(score.rmse, score.misleading) for _, score in scores])
        close, count, worst = sum(rmses < 0.5), len(scores), misleading.max()
        print(f"| `{observer}` | {close} of {count} | {rmses.max():.2f} | {worst:.1%} | {named} of {count} |")


def slow_drift(seeds: range) -> None:
    """One anchor's ranges grow by 2 m in 40 s, and stay so."""
    print("\n| anchor | runs | RMSE (m): median, worst | misleading: median, worst | it alone ends with a fault |")
    print("|---" * 5 + "|")
    runs = [uwb_tag(seed, lasting=LASTING) for seed in seeds]
    for anchor, name in enumerate(runs[0].problem.settings.sensors):
        scores = []
        for run in runs:
            stamps, channels, values = (part.copy() for part in run.samples)
            values[:, 0] += (channels == anchor) * np.interp(stamps * 1e-9, (20, 60), (0, 2))
            scores.append(replace(run, samples=run.samples._replace(values=values)).score())
        rmse, misleading = np.percentile([(score.rmse, score.misleading) for score in scores], (50, 100), axis=0).T
        named = sum(np.flatnonzero(score.rows["faults"][-1]).tolist() == [anchor] for score in scores)
        print(
            "| {} | {} | {:.1f}, {:.1f} | {:.0%}, {:.0%} | {} |".format(name, len(runs), *rmse, *misleading, named)
        )


def main() -> None:
    injected(range(30, 35))
    slow_drift(range(30, 35))
    untouched()
    if is_there("plaza1"):
        wrong_beacon()


if __name__ == "__main__":
    main()
