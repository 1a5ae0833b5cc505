"""Fields that follow from a NavSatFix, a pressure and a stream of IMU messages."""

import functools

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import START, message, typestore
from support import shipped

from observer_nodes.messages.fields import BadMessage, message_getter
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.motion import READINGS
from observer_nodes.messages.reader import Reader
from observer_nodes.problem import Problem

STORE = typestore()


def reading(channel, overrides=None):
    """Return a function from a message's time and fields to its values, for a channel of the shipped settings."""
    bindings = Problem(shipped("gnss_inertial", overrides)).topic_bindings()
    (binding,) = (each for each in bindings if each.channel == channel)
    kind = binding.message_type
    reader = Reader(binding, kind, functools.partial(message_getter, message(STORE, kind)))

    def read(seconds, values):
        sample = reader.read(message(STORE, kind, values, START + round(seconds * 1e9)), 0)
        return sample and sample[1]

    return read


@given(
    st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-400, 9000)),
    st.tuples(st.floats(-3e5, 3e5), st.floats(-3e5, 3e5), st.floats(-1e3, 2e4)),
)
def test_the_tangent_plane_is_pyprojs_to_a_tenth_of_a_millimetre(datum, local):
    steps = "+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric +ellps=WGS84"
    reference = pyproj.Transformer.from_pipeline(
        "{} +lat_0={:.15f} +lon_0={:.15f} +h_0={:.9f}".format(steps, *datum)
    )
    plane = TangentPlane(*datum)
    latitude, longitude, altitude = fix = plane.geodetic(*local)
    np.testing.assert_allclose(reference.transform(longitude, latitude, altitude), local, atol=1e-4, rtol=0)
    np.testing.assert_allclose([plane.coordinate(axis, *fix) for axis in range(3)], local, atol=1e-4, rtol=0)


def test_a_fix_counts_by_its_status_and_its_covariance_by_its_type():
    read = reading("gnss")
    fix = {"latitude": 50.0, "longitude": 8.0, "status.status": 0, "position_covariance": np.eye(3).ravel() * 4}
    with pytest.raises(BadMessage):
        read(0, fix | {"latitude": 10.0, "status.status": -1})
    assert read(1, fix | {"position_covariance_type": 2}) == [0, 0, 0, 4, 0, 0, 0, 4, 0, 0, 0, 4]
    assert read(2, fix | {"position_covariance_type": 0, "altitude": 3.0}) == pytest.approx(
        [0, 0, 3] + [0] * 9, abs=1e-8
    )


def test_a_pressure_is_read_as_the_standard_atmospheres_altitude():
    read = reading("air", {"sensors.air": {"type": "sensor_msgs/msg/FluidPressure", "std": 1.0}})
    assert read(0, {"fluid_pressure": 89874.6}) == pytest.approx([1000], abs=0.1)
    with pytest.raises(BadMessage, match="about 100000 Pa"):
        read(1, {"fluid_pressure": 1013.0})


def imu(channel, rows):
    read = reading(channel)
    return [read(step / 100, dict(zip(READINGS, row, strict=True))) for step, row in enumerate(rows)]


def test_vibration_is_the_density_of_the_noise_and_a_repeated_reading_adds_none():
    rows = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, 1], [1.0] * 3 + [0.1] * 3, (600, 6))
    rows[499:501, 3] = 0.4
    rows[500] = rows[499]
    values = np.array(imu("imu", rows))
    assert values[100:, 6:].mean(axis=0) == pytest.approx([0.1, 0.01], rel=0.05)
    assert values[499, 3] == 0.4 and abs(values[500, 3]) < 0.1
    np.testing.assert_array_equal(values[:500, :6], rows[:500])


@pytest.mark.parametrize(("rate", "sway", "is_rest"), [(0.01, 0.0, True), (0.2, 0.0, False), (0.0, 0.5, False)])
def test_rest_is_neither_a_steady_turn_nor_a_sway(rate, sway, is_rest):
    rows = np.random.default_rng(0).normal([0, 0, 9.8, 0, 0, rate], [0.05] * 3 + [0.003] * 3, (400, 6))
    rows[:, 0] += sway * np.sin(np.arange(400) / 15)
    found = imu("rest", rows)
    assert not any(found[:99]) and {values is not None for values in found[150:]} == {is_rest}
    assert not is_rest or found[-1] == pytest.approx([0, 0, 0, 0, 0, rate], abs=1e-3)
