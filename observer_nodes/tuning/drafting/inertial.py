"""The jobs that an IMU drives: navigation by satellite fixes or by ranges, and attitude alone."""

import math
import re
from collections.abc import Mapping, Sequence

from observer_nodes.messages.members import id_text
from observer_nodes.messages.motion import READINGS
from observer_nodes.tuning.drafting.draft import CAUTION, Draft
from observer_nodes.tuning.drafting.survey import MAGNETIC_FIELD, Survey

_IMU = "sensor_msgs/msg/Imu"
_DOWNWARD = re.compile(r"height|altitude|down|sonar", re.IGNORECASE)
_LEAST_NOISE = {"accelerometer": 0.005, "gyro": 1e-4}  # for the errors that a sensor has only in motion


def draft_navigation(surveys: Sequence[Survey], places: Mapping[str, list[float]]) -> Draft | None:
    """`places` are those of the anchors, by the id in each range's message, or else at the end of its topic."""
    fix, ranges = next((each for each in surveys if each.is_fix), None), [s for s in surveys if s.range_path]
    shared = [each for each in ranges if each.ranges_to(places)]
    ids = [(each, id_text(found[0])) for each in ranges if (found := re.search(r"\d+$", each.topic))]
    anchors = [(each, places[name]) for each, name in ids if name in places and not each.source]
    if not (imu := _find_imu(surveys)) or not (fix or anchors or shared):
        return None
    job = f"a vehicle's pose and velocity, from its IMU and {'satellite fixes' if fix else 'ranges to anchors'}"
    model = {"type": "inertial", "vibration": True, "delay": bool(fix)}
    result = _driven_by(imu, Draft(job, {"model": model, "observer": {"type": "resettable"}}))
    result.values["estimator"] = {"history": 1 << int(max(4 * imu.rate, 128)).bit_length()}
    result.comments["estimator.history"] = "room for samples that come late"
    if fix:
        result.sense_fix(fix, 3)
        result.bind("sensors", imu, (), "rest", type=_IMU, std=[0.02] * 3 + [0.002] * 3)
    for survey, place in anchors:
        result.sense(survey, [survey.range_path], 0.15, type="range", origin=place, bias=True)
    for survey in shared:
        result.sense_landmarks(survey, places, 0.15, bias=True)
    for survey in [each for each in ranges if (anchors or shared) and _DOWNWARD.search(each.topic)][:1]:
        result.sense(survey, [survey.range_path], 0.05, type="downward_range")
    return result


def draft_attitude(surveys: Sequence[Survey]) -> Draft | None:
    if not (imu := _find_imu(surveys)):
        return None
    compass = next((each for each in surveys if set(MAGNETIC_FIELD) <= each.signals.keys()), None)
    job = f"a body's attitude, from its IMU{' and magnetometer' if compass else ''}"
    result = _driven_by(imu, Draft(job, {"model": {"type": "attitude"}, "observer": {"type": "ekf"}}))
    result.bind("sensors", imu, (), "gravity", type=_IMU, std=0.5)
    result.bind("sensors", imu, (), "rest", type=_IMU, std=0.002)
    if compass:
        result.sense(compass, MAGNETIC_FIELD, 4e-6, type="magnetometer", bias=True)
    return result


def _find_imu(surveys: Sequence[Survey]) -> Survey | None:
    return next((each for each in surveys if set(READINGS) <= each.signals.keys() and each.rate > 0), None)


def _driven_by(imu: Survey, result: Draft) -> Draft:
    result.bind("inputs", imu, (), "imu", type=_IMU, interpolation="linear")
    result.values["process_noise"] = {}
    for (name, least), paths in zip(_LEAST_NOISE.items(), (READINGS[:3], READINGS[3:]), strict=True):
        # A model that follows vibration needs only what is left without it.
        axis_noise = min if result.values["model"].get("vibration") else max
        density = axis_noise(imu.signals[path].noise for path in paths) / math.sqrt(imu.rate)
        result.values["process_noise"][name] = float(f"{max(least, CAUTION * density):.2g}")
        result.comments[f"process_noise.{name}"] = f"the log shows {density:.2g}; this allows for other errors too"
    return result
