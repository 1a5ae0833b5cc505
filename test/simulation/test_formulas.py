"""Formulas of time give their values, and other text gives a message."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from observer_nodes.errors import SettingsError
from observer_nodes.simulation.formulas import formula


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (" -1.5 ", -1.5),
        ("2 + sin(pi * t / 4) * (t < 5)", 3.0),
        ("max(t, 3) ** 2 % 4", 1.0),
        ("sign(1 - t) + sign(0) + log(t) * tan(pi / 4)", math.log(2) - 1),
        ("floor(exp(t)) * (t >= 3)", 0.0),
    ],
)
def test_values(text, value):
    assert formula(text, "key")(2.0) == pytest.approx(value)


@pytest.mark.parametrize(
    "text", ["", "x", "t ^ 2", "print(t)", "t.real", "'t'", "1 < t < 2", "1,5", "t+" * 200 + "t"]
)
def test_other_text_is_refused(text):
    with pytest.raises(SettingsError, match=r"key = .*not a formula"):
        formula(text, "key")


@pytest.mark.parametrize("text", ["1 / t", "sqrt(t - 1)", "9 ** 9 ** 9", "sin()", "1e999", "1e308 * 10 * t"])
def test_a_formula_without_a_finite_value_names_the_time(text):
    with pytest.raises(SettingsError, match="no value at t = 0"):
        formula(text, "key")(0.0)


@given(st.text("t+-*/()<., 019e\0", max_size=12))
def test_any_text_gives_a_number_or_a_message(text):
    try:
        assert math.isfinite(formula(text, "key")(1.0))
    except SettingsError as error:
        assert str(error).startswith("key = ")
