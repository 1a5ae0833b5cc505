"""Guess settings from a recording's topics. Each `_draft_…` knows one kind of job, and the first that fits wins."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from observer_nodes.errors import InputError
from observer_nodes.messages.fields import LOCAL_AXES
from observer_nodes.tuning.drafting.anchors import ORBIT, Places, anchored, sense_anchors
from observer_nodes.tuning.drafting.draft import Draft
from observer_nodes.tuning.drafting.inertial import draft_attitude, draft_navigation, find_imu
from observer_nodes.tuning.drafting.survey import Survey

_TRUTH = re.compile(r"truth|mocap|vicon|optitrack|reference|(^|[^a-z])gt($|[^a-z])", re.IGNORECASE)
_NO_SENSOR = re.compile(r"cmd|command|setpoint|goal|filtered|initialpose", re.IGNORECASE)
_COUNTER = re.compile(r"(^|[._])(id|seq|index|status|count)$", re.IGNORECASE)
_LEAST_MESSAGES, _MOST_SENSORS = 5, 16
_HALF_GRAVITY = 4.9
_CLOCK_STD, _CLOCK_NOISE = 1e6, 300.0  # m and m/√s: a few milliseconds, and a crystal that is a millionth off
_MOUNTS = {  # roll, pitch and yaw of an IMU by the axis that points up
    "x": [0.0, -1.5708, 0.0],
    "-x": [0.0, 1.5708, 0.0],
    "y": [1.5708, 0.0, 0.0],
    "-y": [-1.5708, 0.0, 0.0],
    "-z": [3.14159, 0.0, 0.0],
}


def draft(surveys: Sequence[Survey]) -> Draft:
    """Return settings for the likeliest job. A truth or a command serves as a sensor only if nothing else can."""
    in_si = [replace(survey, signals=survey.signals | survey.standard) for survey in surveys]
    places = next((survey.places for survey in surveys if survey.places), {})
    robot, navigation, among = (
        functools.partial(job, places=places) for job in (_draft_robot, draft_navigation, _draft_tag_among)
    )
    for is_strict in (True, False):
        chosen = [index for index, survey in enumerate(in_si) if not _unfit(survey, is_strict)]
        candidates = [in_si[index] for index in chosen]
        on_vehicle = (robot, navigation) if anchored(candidates, places) else ()
        jobs = (*on_vehicle, _draft_tag, among, _draft_beacon, robot, navigation, _draft_track, draft_attitude)
        found = filter(None, (job(candidates) for job in jobs))
        if result := next(found, None) or _draft_signal([surveys[index] for index in chosen]):
            result.comments["observer.type"] = "`observer-nodes compare` tries the others"
            unused = [each for each in in_si if each.topic not in result.topics and not (each.fault or each.places)]
            result.left_out = {
                each.topic: _unfit(each, is_strict) or _unwanted(each, in_si, result) for each in unused
            }
            return result
    if unread := next((survey for survey in surveys if survey.fault), None):
        raise InputError(f"No topic that can be read has a number that varies. {unread.fault}")
    raise InputError(
        f"No topic has {_LEAST_MESSAGES} or more messages with a number that varies. Give a longer log."
    )


def _unfit(survey: Survey, is_strict: bool) -> str:
    """Return why a topic is no sensor, if it is none."""
    if survey.is_px4 and not survey.signals:
        return "not among the sensor topics that the autopilot navigates by"
    if survey.count < _LEAST_MESSAGES or not survey.signals:
        return (
            f"under {_LEAST_MESSAGES} messages"
            if survey.count < _LEAST_MESSAGES
            else "no numbers that a model reads"
        )
    if is_strict and (is_truth(survey) or _NO_SENSOR.search(survey.topic)):
        return "named like a truth" if is_truth(survey) else "named like a command or an estimate"
    return ""


def _unwanted(survey: Survey, surveys: Sequence[Survey], result: Draft) -> str:
    """Return why a draft does without a sensor."""
    if not any(signal.varies for signal in survey.signals.values()):
        return "none of its numbers varies"
    if survey.range_path and not survey.position:
        return "a range from an anchor whose place the log does not give"
    if twin := next(
        (s for s in surveys if s.topic in result.topics and s.signals.keys() == survey.signals.keys()), None
    ):
        return f"'{twin.topic}' has the same fields, and may be the same sensor"
    return f"the model '{result.values['model']['type']}' has no usual measurement for its fields"


def least_std(survey: Survey, paths: Sequence[str]) -> float:
    """Return a floor for the noise of values in unknown units."""
    return 1e-9 * max(1.0, *(abs(survey.signals[path].median) for path in paths))


def is_truth(survey: Survey) -> bool:
    return bool(_TRUTH.search(survey.topic))


def _turning_wheels(surveys: Sequence[Survey]) -> Survey | None:
    """Odometry that a planar model can go by. Beside a whole IMU and a place, one that never turns is a car's."""
    wheels = [each for each in surveys if each.is_odometry and f"{each.twist}angular.z" in each.signals]
    may_navigate = find_imu(surveys) and any(each.is_fix or each.range_path for each in surveys)
    return next(
        (each for each in wheels if each.signals[f"{each.twist}angular.z"].varies or not may_navigate), None
    )


def _is_imu(survey: Survey) -> bool:
    return "angular_velocity.z" in survey.signals


def _moves(survey: Survey) -> bool:
    """Odometry's own pose is its velocity summed up, and no fix."""
    return any(survey.signals[path].varies for path in survey.position) and survey.twist is None


def _draft_tag(surveys: Sequence[Survey]) -> Draft | None:
    if not (anchors := [survey for survey in surveys if survey.range_path and survey.position][:_MOST_SENSORS]):
        return None
    dimensions = min(len(survey.position) for survey in anchors)
    result = _moving_tag("in the same messages", dimensions)
    for survey in anchors:
        origin = survey.position[:dimensions]
        sensor = result.sense(survey, [survey.range_path], type="range", origin=origin)
        if survey.signals[survey.range_path].median > ORBIT:
            sensor["measurement"]["bias"] = "clock"
            result.values["initial_std"] = {"clock": _CLOCK_STD}
            result.values["process_noise"]["clock"] = _CLOCK_NOISE
            result.comments["initial_std"] = "the error of the receiver's clock, in metres"
    return result


def _draft_tag_among(surveys: Sequence[Survey], places: Mapping[str, list[float]]) -> Draft | None:
    """With an IMU, `draft_navigation` does better."""
    if not (ranges := [survey for survey in surveys if survey.ranges_to(places)]) or any(map(_is_imu, surveys)):
        return None
    dimensions = 3 if any(place[2] for place in places.values()) else 2
    result = _moving_tag("in a table", dimensions)
    for survey in ranges:
        result.sense_landmarks(survey, {name: place[:dimensions] for name, place in places.items()})
    return result


def _moving_tag(where: str, dimensions: int) -> Draft:
    result = Draft(
        f"a moving tag, from ranges to anchors whose positions are {where}",
        {"model": {"type": "constant_velocity", "dimensions": dimensions}, "observer": {"type": "resettable"}},
    )
    result.values["process_noise"] = dict(zip(("vx", "vy", "vz"), (0.5, 0.5, 0.05)[:dimensions], strict=False))
    result.comments["process_noise"] = "how far each velocity wanders in one second: here, on the ground"
    return result


def _draft_beacon(surveys: Sequence[Survey]) -> Draft | None:
    ranges, poses = (
        [survey for survey in surveys if survey.range_path],
        [survey for survey in surveys if _moves(survey)],
    )
    if not ranges or not poses or any(map(_is_imu, surveys)):
        return None
    seeker = poses[0].position
    seeker = seeker if poses[0].signals[seeker[-1]].varies else seeker[:2]
    result = Draft(
        "a fixed beacon, from a moving seeker's position and one range",
        {"model": {"type": "static", "dimensions": len(seeker)}, "observer": {"type": "resettable"}},
    )
    origin = result.bind("inputs", poses[0], seeker)
    result.sense_one(ranges[0], [ranges[0].range_path], type="range", origin=origin, scale=True)
    return result


def _draft_robot(surveys: Sequence[Survey], places: Places) -> Draft | None:
    if not (wheels := _turning_wheels(surveys)):
        return None
    result = Draft(
        "a robot on flat ground, from its odometry and any IMU, position fix and ranges",
        {"model": {"type": "ground_robot", "dimensions": 2}, "observer": {"type": "ekf"}},
    )
    imu, prefix = next(filter(_is_imu, surveys), None), wheels.twist
    speeds = {"vx": f"{prefix}linear.x", "vy": f"{prefix}linear.y", "wz": f"{prefix}angular.z"}
    # Wheels slip in a turn, so an IMU's turn rate is the better.
    used = {name: path for name, path in speeds.items() if path in wheels.signals and not (imu and name == "wz")}
    odometry = result.sense(wheels, list(used.values()), type="twist", use=list(used))["measurement"]
    if imu and _upward(imu) == "z":
        result.sense(imu, ["angular_velocity.z"], type="imu", use=["wz"])
    elif imu:
        axis = _upward(imu).lstrip("-")
        result.sense(
            imu, [f"angular_velocity.{axis}"], type="imu", use=[f"w{axis}"], rotation=_MOUNTS[_upward(imu)]
        )
    if "vy" not in used:
        result.values |= {"initial_std": {"body_vy": 0.001}, "process_noise": {"body_vy": 0.0}}
        result.comments["process_noise"] = "nothing measures a sideways speed, so take it for 0"
    sense_anchors(result, surveys, places, 2)
    if anchors := anchored(surveys, places):
        result.values["observer"], odometry["scale"] = {"type": "resettable"}, True
    if fix := next((survey for survey in surveys if _moves(survey) and survey not in anchors), None):
        result.sense_one(fix, fix.position[:2], type="position")
    elif fix := next((survey for survey in surveys if survey.is_fix), None):
        result.sense_fix(fix, 2)
        result.values["observer"], odometry["scale"] = {"type": "resettable"}, True  # the heading is not known
    elif not anchors:
        result.values.setdefault("initial_std", {}).update(x=0.001, y=0.001, yaw=0.001)
        result.values["estimator"] = {"excitation_window": 0.0}
        result.comments["initial_std"] = "the frame begins where the robot stands"
        result.comments["estimator.excitation_window"] = "nothing sees the position, so do not warn of that"
    return result


def _upward(imu: Survey) -> str:
    """Return the axis along which the IMU feels gravity, such as -y. It is z if it feels none."""
    forces = {axis: signal.median for axis in "xyz" if (signal := imu.signals.get(f"linear_acceleration.{axis}"))}
    axis = max(forces, key=lambda axis: abs(forces[axis]), default="z")
    if abs(forces.get(axis, 0.0)) < _HALF_GRAVITY or f"angular_velocity.{axis}" not in imu.signals:
        return "z"
    return axis if forces[axis] > 0 else f"-{axis}"


def _draft_track(surveys: Sequence[Survey]) -> Draft | None:
    if not (fix := next((survey for survey in surveys if _moves(survey) or survey.is_fix), None)):
        return None
    paths = fix.position or list(LOCAL_AXES[: 2 + ("altitude" in fix.signals)])
    result = Draft(
        "a moving target and its velocity, from its measured position",
        {"model": {"type": "constant_velocity", "dimensions": len(paths)}, "observer": {"type": "ekf"}},
    )
    if _moves(fix):
        result.sense_one(fix, paths, type="position")
    else:
        result.sense_fix(fix, len(paths))
    return result


def _draft_signal(surveys: Sequence[Survey]) -> Draft | None:
    for survey in surveys:
        for path, signal in survey.signals.items():
            if signal.varies and signal.noise >= 0 and not _COUNTER.search(path):
                result = Draft(
                    f"the value x and the rate vx of '{path}' in '{survey.topic}'",
                    {"model": {"type": "constant_velocity", "dimensions": 1}, "observer": {"type": "ekf"}},
                )
                result.values["initial"] = {"x": float(f"{signal.median:.6g}")}
                result.comments["model.type"] = "a model of your own will do better: init --model file.py:name"
                result.sense_one(survey, [path], least_std(survey, [path]), type="position")
                return result
    return None
