"""The buffer of transforms."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SECOND

from observer_nodes.messages.frames.tree import HISTORY, Tree

TENTH = SECOND // 10


def filled(tenths, x=lambda tenth: tenth**2):
    tree = Tree()
    for tenth in tenths:
        tree.add("odom", "base", tenth * TENTH, [x(tenth), 0, 0, 0, 0, 0, 1], False)
    return tree


def x_at(tree, tenth):
    return tree.path("base", "odom").at(round(tenth * TENTH)).position[0]


@given(st.permutations([*range(10), 3, 7]))
def test_the_order_of_arrival_does_not_matter(order):
    tree = filled(order)
    assert [x_at(tree, tenth) for tenth in (0, 2.5, 7, 9)] == pytest.approx([0, 6.5, 49, 81])


def test_a_very_late_transform_is_put_in_its_place_in_a_full_history():
    tree = filled([*range(0, 2 * HISTORY + 20, 2), 101, 3])
    assert [x_at(tree, tenth) for tenth in (101, 2 * HISTORY, 3)] == pytest.approx([101**2, 4 * HISTORY**2, 22**2])


def test_when_time_goes_back_the_old_transforms_are_forgotten():
    tree = filled(range(50))
    for tenth in range(5):
        tree.add("odom", "base", tenth * TENTH, [-tenth, 0, 0, 0, 0, 0, 1], False)
    assert [x_at(tree, tenth) for tenth in (1, 40)] == pytest.approx([-1, -4])
