"""The jobs that an IMU drives: navigation by satellite fixes or by ranges, and attitude alone."""

import math
import re
from collections.abc import Sequence
from typing import Any

from observer_nodes.messages.fields import PRESSURE_ALTITUDE, ZERO
from observer_nodes.messages.motion import READINGS
from observer_nodes.tuning.drafting.anchors import Places, anchored, sense_anchors
from observer_nodes.tuning.drafting.draft import CAUTION, Draft
from observer_nodes.tuning.drafting.survey import MAGNETIC_FIELD, Survey

_IMU = "sensor_msgs/msg/Imu"
_DOWNWARD = re.compile(r"height|altitude|down|sonar", re.IGNORECASE)
_LEAST_FIELD = 4e-6  # T, for iron nearby
_LEAST_SPEED, _LEAST_RECEIVER_SPEED = 0.1, 0.3  # m/s, for slip and for lag
_LEAST_NOISE = {"accelerometer": 0.005, "gyro": 1e-4}  # for the errors that a sensor has only in motion


def draft_navigation(surveys: Sequence[Survey], places: Places) -> Draft | None:
    fix, anchors = next((each for each in surveys if each.is_fix), None), anchored(surveys, places)
    if not (imu := find_imu(surveys)) or not (fix or anchors):
        return None
    job = f"a vehicle's pose and velocity, from its IMU and {'satellite fixes' if fix else 'ranges to anchors'}"
    model = {"type": "inertial", "vibration": True, "delay": bool(fix)}
    result = _driven_by(imu, Draft(job, {"model": model, "observer": {"type": "resettable"}}))
    result.values["estimator"] = {"history": 1 << int(max(4 * imu.rate, 128)).bit_length()}
    result.comments["estimator.history"] = "room for samples that come late"
    if fix:
        result.sense_fix(fix, 3)
        result.bind("sensors", imu, (), "rest", type=_IMU, std=[0.02] * 3 + [0.002] * 3)
    sense_anchors(result, surveys, places, 3, bias=True)
    for survey in [each for each in surveys if each.range_path and _DOWNWARD.search(each.topic)][:1]:
        ground: dict[str, Any] = {"ground": True} if fix else {}  # z then counts from the first fix
        result.sense(survey, [survey.range_path], 0.05, type="downward_range", **ground)
    _add_velocities(result, surveys)
    for survey in [each for each in surveys if set(MAGNETIC_FIELD) <= each.signals.keys()][:1]:
        result.sense(survey, MAGNETIC_FIELD, _LEAST_FIELD, type="magnetometer", declination=True, bias=True)
    for survey in [each for each in surveys if {"fluid_pressure", PRESSURE_ALTITUDE} & each.signals.keys()][:1]:
        result.bind("sensors", survey, (), "barometer", type="sensor_msgs/msg/FluidPressure", std=4.0)
        result.comments["sensors.barometer.std"] = "in metres; wind and propellers disturb it"
    return result


def _add_velocities(result: Draft, surveys: Sequence[Survey]) -> None:
    def paths(survey: Survey) -> list[str]:
        return [path for axis in "xyz" if (path := f"{survey.twist}linear.{axis}") in survey.signals]

    for survey in [each for each in surveys if each.is_world_velocity and len(paths(each)) == 3][:1]:
        result.sense(survey, paths(survey), _LEAST_RECEIVER_SPEED, "velocity", type="velocity")
    for survey in [each for each in surveys if each.is_odometry][:1]:
        if any(survey.signals[path].varies for path in paths(survey)[1:]):
            result.sense(
                survey, paths(survey), _LEAST_SPEED, type="twist", use=[f"v{path[-1]}" for path in paths(survey)]
            )
            continue
        wheels = result.sense(
            survey, paths(survey)[:1], _LEAST_SPEED, "wheels", type="wheel_speed", askew=True, scale=True
        )
        wheels["fields"] += [ZERO, ZERO]


def draft_attitude(surveys: Sequence[Survey]) -> Draft | None:
    if not (imu := find_imu(surveys)):
        return None
    compass = next((each for each in surveys if set(MAGNETIC_FIELD) <= each.signals.keys()), None)
    job = f"a body's attitude, from its IMU{' and magnetometer' if compass else ''}"
    result = _driven_by(imu, Draft(job, {"model": {"type": "attitude"}, "observer": {"type": "ekf"}}))
    result.bind("sensors", imu, (), "gravity", type=_IMU, std=0.5)
    result.bind("sensors", imu, (), "rest", type=_IMU, std=0.002)
    if compass:
        result.sense(compass, MAGNETIC_FIELD, _LEAST_FIELD, type="magnetometer", bias=True)
    return result


def find_imu(surveys: Sequence[Survey]) -> Survey | None:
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
