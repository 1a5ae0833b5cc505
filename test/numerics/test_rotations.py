"""Rotations that are stored as angles, against SciPy at every attitude."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from observer_nodes.numerics import rotations

pitches = st.floats(-np.pi / 2, np.pi / 2) | st.sampled_from([np.pi / 2, -np.pi / 2, np.pi / 2 - 1e-9])
attitudes = st.tuples(st.floats(-np.pi, np.pi), pitches, st.floats(-np.pi, np.pi)).map(np.array)
turns = st.tuples(*[st.floats(-1.8, 1.8)] * 3).map(np.array)


def apart(angles, rotation):
    return (Rotation.from_euler("xyz", angles) * rotation.inv()).magnitude()


@given(attitudes, st.sampled_from([1.0, -1.0, 3.0]))
def test_angles_lose_nothing_of_a_quaternion(angles, length):
    true = Rotation.from_euler("xyz", angles)
    assert apart(rotations.euler_angles(length * true.as_quat()), true) < 1e-14
    assert apart(angles, Rotation.from_quat(rotations.quaternions(angles))) < 1e-14


@given(attitudes, turns)
def test_a_turn_is_about_the_worlds_axes_and_can_be_undone(angles, turn):
    true, result = Rotation.from_rotvec(turn) * Rotation.from_euler("xyz", angles), np.zeros(3)
    rotations.turn(angles, 0, *turn, result)
    assert apart(result, true) < 1e-12 and apart(rotations.turned(angles, turn), true) < 1e-12
    np.testing.assert_allclose(rotations.turn_between(angles, result, 0), turn, atol=1e-11)
    np.testing.assert_allclose(rotations.turns_between(angles, result), turn, atol=1e-11)
