"""An experiment on a plant in one picture: what was commanded, what was kept, and what was learnt."""

import io
import math
from typing import Any

import numpy as np

from observer_nodes.report.trace import Trace
from observer_nodes.sensing.choice import experiment_settings
from observer_nodes.sensing.experiment.scene import Scene
from observer_nodes.sensing.goal import DEVIATIONS

_TRUTH, _ESTIMATE, _INPUT, _LIMIT = "black", "tab:orange", "tab:blue", "tab:red"


def plot_experiment(trace: Trace) -> bytes:
    """Return a PNG, with the inputs and the kept states on the left, and the states to learn on the right."""
    from matplotlib.figure import Figure

    settings, names = experiment_settings(trace.problem.settings), trace.problem.description.state_names
    wanted = [index for subject in Scene(trace.problem, settings).goal.subjects for index in subject.states]
    driven = [*settings.inputs, *settings.keep]
    figure = Figure(figsize=(10, max(4.2, 1.3 * max(len(driven), len(wanted)))), layout="constrained")
    halves: Any = figure.subfigures(1, 2)
    left, right = (
        half.subplots(count, squeeze=False, sharex=True)[:, 0]
        for half, count in zip(halves, (len(driven), len(wanted)), strict=True)
    )
    for panel, name in zip(left, settings.inputs, strict=False):
        samples = [(stamp * 1e-9, *values) for stamp, channel, values, *_ in trace.samples if channel == name]
        if samples:
            panel.step(np.array(samples)[:, 0], np.array(samples)[:, 1:], where="post", color=_INPUT)
    for panel, (name, limits) in zip(left[len(settings.inputs) :], settings.keep.items(), strict=True):
        panel.plot(trace.times, trace.truth[:, names.index(name)], color=_TRUTH)
        for limit in filter(math.isfinite, limits):
            panel.axhline(limit, color=_LIMIT, linestyle="--", linewidth=1)
    for panel, index in zip(right, wanted, strict=True):
        _draw_estimate(panel, trace, index)
    for panel, name in zip([*left, *right], [*driven, *(names[index] for index in wanted)], strict=True):
        panel.set_ylabel(name)
        panel.grid(alpha=0.3)
        if trace.found_at is not None:
            panel.axvline(trace.found_at, color="0.4", linestyle=":")
    ending = "" if trace.found_at is None else f": accurate enough after {trace.found_at:.3g} s"
    left[0].set_title("The planned inputs, and what must stay within limits", fontsize=10)
    right[0].set_title(f"What is learnt{ending}", fontsize=10)
    right[0].legend(loc="upper right", ncol=3, fontsize=8)
    for panel in (left[-1], right[-1]):
        panel.set_xlabel("time (s)")
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    return image.getvalue()


def _draw_estimate(panel: Any, trace: Trace, index: int) -> None:
    estimates, width = trace.estimates[:, index], DEVIATIONS * np.sqrt(trace.covariances[:, index, index])
    panel.plot(trace.times, trace.truth[:, index], color=_TRUTH, label="truth")
    panel.plot(trace.times, estimates, color=_ESTIMATE, linewidth=1, label="estimate")
    panel.fill_between(
        trace.times, estimates - width, estimates + width, color=_ESTIMATE, alpha=0.25, label="its 3σ"
    )
