"""Charts as inline SVG. Importing a plotting library would take longer than most replays."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from observer_nodes.compiler.link import Array
from observer_nodes.report.markup import Markup, tag

PLOT_WIDTH = 790
_LEFT, _RIGHT, _TOP, _BOTTOM = 90, 20, 6, 20
_FINE = 4  # path coordinates are whole numbers of these parts of a pixel
_STRETCHES: dict[str, Callable[[Any], Array]] = {
    "linear": np.asarray,
    "log": lambda values: np.log(np.maximum(values, 1e-300)),
    "asinh": np.arcsinh,
}
_HUGE = 1e150  # sums and products of smaller values stay finite
_FAR = 1e5  # pixels. Browsers drop a path that strays much farther.


@dataclass(frozen=True)
class Axis:
    """Its `scale` is linear, log, or asinh: linear near zero and logarithmic far from it."""

    low: float
    high: float
    scale: str = "linear"
    labels: Sequence[str] = ()  # stand at 0, 1, ... in place of numbers

    @classmethod
    def around(cls, *values: ArrayLike, scale: str = "linear", margin: float = 0.06) -> "Axis":
        """Return an axis that holds all the values that it can show."""
        shown = np.concatenate([np.ravel(each) for each in values]).astype(float)
        shown = shown[(np.abs(shown) < _HUGE) & ((shown > 1 / _HUGE) | (scale != "log"))]
        low, high = (float(shown.min()), float(shown.max())) if len(shown) else (1.0, 1.0)
        if scale == "log":
            return cls(max(low, high * 1e-12) / 1.5, high * 1.5, scale)
        if scale == "asinh":
            return cls(low * 1.5, high * 1.5, scale)
        size = abs(high) if abs(high) > 1e-18 else 1.0
        room = (high - low) * margin if high - low > 1e-9 * size else 0.01 * size
        return cls(low - room, high + room)

    def fraction(self, values: ArrayLike) -> Array:
        stretch = _STRETCHES[self.scale]
        values = np.clip(np.asarray(values, float), -_HUGE, _HUGE)
        return (stretch(values) - stretch(self.low)) / (stretch(self.high) - stretch(self.low))

    def ticks(self, most: int) -> list[tuple[float, str]]:
        if self.labels:
            return list(enumerate(self.labels))
        if self.scale == "asinh":
            powers = range(1, math.ceil(math.log10(max(self.high, -self.low))))
            sizes = [3.0, *(10.0**power for power in powers[1 :: 1 + len(powers) // 3])]
            values = [0.0, *sizes, *(-size for size in sizes)]
        elif self.scale == "log" and self.high > 30 * self.low:
            powers = range(math.ceil(math.log10(self.low)), math.floor(math.log10(self.high)) + 1)
            values = [10.0**power for power in powers[:: math.ceil(len(powers) / most)]]
        else:
            least = (self.high - self.low) / most
            step = next(s for k in (1, 2, 5, 10, 20) if (s := k * 10.0 ** math.floor(math.log10(least))) >= least)
            values = [k * step for k in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(value, f"{value:.10g}") for value in values if self.low <= value <= self.high]


class Chart:
    """Each `style` is a list of the page's classes, and a `label` puts it in the key. NaN breaks a line."""

    def __init__(self, title: str, x: Axis, y: Axis, height: int = 110) -> None:
        self.title, self.x, self.y, self._height = title, x, y, height
        self._paths: list[Markup] = []
        self._key: dict[str, str] = {}

    def line(self, x: ArrayLike, y: ArrayLike, style: str, label: str = "") -> None:
        self._draw([_path(piece) for piece in _pieces(self._place(x, y))], style, label)

    def area(self, x: Array, low: Array, high: Array, style: str, label: str = "") -> None:
        """Fill between two lines. With the style `solid` it is a line as thick as its spikes."""
        pieces = _pieces(np.hstack([self._place(x, low), self._place(x, high)]))
        self._draw([_path(np.vstack([piece[:, :2], piece[::-1, 2:]])) + "z" for piece in pieces], style, label)

    def segments(self, start: Sequence[ArrayLike], end: Sequence[ArrayLike], style: str, label: str = "") -> None:
        """Join each point of `start`, an x and a y, to its `end`. Each covers at least a pixel's length."""
        ends = np.hstack([self._place(*start), self._place(*end)])
        ends = np.unique(ends[~np.isnan(ends).any(axis=1)].astype(int), axis=0).tolist()
        self._draw([f"M{x} {y}l{max(u - x, _FINE * (v == y))} {v - y}" for x, y, u, v in ends], style, label)

    def dots(self, x: ArrayLike, y: ArrayLike, style: str, label: str = "") -> None:
        self.segments((x, y), (x, y), f"{style} dots", label)

    def level(self, y: float, style: str, label: str = "") -> None:
        self.line([self.x.low, self.x.high], [y, y], f"{style} dashed", label)

    def uprights(self, x: ArrayLike, style: str, label: str = "") -> None:
        self.segments((x, self.y.low), (x, self.y.high), f"{style} dashed", label)

    def figure(self) -> Markup:
        height, grid, labels = self._height, [], []
        for value, text in self.x.ticks(12):
            at = round(_LEFT + PLOT_WIDTH * float(self.x.fraction(value)))
            grid.append(f"M{at} {_TOP}v{height}")
            labels.append(tag("text", text, x=at, y=_TOP + height + 14, text_anchor="middle"))
        for value, text in self.y.ticks(max(5, height // 50)):
            at = round(_TOP + height * (1 - float(self.y.fraction(value))))
            grid.append(f"M{_LEFT} {at}h{PLOT_WIDTH}")
            labels.append(tag("text", text, x=_LEFT - 6, y=at + 4, text_anchor="end"))
        frame = tag("path", d=f"M{_LEFT} {_TOP}h{PLOT_WIDTH}v{height}h-{PLOT_WIDTH}z{''.join(grid)}", style="grid")
        # An inner <svg> clips what it holds, without an id that would have to be unique in the page.
        inner = f"0 0 {PLOT_WIDTH * _FINE} {height * _FINE}"
        plot = tag("svg", *self._paths, x=_LEFT, y=_TOP, width=PLOT_WIDTH, height=height, viewBox=inner)
        outer = f"0 0 {_LEFT + PLOT_WIDTH + _RIGHT} {_TOP + height + _BOTTOM}"
        key = (tag("span", tag("span", "■", style=style), label) for label, style in self._key.items())
        picture = tag("svg", frame, *labels, plot, viewBox=outer, role="img", aria_label=self.title)
        return tag("figure", tag("figcaption", tag("b", self.title), *key), picture)

    def _place(self, x: ArrayLike, y: ArrayLike) -> Array:
        across, down = PLOT_WIDTH * self.x.fraction(x), self._height * (1 - self.y.fraction(y))
        points = np.column_stack(np.broadcast_arrays(np.atleast_1d(across), down))
        return np.round(np.clip(points, -_FAR, _FAR) * _FINE)

    def _draw(self, outlines: Sequence[str], style: str, label: str) -> None:
        if outlines:
            self._paths.append(tag("path", d="".join(outlines), style=style, vector_effect="non-scaling-stroke"))
            self._key |= {label: style} if label else {}


def _pieces(points: Array) -> list[Array]:
    """Return the runs of rows without NaN."""
    edges = np.flatnonzero(np.diff(~np.isnan(points).any(axis=1), prepend=False, append=False))
    return [points[start:stop].astype(int) for start, stop in edges.reshape(-1, 2)]


def _path(points: Array) -> str:
    steps = np.diff(points, axis=0)
    moves = " ".join(map(str, steps[steps.any(axis=1)].ravel().tolist())).replace(" -", "-")
    return f"M{points[0, 0]} {points[0, 1]}l{moves or '0 0'}"
