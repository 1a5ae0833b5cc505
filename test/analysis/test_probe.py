"""Numbers taken from expressions at points of a region, against closed forms. Nothing here compiles."""

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from observer_nodes import Model, observability
from observer_nodes.analysis.probe import Probe, output_slopes
from observer_nodes.analysis.region import affordable_rates, region_of
from observer_nodes.analysis.terms import shown, terms_of
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings

a, b, u = sp.symbols("a b u", real=True)


def problem_of(rates, **details):
    model = Model()
    model.state("a", initial=3.0, std=0.5)
    model.state("b", **details)
    model.input("u")
    model.dynamics(dict(zip((a, b), rates, strict=True)))
    model.measurement("y", a)
    inputs = {"u": {"topic": "u"}} if sp.Matrix(rates).has(u) else {}
    return Problem(Settings.from_values({"sensors": {"y": {"std": 1}}, "inputs": inputs}), model)


def probe_of(rates, **details):
    problem = problem_of(rates, **details)
    return Probe(problem.system, region_of(problem))


PROBE = probe_of([b, -a])
SHAPES = [sp.sin, sp.tanh, sp.atan, sp.erf, sp.Abs, lambda e: 1 / (1 + e**2), lambda e: sp.Max(e, 0.3)]
SHAPES += [lambda e: sp.Piecewise((e**2, (b > 0) & (a < 3.2)), (-e, True))]
EXPRESSIONS = st.recursive(
    st.sampled_from([a, b, a * b]),
    lambda inner: st.builds(lambda f, x, y: f(x) * y + x, st.sampled_from(SHAPES), inner, inner),
    max_leaves=4,
)


@settings(max_examples=25)
@given(EXPRESSIONS)
def test_gradients_agree_with_central_differences(expression):
    value, point = sp.lambdify([a, b], expression, "math"), PROBE.states[5]
    steps = 1e-6 * np.diag(PROBE.region.spread)
    expected = [(value(*(point + step)) - value(*(point - step))) / 2e-6 for step in steps]
    np.testing.assert_allclose(PROBE.gradients([expression])[5, 0], expected, rtol=1e-5, atol=1e-6)


def test_points_keep_to_the_models_region_and_bounds():
    states = probe_of([b, -a], initial=1.0, std=2.0, low=0.5).states
    np.testing.assert_allclose([states.min(axis=0), states.max(axis=0)], [[2, 0.5], [4, 5]], atol=0.15)
    assert states[:, 1].min() >= 0.5


def test_an_input_is_probed_where_it_holds_the_model_still():
    assert probe_of([b, 100 * (300 + a - u)]).inputs == [pytest.approx([302.5, 303.5])]


@pytest.mark.parametrize(
    ("entry", "place"),
    [
        (a - 2.7, "at a = 2.7"),
        (b**2, "at b = 0"),
        (a + b - 3, "on a surface through a = "),
        (a - 1, ""),
        (a * b**2 + 1, ""),
    ],
)
def test_a_singularity_is_found_if_it_is_in_the_region(entry, place):
    found = PROBE.singular_place(sp.Matrix([[1, 0], [b, entry]]))
    assert found.startswith(place) and bool(found) == bool(place)


@given(noise=st.floats(1e-6, 1e-3), error=st.floats(0.01, 0.5))
def test_a_speed_from_a_position_allows_the_rate_that_the_noise_gives(noise, error):
    slopes = np.array(output_slopes(PROBE.system, PROBE.region, orders=2).facts["slopes"])[:2, :, 0]
    np.testing.assert_allclose(affordable_rates(slopes / noise, np.arange(2), error), error / noise, rtol=2e-3)


def test_the_rank_is_tested_within_the_bounds():
    problem = problem_of([sp.sqrt(1 - b), 0], initial=0.95, std=2.0, low=0.0, high=1.0)
    assert observability.rank_test(problem).rank == 2


def test_a_message_quotes_no_table_and_no_long_number():
    table = sp.Piecewise(*((k * a, a < k) for k in range(1, 30)), (0, True))
    assert shown(table + b / 3.0) == "0.3333*b + piecewise(a)"


def test_a_denominator_stays_whole():
    assert terms_of((a + u) * b / (1 + a) ** 2) == [a * b / (1 + a) ** 2, b * u / (1 + a) ** 2]
