"""One closed-loop run as the demo shows it: truth, estimate and seeker, and the error over time."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.estimator import Estimator
from observer_nodes.logs.samples import as_batch
from observer_nodes.logs.truth import Truth
from observer_nodes.problem import Problem
from observer_nodes.report.markup import write_page
from observer_nodes.report.simulate_page import scenario_content
from observer_nodes.simulation.loop import time_to_converge
from observer_nodes.simulation.world import scored_states
from observer_nodes.symbolic.description import Description

_TRUTH, _ESTIMATE, _SEEKER = "black", "tab:orange", "tab:blue"
_MARGIN = 0.15  # of the truth's and the seeker's extent, around them on the map


@dataclass(frozen=True)
class Trace:
    """Times are seconds from the scenario's start."""

    problem: Problem
    times: Array
    estimates: Array  # a row for each time
    truth: Array
    seeker_times: Array
    seeker: Array  # no rows without a planner
    samples: Sequence[Sequence[Any]]  # in order of arrival: nanoseconds from the start, channel, values
    covariances: Array  # for each time; zeros for an observer without
    found_at: float | None  # when the planner reported the target as found

    @property
    def distance(self) -> Array:
        """The length of the error in the scored states."""
        errors = self.problem.description.difference(self.estimates, self.truth)
        return np.linalg.norm(errors[:, scored_states(self.problem)], axis=1)

    @property
    def time_to_converge(self) -> float | None:
        scenario = self.problem.settings.simulation
        return time_to_converge(self.times, self.distance, scenario.tolerance, scenario.duration)


def interpolated(description: Description, stamps: Sequence[int], states: Any, wanted: Sequence[int]) -> Array:
    """Return a row of the states for each `wanted` stamp, with angles and rotations taken the short way round."""
    known = np.reshape(states, (-1, len(description.states)))
    if not (len(known) and len(wanted)):
        return known[:0]
    truth = Truth.of(description, description.state_names, np.array(stamps), known)
    return description.wrapped(truth.at(np.clip(wanted, stamps[0], stamps[-1])))


def write_demo_page(folder: Path, trace: Trace) -> None:
    """The nodes publish no innovations, so the estimator runs once more on the samples that they got."""
    problem, estimator = trace.problem, Estimator(trace.problem)
    samples = as_batch(trace.samples, problem.settings)
    rows = estimator.add_batch(*samples)
    order = np.argsort(trace.times)
    truth = np.transpose(
        [np.interp(rows["stamp"] * 1e-9, trace.times[order], true) for true in trace.truth[order].T]
    )
    content = scenario_content(
        problem, estimator.program.legend, samples, rows, truth, trace.seeker, trace.time_to_converge
    )
    subtitle = f"Observer {estimator.program.observer_name}. The charts are a replay of the samples in the run."
    write_page(folder, f"Demo of the model {problem.description.name}", subtitle, content)


def plot_trace(trace: Trace) -> bytes:
    """Return a PNG: a map if the model has x and y, the other scored states over time, and the error."""
    from matplotlib.figure import Figure

    names = trace.problem.description.state_names
    has_map = "x" in names and "y" in names
    others = [names[i] for i in scored_states(trace.problem) if not (has_map and names[i] in ("x", "y"))]
    rows = [*others, "the error"]
    figure = Figure(figsize=(11, max(5, 1.5 * len(rows))), layout="constrained")
    panels = figure.subplot_mosaic([["the map", row] if has_map else [row] for row in rows])
    if has_map:
        _draw_map(panels["the map"], trace)
    for name in others:
        _draw_state(panels[name], trace, name)
    _draw_error(panels["the error"], trace)
    panels["the map" if has_map else others[0]].legend()
    for panel in panels.values():
        panel.grid(alpha=0.3)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=100)
    return image.getvalue()


def _draw_map(panel: Any, trace: Trace) -> None:
    plane = trace.problem.description.position[:2]
    truth, estimates, seeker = trace.truth[:, plane], trace.estimates[:, plane], trace.seeker[:, :2]
    if seeker.size:
        panel.plot(*seeker.T, "-o", markevery=[0], color=_SEEKER, linewidth=1, alpha=0.6, label="seeker")
    panel.plot(*truth.T, "-*", markevery=[-1], markersize=15, color=_TRUTH, label="truth")
    # A search's first estimates can lie far off, and would shrink all else to a dot.
    panel.margins(_MARGIN)
    panel.set_aspect("equal", adjustable="datalim")
    (line,) = panel.plot([], [], "-X", markevery=[-1], color=_ESTIMATE, linewidth=1, label="estimate")
    line.set_data(*estimates.T)
    panel.update_datalim(estimates[len(estimates) // 2 :])
    panel.set(xlabel="x", ylabel="y")


def _draw_state(panel: Any, trace: Trace, name: str) -> None:
    index = trace.problem.description.state_names.index(name)
    if name == "z" and trace.seeker.shape[1] == 3:
        panel.plot(trace.seeker_times, trace.seeker[:, 2], color=_SEEKER, linewidth=1, alpha=0.6, label="seeker")
    panel.plot(trace.times, trace.truth[:, index], color=_TRUTH, label="truth")
    panel.plot(trace.times, trace.estimates[:, index], color=_ESTIMATE, linewidth=1, label="estimate")
    panel.set(ylabel=name)


def _draw_error(panel: Any, trace: Trace) -> None:
    panel.semilogy(trace.times, trace.distance, color=_ESTIMATE)
    panel.axhline(trace.problem.settings.simulation.tolerance, color=_TRUTH, linestyle=":", label="tolerance")
    panel.set(xlabel="time (s)", ylabel="error")
    panel.legend()
