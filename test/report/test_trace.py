import numpy as np

from observer_nodes.report.trace import interpolated
from observer_nodes.symbolic.description import Description, State

ROBOT = Description("robot", [State(name, name == "yaw", 0.0, 1.0) for name in ("x", "yaw")], {}, {}, [], [])


def test_a_true_angle_is_interpolated_the_short_way_round():
    found = interpolated(ROBOT, [0, 4], [[3.0, 3.0], [-3.0, -3.0]], [1, 3])
    quarter = (2 * np.pi - 6) / 4
    np.testing.assert_allclose(found, [[1.5, 3 + quarter], [-1.5, -3 - quarter]])
    assert interpolated(ROBOT, [], [], []).shape == (0, 2)
