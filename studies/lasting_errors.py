"""How honest the covariance is with first settings: on recordings, and on robots whose sensors' errors last."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from observer_nodes.logs.samples import as_batch
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from studies.data import is_there
from studies.scoring import Run, gauss_markov, ground_robot, plant_runs

SIGHT = 8.0  # m, within which the robot sees a landmark that is ahead of it
MEMBERS = {"sensors.pseudorange.source": "id", "sensors.pseudorange.learn_noise": True}


def with_fix_errors(
    seed: int, white: float, lasting: float = 0.0, samples: float = 1.0, duration: float = 600.0
) -> Run:
    """The ground robot, with other errors on its fixes. Their sizes are in units of the stated `std`."""
    run, random = ground_robot(seed, duration), np.random.default_rng([seed, 1])
    fixes, values = run.samples.channels == 2, run.samples.values.copy()
    true = np.column_stack(
        [np.interp(run.samples.stamps[fixes] * 1e-9, run.truth[:, 0], each) for each in run.truth.T[1:]]
    )
    errors = white * random.normal(size=true.shape) + lasting * gauss_markov(random, true.shape, samples)
    values[fixes, :2] = true + run.problem.sensor_std(2) * errors
    return replace(run, samples=run.samples._replace(values=values))


def with_late_fixes(seed: int, delay: float, duration: float = 600.0) -> Run:
    """The ground robot, whose fixes say where it was `delay` seconds before. Half of each variance lasts."""
    run = ground_robot(seed, duration, lasting=0.5)
    fixes, values, (t, *track) = run.samples.channels == 2, run.samples.values.copy(), run.truth.T
    times = run.samples.stamps[fixes] * 1e-9
    for axis, true in enumerate(track):
        values[fixes, axis] += np.interp(times - delay, t, true) - np.interp(times, t, true)
    return replace(run, samples=run.samples._replace(values=values))


def landmark_robot(
    seed: int,
    scales: tuple[float, float] = (1.0, 1.0),
    biases: tuple[float, float] = (0.0, 0.0),
    duration: float = 400.0,
) -> Run:
    """A robot among 40 surveyed landmarks, of which it sees the range and bearing of none to five at a time.

    Its odometry comes at 20 Hz. The speed and the turn rate are off by `scales` and by `biases`, of which the
    settings say nothing.
    """
    random, t = np.random.default_rng(seed), np.arange(round(100 * duration)) / 100
    phases = random.uniform(0, 2 * np.pi, 4)
    place = 14 * np.exp(1j * (0.05 * t + phases[0])) + 4 * np.exp(1j * (phases[1] - 0.09 * t))
    velocity = np.gradient(place, t)
    yaw = np.unwrap(np.angle(velocity))
    odometry = np.column_stack([np.abs(velocity), np.gradient(yaw, t)])[2::5] * scales + biases
    odometry += random.normal(size=odometry.shape) * np.array([0.01, 0.004]) * np.sqrt(20)
    landmarks = np.round(random.uniform(-22, 22, (40, 2)), 2)
    samples = [(index * 50_000_000, "odometry", values) for index, values in enumerate(odometry)]
    for index in range(1, len(t), 50):
        for landmark in landmarks:
            seen = (complex(*landmark) - place[index]) * np.exp(-1j * yaw[index])
            if abs(seen) < SIGHT and seen.real > 0.5:
                reading = [abs(seen) + random.normal(0, 0.1), np.angle(seen) + random.normal(0, 0.02)]
                samples.append((index * 10_000_000, "camera", [*reading, *landmark]))
    camera = {
        "measurement": {"type": "range_bearing"},
        "fields": ["range", "bearing"],
        "landmarks": {"id": "id", "positions": {str(name): each for name, each in enumerate(landmarks.tolist())}},
        "std": [0.1, 0.02],
    }
    values = {
        "model": {"type": "unicycle"},
        "observer": {"type": "resettable"},
        "process_noise": {"x": 0.0, "y": 0.0, "speed": 0.01, "turn_rate": 0.004},
        "inputs": {"odometry": {"type": "nav_msgs/msg/Odometry"}},
        "sensors": {"camera": camera},
    }
    problem = Problem(Settings.from_values(values))
    batch = as_batch(sorted(samples, key=lambda sample: sample[0]), problem.settings)
    return Run(problem, batch, np.column_stack([t, place.real, place.imag, yaw]), ("x", "y", "yaw"), 20.0)


def sets(seeds: range) -> Iterator[tuple[str, list[Run]]]:
    yield "fixes: white", [with_fix_errors(seed, 1.0) for seed in seeds]
    yield "fixes: white, 3 times as stated", [with_fix_errors(seed, 3.0) for seed in seeds]
    yield "fixes: lasting 150 samples", [with_fix_errors(seed, 0.1, 1.0, 150) for seed in seeds]
    yield "fixes: lasting 30 samples, 3 times as stated", [with_fix_errors(seed, 1.0, 3.0, 30) for seed in seeds]
    yield "fixes: 0.3 s late", [with_late_fixes(seed, 0.3) for seed in seeds]
    yield "landmarks: true odometry", [landmark_robot(seed) for seed in seeds]
    yield "landmarks: scales 5 % off", [landmark_robot(seed, scales=(1.05, 0.95)) for seed in seeds]
    yield "landmarks: biases", [landmark_robot(seed, biases=(0.03, 0.01)) for seed in seeds]
    for name in filter(is_there, ("battery", "arm", "crazyflie", "emps", "uwb_outdoor", "plaza1")):
        yield name, list(plant_runs(name).values())
    if is_there("city"):
        yield "city: pseudoranges", list(plant_runs("city", MEMBERS).values())
        yield "city: fixes", list(plant_runs("city", file_name="fixes.yaml").values())
    if is_there("skewed_ranges"):
        yield "skewed_ranges", list(plant_runs("skewed_ranges", {"sensors.radio.learn_noise": True}).values())


def main() -> None:
    print(
        "| set | runs | RMSE | `tracking` | misleading | in the worst run | std over RMSE "
        "| textbook: misleading | std over RMSE |"
    )
    print("|---" * 9 + "|")
    for name, runs in sets(range(100, 110)):
        ours = [run.score() for run in runs]
        textbook = [run.using({"estimator.lasting_errors": False}).score() for run in runs]
        rmse, tracking = np.mean([(score.rmse, score.tracking) for score in ours], axis=0)
        cells = [f"{rmse:.3g}", f"{tracking:.1%}"]
        for scores in (ours, textbook):
            misleading = [score.misleading for score in scores]
            cells += [f"{np.mean(misleading):.1%}", *[f"{max(misleading):.1%}"] * (scores is ours)]
            cells.append(f"{np.median([score.std / score.rmse for score in scores]):.2f}")
        print(f"| {name} | {len(runs)} | {' | '.join(cells)} |", flush=True)
        if name == "skewed_ranges":
            lasts = ours[0].distance[np.diff(ours[0].times, append=np.inf) > 0]
            print(f"\nIts last row of each stamp has an RMSE of {np.sqrt(np.mean(lasts**2)):.3f} m.")


if __name__ == "__main__":
    main()
