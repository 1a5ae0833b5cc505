"""`replay --smooth` on the UWB runs, on other plants, and through the gaps in a car's fixes beside GTSAM."""

import importlib.util
import itertools
import tempfile
from pathlib import Path

import numpy as np

from observer_nodes import replay
from studies.data import DATA, is_there, uwb
from studies.inertial import attitude, drive
from studies.scoring import ROOT, read_samples

RATE = 4.0  # Hz, that of the fixes
PLANTS = {  # the data set, the settings, the truth's topic, the scored states and the seconds to settle
    "battery: charge": ("battery", DATA / "battery" / "first.yaml", "truth", ["soc"], 300.0),
    "EMPS: velocity": ("emps", DATA / "emps" / "first.yaml", "truth", ["velocity"], 1.0),
    "arm: speeds": ("arm", DATA / "arm" / "both_encoders.yaml", "truth", ["w1", "w2"], 1.0),
    "arm: hidden elbow": ("arm", DATA / "arm" / "first.yaml", "truth", ["q2"], 1.0),
    "Crazyflie: position": ("crazyflie", ROOT / "config" / "uwb_drone.yaml", "truth", [], 5.0),
    "mower: position": ("plaza1", ROOT / "config" / "plaza_mower.yaml", "pose", [], 0.0),
}


def replayed(config: str, log: Path, **options) -> dict[str, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        replay(ROOT / "config" / f"{config}.yaml", log, folder, smooth=True, **options)
        files = {"filter": "estimates.csv", "smoothed": "smoothed.csv"}
        return {name: np.genfromtxt(Path(folder, file), delimiter=",", names=True) for name, file in files.items()}


def uwb_errors(run: Path) -> np.ndarray:
    """Return the filter's errors in the plane and in space, and then the smoother's."""
    tracks = ([rows[name] for name in ("stamp", "x", "y", "z")] for rows in replayed("uwb_tag", run).values())
    return np.array([uwb.errors(run, np.transpose(track)) for track in tracks])


def in_gaps(times: np.ndarray, east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return which rows lie in a gap of the fixes and have a truth, and their errors."""

    def gap_around(file: str) -> np.ndarray:
        known = np.loadtxt(drive.LOG / file, delimiter=",", skiprows=1, usecols=0)
        return np.diff(known, prepend=known[0], append=np.inf)[np.searchsorted(known, times)]

    chosen = (gap_around("fix_gaps.csv") > 5) & (gap_around("truth.csv") < 0.3)
    errors = (east + 1j * north - drive.truth_at(times * 1e9))[chosen]
    return chosen, np.column_stack([errors.real, errors.imag])


def drive_errors() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Return the errors east and north in the gaps, and their standard deviations."""
    found = {}
    for name, rows in replayed("gnss_inertial", drive.LOG, remap={"fix": "fix_gaps"}, rate=RATE).items():
        chosen, errors = in_gaps(rows["stamp"], rows["x"], rows["y"])
        found[name] = errors, np.column_stack([rows["std_x"], rows["std_y"]])[chosen]
    return found


def gtsam_errors(start: np.ndarray, accelerometer: float, gyro: float, delay: float) -> np.ndarray:
    """Solve the whole drive with preintegrated IMU factors and a wandering bias, from our smoothed path."""
    import gtsam
    from gtsam.symbol_shorthand import B, V, X

    problem = drive.problem_of({})
    stamps, channels, values = read_samples(problem, drive.LOG, {"fix": "fix_gaps"})
    imu_times, imu = stamps[channels == 0] * 1e-9 - delay, values[channels == 0, :6]
    fix_times, fixes = stamps[channels == 1] * 1e-9, values[channels == 1]
    gaps = [np.arange(a, b - 0.1, 1 / RATE)[1:] for a, b in itertools.pairwise(fix_times) if b - a > 1]
    times = np.sort(np.concatenate([fix_times, *gaps]))
    times = times[(times > imu_times[0]) & (times < imu_times[-1])]

    parameters = gtsam.PreintegrationParams.MakeSharedU(9.80665)
    parameters.setAccelerometerCovariance(accelerometer**2 * np.eye(3))
    parameters.setGyroscopeCovariance(gyro**2 * np.eye(3))
    parameters.setIntegrationCovariance(1e-8 * np.eye(3))
    graph, guess, zero = gtsam.NonlinearFactorGraph(), gtsam.Values(), gtsam.imuBias.ConstantBias()
    sigmas, walk = gtsam.noiseModel.Diagonal.Sigmas, np.repeat([1e-3, 3e-5], 3)
    graph.add(gtsam.PriorFactorConstantBias(B(0), zero, sigmas(np.repeat([0.2, 0.01], 3))))
    for k, now in enumerate(times):
        row = start[min(np.searchsorted(start["stamp"], now), len(start) - 1)]
        guess.insert(
            X(k), gtsam.Pose3(gtsam.Rot3.Ypr(row["yaw"], row["pitch"], row["roll"]), [row[a] for a in "xyz"])
        )
        guess.insert(V(k), np.array([row["vx"], row["vy"], row["vz"]]))
        guess.insert(B(k), zero)
        for fix in fixes[fix_times == now]:
            graph.add(gtsam.GPSFactor(X(k), fix[:3], sigmas(np.sqrt(fix[3:12:4]))))
        if k:
            edges = np.r_[times[k - 1], imu_times[slice(*np.searchsorted(imu_times, times[k - 1 : k + 1]))], now]
            after = np.searchsorted(imu_times, (edges[:-1] + edges[1:]) / 2)
            summed = gtsam.PreintegratedImuMeasurements(parameters, zero)
            for reading, dt in zip((imu[after - 1] + imu[after]) / 2, np.diff(edges), strict=True):
                if dt > 1e-6:
                    summed.integrateMeasurement(reading[:3], reading[3:], dt)
            graph.add(gtsam.ImuFactor(X(k - 1), V(k - 1), X(k), V(k), B(k - 1), summed))
            graph.add(
                gtsam.BetweenFactorConstantBias(B(k - 1), B(k), zero, sigmas(walk * np.sqrt(now - times[k - 1])))
            )
    solved = gtsam.LevenbergMarquardtOptimizer(graph, guess).optimize()
    places = np.array([solved.atPose3(X(k)).translation() for k in range(len(times))])
    return in_gaps(times, places[:, 0], places[:, 1])[1]


def show(name: str, errors: np.ndarray, stds: np.ndarray | None = None) -> None:
    sizes = np.linalg.norm(errors, axis=1)
    honesty = "" if stds is None else f"{np.sqrt(np.mean((errors / stds) ** 2)):.2f}"
    print(f"| {name} | {np.sqrt(np.mean(sizes**2)):.3f} | {sizes.max():.2f} | {honesty} |", flush=True)


def gaps() -> None:
    print("\n| in the gaps | RMSE (m) | largest error (m) | RMS of error over std |\n|---|---|---|---|")
    for name, (errors, stds) in drive_errors().items():
        show(name, errors, stds)
    if not importlib.util.find_spec("gtsam"):
        print("GTSAM is not installed: pip install '.[bench]'")
        return
    # It gets the best of a grid, by the very error that is scored.
    start = replayed("gnss_inertial", drive.LOG, remap={"fix": "fix_gaps"}, rate=RATE)["smoothed"]
    delays = (0.0, round(float(np.median(start["imu_delay"])), 3))
    grid = [(force, rate, delay) for force in (0.01, 0.03, 0.1) for rate in (1e-3, 3e-3, 1e-2) for delay in delays]
    tried = {each: gtsam_errors(start, *each) for each in grid}
    for delay in delays:
        best = min((each for each in grid if each[2] == delay), key=lambda each: np.mean(tried[each] ** 2))
        show("GTSAM: accelerometer {:g}, gyro {:g}, IMU delay {:g} s".format(*best), tried[best])


def attitude_errors(path: Path) -> list[float]:
    """Return the filter's error on a BROAD trial and the smoother's, in degrees."""
    trial, errors = attitude.load(path), []
    with tempfile.TemporaryDirectory() as folder:
        for rows in replayed("attitude", attitude.write_log(Path(folder), trial)).values():
            latest = rows[attitude.latest(trial, rows["stamp"])]
            errors.append(attitude.total_error(trial, np.column_stack([latest[f"q{part}"] for part in "wxyz"])))
    return errors


def plants() -> None:
    print("\n| plant | smoothed RMSE over the filter's, for each run | settled |\n|---|---|---|")
    for name, (folder, settings, truth, states, settle) in PLANTS.items():
        if is_there(folder):
            logs = sorted(path.parent for path in (DATA / folder).rglob(f"{truth}.csv"))
            runs = [
                replay(settings, log, truth=truth, truth_fields=states, settle=settle, smooth=True) for log in logs
            ]
            ratios = ", ".join(f"{run['smoothed']['truth']['rmse'] / run['truth']['rmse']:.2f}" for run in runs)
            print(f"| {name} | {ratios} | {sum(run['smoothed']['settled'] for run in runs)} of {len(runs)} |")


def main() -> None:
    if is_there("uwb_outdoor"):
        runs = {run.name: uwb_errors(run) for run in sorted(DATA.glob("uwb_outdoor/*_*"))}
        runs["mean"] = np.mean(list(runs.values()), axis=0)
        print("| run | filter, 2-D / 3-D (m) | smoothed | ratio |\n|---|---|---|---|")
        for name, (filtered, smoothed) in runs.items():
            print(
                f"| {name} |",
                *("{:.3f} / {:.3f} |".format(*row) for row in (filtered, smoothed, smoothed / filtered)),
            )
    plants()
    if is_there("broad"):
        trials = np.array([attitude_errors(trial) for trial in sorted(DATA.glob("broad/*.mat"))])
        print("\nBROAD:", (trials[:, 1] / trials[:, 0]).round(2), "and in the mean", trials.mean(axis=0).round(2))
    if is_there("gnss_imu"):
        gaps()


if __name__ == "__main__":
    main()
