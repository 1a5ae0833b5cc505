"""`resettable` beside `ekf` with the same settings, on real plants and a robot, from good and bad guesses."""

import numpy as np

from studies.data import is_there
from studies.scoring import Run, ground_robot, plant_runs

GUESSES = 20
# The wrong guesses are uniform in these ranges.
RANGES = {
    "battery": {"soc": (0, 1)},
    "emps": {"position": (-1, 1), "velocity": (-1, 1), "load": (-500, 500)},
    "arm": {"q2": (-np.pi, np.pi), "w2": (-3, 3)},
    "crazyflie": dict.fromkeys("xyz", (-30, 30)),
    "ground robot": {"x": (-300, 300), "y": (-300, 300), "yaw": (-np.pi, np.pi)},
}


def ends_well(runs: list[Run], ranges: dict, observer: str) -> int:
    """Count the guesses whose error in the last fifth of a run is within 1.5 times that from the settings' own."""
    random, count = np.random.default_rng(0), 0
    usual = [run.using({"observer.type": "resettable"}).score() for run in runs]
    for number in range(GUESSES):
        guess, index = {name: random.uniform(*limits) for name, limits in ranges.items()}, number % len(runs)
        end = 0.8 * usual[index].times[-1], np.inf
        score = runs[index].using({"observer.type": observer, "initial": guess}).score()
        count += score.rmse_between(*end) < 1.5 * usual[index].rmse_between(*end)
    return count


def main() -> None:
    print(
        "| plant | runs | RMSE of `ekf` | of `resettable` | ratio: median, worst | `tracking` | misleading | ",
        end="",
    )
    print("resets | wrong guesses that end well: `ekf`, `resettable` |\n" + "|---" * 9 + "|")
    for plant, ranges in RANGES.items():
        if plant != "ground robot" and not is_there(plant):
            continue
        runs = (
            [ground_robot(seed) for seed in range(10, 15)]
            if plant == "ground robot"
            else [*plant_runs(plant).values()]
        )
        plain, ours = (
            [run.using({"observer.type": name}).score() for run in runs] for name in ("ekf", "resettable")
        )
        ratios = [mine.rmse / other.rmse for mine, other in zip(ours, plain, strict=True)]
        cells = [
            *(f"{np.mean([score.rmse for score in scores]):.3g}" for scores in (plain, ours)),
            f"{np.median(ratios):.2f}, {max(ratios):.2f}",
            f"{np.mean([score.tracking for score in ours]):.0%}",
            f"{np.mean([score.misleading for score in ours]):.0%}",
            sum(score.resets for score in ours),
            ", ".join(str(ends_well(runs, ranges, name)) for name in ("ekf", "resettable")),
        ]
        print(f"| {plant} | {len(runs)} |", *(f"{cell} |" for cell in cells), flush=True)


if __name__ == "__main__":
    main()
