"""A flight from above as an animated GIF: the whole field, and the estimate's ellipse closing in on the target."""

import io
import math
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.report.trace import Trace

_FRAMES, _FRAME_MS, _LAST_FRAME_MS = 70, 110, 2500
_UNHEARD_PACE = 3.0  # the time before the first estimate passes this much faster
_CIRCLE = np.array([np.cos(np.linspace(0, 2 * np.pi, 60)), np.sin(np.linspace(0, 2 * np.pi, 60))])
_ESTIMATE, _VEHICLE, _LIMIT = "tab:orange", "tab:blue", "0.55"


def is_flight(trace: Trace) -> bool:
    """An animation takes over a second, so only a quadrotor's flight gets one, or a search that has an end."""
    settings, has_plane = trace.problem.settings, {"x", "y"} <= {*trace.problem.description.state_names}
    is_wanted = settings.simulation.vehicle == "quadrotor" or bool(settings.sensing.get("accuracy"))
    return is_wanted and has_plane and trace.seeker.size > 0


def animate(trace: Trace) -> bytes:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    figure = Figure(figsize=(8.4, 4.5), dpi=90)
    canvas, panels = FigureCanvasAgg(figure), figure.subplots(1, 2)
    figure.subplots_adjust(0.075, 0.17, 0.985, 0.885, 0.2)
    moving = [_Moving(panel) for panel in panels]
    _draw_scene(panels, trace)
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="lower center", ncol=len(labels), frameon=False, fontsize=9)
    title = figure.text(0.075, 0.955, "", fontsize=11, animated=True)
    canvas.draw()
    background, frames = canvas.copy_from_bbox(figure.bbox), []
    for now in _frame_times(trace):
        canvas.restore_region(background)
        for each in moving:
            each.draw(trace, now)
        title.set_text(f"{now:5.1f} s   {_caption(trace, now)}")
        figure.draw_artist(title)
        frames.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))

    # With one palette, each frame stores only what has changed.
    palette = frames[-1].quantize(64, Image.Quantize.FASTOCTREE)
    first, *others = (frame.quantize(palette=palette, dither=Image.Dither.NONE) for frame in frames)
    image, durations = io.BytesIO(), [_FRAME_MS] * len(others) + [_LAST_FRAME_MS]
    first.save(image, "GIF", save_all=True, append_images=others, duration=durations, loop=0, optimize=False)
    return image.getvalue()


class _Moving:
    def __init__(self, panel: Any) -> None:
        self._panel = panel
        styles: dict[str, dict[str, Any]] = {
            "vehicle": {"color": _VEHICLE, "marker": "o", "markevery": [-1], "linewidth": 1.3},
            "its reach": {"color": _VEHICLE, "linestyle": ":", "linewidth": 1},
            "target": {"color": "black", "marker": "*", "markersize": 11, "linestyle": ""},
            "estimate": {"color": _ESTIMATE, "marker": "X", "linestyle": ""},
            "its 3σ": {"color": _ESTIMATE, "linewidth": 1.8},
        }
        self._lines = {
            name: panel.plot([], [], label=name, animated=True, **style)[0] for name, style in styles.items()
        }

    def draw(self, trace: Trace, now: float) -> None:
        plane, lines = trace.problem.description.position[:2], self._lines
        flown = trace.seeker[: max(np.searchsorted(trace.seeker_times, now, "right"), 1), :2]
        latest = int(np.searchsorted(trace.times, now, "right")) - 1
        lines["vehicle"].set_data(*flown.T)
        lines["target"].set_data(*trace.truth[max(latest, 0), plane, None])
        if reach := _reach(trace):
            lines["its reach"].set_data(*(flown[-1, :, None] + reach * _CIRCLE))
        if latest >= 0:
            centre = trace.estimates[latest, plane, None]
            variances, axes = np.linalg.eigh(trace.covariances[latest][np.ix_(plane, plane)])
            lines["estimate"].set_data(*centre)
            lines["its 3σ"].set_data(*(centre + 3 * (axes * np.sqrt(np.maximum(variances, 0.0))) @ _CIRCLE))
        for line in lines.values():
            self._panel.draw_artist(line)


def _draw_scene(panels: Any, trace: Trace) -> None:
    (field, near), plane = panels, trace.problem.description.position[:2]
    fence, truth = trace.problem.settings.sensing.get("fence", {}), trace.truth[:, plane]
    points = [trace.seeker[:, :2], truth]
    if "x" in fence and "y" in fence:
        (left, right), (bottom, top) = (map(float, fence[axis]) for axis in "xy")
        points.append(np.array([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)]))
        field.plot(*points[-1].T, color=_LIMIT, linestyle="--", linewidth=1, label="fence")
    if not _reach(trace):
        field.lines[1].set_label("_")
    last = math.sqrt(max(trace.covariances[-1][plane, plane].max(), 0.0))
    around = max(15 * last, 2 * math.dist(truth[-1], trace.estimates[-1, plane]), 1e-3)
    _frame(field, np.vstack(points), "the field")
    _frame(near, np.vstack([truth[len(truth) // 2 :], truth[-1] - around, truth[-1] + around]), "near the target")
    field.set_ylabel("y (m)")


def _frame(panel: Any, points: Array, title: str) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    (x, y), half = (low + high) / 2, 0.54 * max((high - low).max(), 1e-3)
    panel.set(xlim=(x - half, x + half), ylim=(y - half, y + half), xlabel="x (m)", aspect="equal")
    panel.set_title(title, fontsize=10)
    panel.tick_params(labelsize=9)


def _reach(trace: Trace) -> float:
    return max(sensor.reach for sensor in trace.problem.settings.sensors.values())


def _frame_times(trace: Trace) -> Array:
    heard, end = trace.times[0], max(trace.seeker_times[-1], trace.times[-1])
    shown = [0.0, heard / _UNHEARD_PACE, heard / _UNHEARD_PACE + end - heard]
    return np.interp(np.linspace(0, shown[-1], _FRAMES), shown, [0.0, heard, end])


def _caption(trace: Trace, now: float) -> str:
    if now < trace.times[0]:
        return "no reading yet"
    error = trace.distance[np.searchsorted(trace.times, now, "right") - 1]
    is_found = trace.found_at is not None and now >= trace.found_at
    return f"{'found, and holding: ' if is_found else ''}the estimate is {error:.1f} m off"
