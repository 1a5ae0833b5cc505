"""The demo's animation of a flight."""

import io

import numpy as np
from PIL import Image
from support import shipped

from observer_nodes.problem import Problem
from observer_nodes.report.animation import animate, is_flight
from observer_nodes.report.trace import Trace


def test_the_ellipse_closes_in_and_the_file_is_small():
    times = np.linspace(5.0, 20.0, 150)
    truth, sizes = np.tile([20.0, 10.0, 0.0], (len(times), 1)), np.geomspace(4.0, 0.5, len(times))
    flown = np.linspace(0.0, 20.0, 400)
    seeker = np.column_stack([20 + 15 * np.cos(flown), 10 + 15 * np.sin(flown), np.full(len(flown), 8.0)])
    covariances = sizes[:, None, None] ** 2 * np.eye(3)
    problem = Problem(shipped("active_search", {"sensing.accuracy": 2.0}))
    trace = Trace(problem, times, truth + sizes[:, None] / 4, truth, flown, seeker, [], covariances, 17.0)
    content = animate(trace)
    assert is_flight(trace) and len(content) < 10**6

    def orange_pixels(frame):
        animation.seek(frame)
        red, green, blue = np.asarray(animation.convert("RGB"), int)[:-50].reshape(-1, 3).T  # above the legend
        return np.sum((red > 200) & (green < 170) & (blue < 90))

    with Image.open(io.BytesIO(content)) as animation:
        last = animation.n_frames - 1
        assert orange_pixels(0) == 0 and orange_pixels(last // 2) > 1.5 * orange_pixels(last) > 0
