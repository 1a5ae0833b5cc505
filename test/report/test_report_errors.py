"""What the report says of each channel's errors, and the fixes on its track."""

import html
import json
import re

import numpy as np
import pytest
import scipy.signal
from wanderer import command, wander, write_csv

from observer_nodes.estimator.program import Program
from observer_nodes.logs import Samples
from observer_nodes.problem import Problem
from observer_nodes.report.series import RunSeries
from observer_nodes.settings import Settings
from observer_nodes.settings.writing import write_settings

pytestmark = pytest.mark.xdist_group("plane")
COUNT = 4000
PLANE = {"model": {"type": "constant_velocity", "dimensions": 2}, "observer.type": "ekf"}
PLANE |= {
    f"sensors.{name}": {"fields": ["x", "y"], "measurement": "position", "std": 1.0} for name in ("a", "b<i>")
}


def replayed(tmp_path, errors, changes=()):
    """`errors` has each sensor's, with a row for x and one for y. Return the page, and the summary's `errors`."""
    (times, x, _), (_, y, _) = wander(COUNT, 0), wander(COUNT, 1)
    for name, error in zip(("a", "b<i>"), errors, strict=True):
        write_csv(tmp_path / "log" / f"{name}.csv", stamp=times, x=x + error[0], y=y + error[1])
    write_settings(tmp_path / "plane.yaml", Settings.from_values(PLANE).updated(dict(changes)), [], {})
    assert command("replay", tmp_path / "plane.yaml", tmp_path / "log", "--out", tmp_path / "out") == 0
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "<i>" not in page
    return html.unescape(page), json.loads((tmp_path / "out" / "summary.json").read_text())["errors"]


def white(seed, std):
    return np.random.default_rng(seed).normal(0, std, (2, COUNT))


def slow(seed, std, kept=0.999):
    return scipy.signal.lfilter([(1 - kept**2) ** 0.5], [1, -kept], white(seed, std))


def test_white_noise_is_all_fresh_and_the_finer_sensor_has_the_share_of_its_weight(tmp_path):
    page, errors = replayed(tmp_path, [white(2, 3.0), white(3, 1.0)], {"sensors.a.std": 3.0})
    assert errors["a"]["fresh"] + errors["b<i>"]["fresh"] == pytest.approx([3, 3, 1, 1], rel=0.1)
    assert max(errors["a"]["lasting"]) < 0.6 and max(errors["b<i>"]["lasting"]) < 0.2
    assert sum(each["fresh_share"] + each["lasting_share"] for each in errors.values()) == pytest.approx(
        1, abs=0.02
    )
    assert errors["b<i>"]["fresh_share"] == pytest.approx(0.9, abs=0.07)
    assert re.search(r"'b<i>' limits the accuracy: [^<]*mostly by fresh noise", page)


def test_a_stated_error_that_lasts_is_not_called_cautious(tmp_path):
    page, errors = replayed(tmp_path, [slow(2, 1.0) + white(4, 0.3), white(3, 30.0)], {"sensors.b<i>.std": 30.0})
    assert errors["a"]["lasting"] == pytest.approx([1, 1], rel=0.2) and max(errors["a"]["fresh"]) < 0.35
    assert "cautious" not in page and "lower sensors.a.std" in page
    assert re.search(r"'a' limits the accuracy: [^<]*an error that lasts[^<]*sensors.a.drift", page)
    cells = re.search(r"<tr><td>a</td>" + "<td>([^<]*)</td>" * 4, page.partition("Errors of each channel")[2])
    assert [float(cell) for cell in cells[3].split(",")] == pytest.approx(errors["a"]["lasting"], rel=0.06)
    assert int(cells[4].rstrip("%")) > 80


def test_nor_is_it_with_the_textbook_covariance(tmp_path):
    changes = {"sensors.b<i>.std": 30.0, "estimator.lasting_errors": False}
    page, _ = replayed(tmp_path, [slow(2, 1.0) + white(4, 0.3), white(3, 30.0)], changes)
    assert "cautious" not in page and "does not allow for errors that last" in page
    assert "Errors of each channel" not in page


def test_the_track_has_each_sensors_fixes_and_an_outlier_does_not_shrink_it(tmp_path):
    errors = [white(2, 1.0), white(3, 1.0)]
    errors[0][0, 2000] = 1e7
    page, _ = replayed(tmp_path, errors, {"sensors.a.gate": 0.9999})
    track = page.partition("<h2>Track</h2>")[2].partition("</section>")[0]
    assert "fixes of a" in track and "fixes of b<i>" in track and "lie off the map" in track
    dots = np.array(re.findall(r"M(-?\d+) (-?\d+)", re.search(r'd="([^"]*)"[^>]*"c2 fixes dots"', track)[1]), float)
    assert len(dots) > 300 and np.ptp(dots, axis=0).max() > 4 * 350  # in quarters of a pixel


ROBOT = {"type": "ground_robot", "dimensions": 2}
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"


@pytest.mark.parametrize(
    ("sensor", "expected"),
    [
        ({"type": "sensor_msgs/msg/NavSatFix"}, [1, 2]),
        ({"type": POSE, "measurement": {"type": "pose", "use": ["x", "y", "yaw"]}}, [1, 2]),
        ({"type": POSE, "measurement": {"type": "pose", "use": ["x", "yaw"]}}, None),
        ({"type": POSE, "measurement": {"type": "twist", "use": ["vx", "vy"]}, "differential": True}, None),
        ({"type": "nav_msgs/msg/Odometry"}, None),
    ],
)
def test_only_positions_are_fixes(sensor, expected):
    problem = Problem(Settings.from_values({"model": ROBOT, "sensors.it": sensor | {"std": 1.0}}))
    series = RunSeries(problem, Program(problem).legend)
    series.add_samples(Samples(np.zeros(1, int), np.zeros(1, int), np.array([[1.0, 2.0, 3.0]])))
    assert [track.points.ravel().tolist() for track in series.fixes.values()] == [expected] * bool(expected)
