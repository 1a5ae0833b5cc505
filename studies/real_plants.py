"""Every observer that fits a real battery, positioning axis and arm: tuned on one run, and scored on the others."""

import argparse
from typing import NamedTuple

import numpy as np

from observer_nodes import Estimator, Status, load_settings, observers
from observer_nodes.problem import Problem
from observer_nodes.report.metrics import ErrorMetrics
from observer_nodes.runs.replay import ReplayOptions
from observer_nodes.tuning.compare_entry import design, settings_for, tune_on_log
from observer_nodes.tuning.recording import Recording, read_recordings
from studies.data import DATA, is_there


class Task(NamedTuple):
    settings: str
    scored: list[str]
    unit: float
    settle: float
    tuned_on: str
    held_out: dict[str, float]  # each run, with the time from which it counts
    box: dict[str, list[float]]  # the inputs' range, which `constant_gain` must be told


ARM = "143339", dict.fromkeys(("143601", "143747", "144115", "154220"), 1.0), {"torque": [-6.0, 6.0]}
CYCLES = dict.fromkeys(("Cycle_2", "Cycle_4", "HWFTb", "LA92"), 300.0)
TASKS = {
    "battery": Task("battery/first.yaml", ["soc"], 0.01, 300.0, "Cycle_1", CYCLES, {"current": [-20.0, 10.0]}),
    "emps": Task("emps/first.yaml", ["velocity"], 1e-3, 1.0, "pulses", {"plain": 1.0, "pulses": 7.0}, {}),
    "arm_speeds": Task("arm/both_encoders.yaml", ["w1", "w2"], 1.0, 1.0, *ARM),
    "arm_elbow": Task("arm/first.yaml", ["q2"], 1.0, 1.0, *ARM),
}


def score(problem: Problem, recording: Recording, start: float) -> tuple[float, float]:
    """Return the RMS error, and the share of estimates that are `tracking`."""
    assert recording.truth
    rows = np.concatenate([part.copy() for part in recording.estimates(Estimator(problem))])
    rows = rows[(rows["stamp"] - rows["stamp"][0]) * 1e-9 >= start]
    errors = ErrorMetrics(recording.truth, problem.description).errors(rows)
    return np.sqrt(np.nanmean(np.sum(errors**2, axis=1))), np.mean(rows["status"] == Status.TRACKING)


def run(name: str, task: Task, contenders: list[str]) -> None:
    settings = load_settings(DATA / task.settings)
    model, folder = Problem(settings), (DATA / task.settings).parent
    logs = {log: [folder / log] for log in (task.tuned_on, *task.held_out)}
    read = read_recordings(model, logs, ReplayOptions(truth="truth", truth_fields=task.scored))
    recordings = {recording.name: recording for recording in read}
    for observer in contenders:
        own = settings_for(settings, observer)
        problem = model.retuned(own.updated({"observer.box": task.box}) if observer == "constant_gain" else own)
        if refusal := design(problem):
            print(f"| {name} | `{observer}` | {refusal} |", flush=True)
            continue
        changes = tune_on_log(problem, recordings[task.tuned_on], task.settle)
        before, after = (
            np.array([score(chosen, recordings[log], start) for log, start in task.held_out.items()])
            for chosen in (problem, problem.retuned(problem.settings.updated(changes)))
        )
        each = ", ".join(f"{error / task.unit:.3g}" for error in after[:, 0])
        means = " | ".join(f"{scores[:, 0].mean() / task.unit:.3g}" for scores in (before, after))
        print(f"| {name} | `{observer}` | {means} | {each} | {after[:, 1].mean():.0%} | {changes} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--observers", nargs="+", default=list(observers.available()))
    options = parser.parse_args()
    print("| task | observer | untuned | tuned | each run | tracking | settings |\n" + "|---" * 7 + "|")
    for name in options.tasks:
        if is_there(TASKS[name].settings):
            run(name, TASKS[name], options.observers)


if __name__ == "__main__":
    main()
