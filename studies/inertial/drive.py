"""A car with a consumer IMU: the error at the end of each gap in its fixes, and the time to find its heading."""

import numpy as np

from observer_nodes import Estimator, load_settings
from observer_nodes.problem import Problem
from studies.data import DATA
from studies.scoring import ROOT, read_samples

LOG = DATA / "gnss_imu" / "drive"
CAR = {
    "sensors.no_slip": {
        "topic": "imu",
        "type": "sensor_msgs/msg/Imu",
        "measurement": {"type": "no_slip", "askew": True},
        "std": 0.1,
    }
}
FOUND = np.radians(15)  # the IMU is mounted some degrees askew, and the truth has only the direction of travel


def problem_of(changes: dict) -> Problem:
    return Problem(load_settings(ROOT / "config" / "gnss_inertial.yaml", changes))


def truth_at(stamps: np.ndarray) -> np.ndarray:
    """Return east and north as complex numbers."""
    truth = np.loadtxt(LOG / "truth.csv", delimiter=",", skiprows=1)
    return np.interp(stamps * 1e-9, truth[:, 0], truth[:, 1] + 1j * truth[:, 2])


def gap_errors(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Return the errors east and north 10 s after the last fix before each gap, and their standard deviations."""
    samples = read_samples(problem, LOG, {"fix": "fix_gaps"})
    fixes = samples.stamps[samples.channels == list(problem.settings.channels).index("gnss")]
    parts = Estimator(problem).add_and_forecast(*samples, 50_000_000)
    rows = np.concatenate([part[part["sensor"] < 0] for part in parts])
    ends = rows[np.searchsorted(rows["stamp"], fixes[:-1][np.diff(fixes) > 5e9] + 10**10)]
    true = truth_at(ends["stamp"])
    return ends["x"][:, :2] - np.column_stack([true.real, true.imag]), np.sqrt(ends["P"][:, [0, 1], [0, 1]])


def find_heading(problem: Problem, starts: np.ndarray) -> list[tuple[float, float, float]]:
    """For each start, return the seconds from moving off to a heading that stays right and claims to be, the
    largest error of position, and the share of rows whose heading is beyond three of its deviations."""
    samples, results = read_samples(problem, LOG), []
    for start in samples.stamps[0] + starts * 1e9:
        chosen = (samples.stamps >= start) & (samples.stamps < start + 60e9)
        rows = Estimator(problem).add_batch(*(part[chosen] for part in samples))
        rows = rows[rows["sensor"] == 0]
        travel = 2 * (truth_at(rows["stamp"] + 25e7) - truth_at(rows["stamp"] - 25e7))
        distance = np.abs(rows["x"][:, 0] + 1j * rows["x"][:, 1] - truth_at(rows["stamp"])).max()
        rows, travel = rows[np.abs(travel) > 0.5], travel[np.abs(travel) > 0.5]
        error = np.abs(np.angle(-travel * np.exp(-1j * rows["x"][:, 8])))  # the IMU's x points backwards
        std = np.sqrt(rows["P"][:, 8, 8])
        last = np.flatnonzero(np.r_[True, (error > FOUND) | (std > FOUND / 2)])[-1]
        found = (rows["stamp"][last] - rows["stamp"][0]) * 1e-9 if last < len(rows) else np.inf
        results.append((found, distance, np.mean(error > 3 * std + FOUND)))
    return results


def main() -> None:
    print("| settings | RMS at the end of a gap (m) | worst (m) | RMS of error over std | ", end="")
    print("heading after moving off (s) | from 20 starts in mid-drive: median, longest (s) | ", end="")
    print("largest error of position (m) | heading outside its covariance |\n" + "|---" * 8 + "|")
    for name, changes in (("as shipped", {}), ("with `no_slip`", CAR)):
        errors, stds = gap_errors(problem := problem_of(changes))
        sizes, (parked, *moving) = np.hypot(*errors.T), find_heading(problem, np.r_[0, np.linspace(50, 480, 20)])
        times, distances, misled = np.transpose(moving)
        print(
            f"| {name} | {np.sqrt(np.mean(sizes**2)):.2f} | {sizes.max():.1f} | "
            f"{np.sqrt(np.mean((errors / stds) ** 2)):.2f} | {parked[0]:.1f} | "
            f"{np.median(times):.1f}, {times.max():.1f} | {distances.max():.2f} | {misled.max():.0%} |"
        )
