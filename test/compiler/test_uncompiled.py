"""Uncompiled kernels do what machine code does, also where Python itself would raise."""

import math
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from observer_nodes.compiler.intrinsics import clone_record, copy_record, matrix, open_item
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.compiler.uncompiled import VARIABLE, interpret
from observer_nodes.numerics.pseudorandom import uniform
from observer_nodes.numerics.records import allocate, record

EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-320, 1e200, -1e200, 800.0, math.inf, -math.inf, math.nan]
NUMBERS = st.sampled_from(EDGES) | st.floats(-10, 10)
WHOLE = st.sampled_from([0, 1, -1, 2**62, 2**63 - 1]) | st.integers(-1000, 1000)
ITEM = record(flag=bool, bytes=(bool, 3), count=int, A=(float, 2, 3))


@kernel
def _real(a, b, out):
    out[0], out[1], out[2], out[3], out[4] = a / b, a % b, a**2, a**3, a**b
    out[5], out[6], out[7], out[8] = math.sqrt(a), math.exp(a), math.log(a), math.pow(a, b)
    out[9], out[10], out[11], out[12] = math.sin(a), math.tan(a), math.asin(a), math.atanh(a)
    out[13], out[14], out[15], out[16] = math.sinh(a), math.acosh(a), math.log1p(a), math.expm1(a)
    out[17], out[18], out[19], out[20] = min(a, b), max(a, b), math.atan2(a, b), (a / b) ** 2 / (b / a)
    out[21] = a
    out[21] /= b


@kernel
def _whole(a, b, out):
    out[0], out[1], out[2], out[3], out[4] = a // b, a % b, a + b, a * b, ~a
    out[5], out[6], out[7] = (a > 0) + (b > 0), -int(a > b), ~(a > b)
    out[8], out[9] = int(1e6 * uniform(a)), a / b > 1.0


@kernel
def _records(items):
    first, last = items[0], open_item(items, 2)
    first.bytes[0] -= 1
    first.count, first.flag = first.bytes[0] + 1, first.bytes[1] == 0
    first.A[1][1:][0] = 4.0
    first.A[:, 2][1] = len(first.A[1:]) + matrix(2, 3).shape[1]
    twin = clone_record(first)
    twin.A[-1, 0] = 7.0
    copy_record(twin, last)


def by_both_routes(function, *arguments):
    results = []
    for run in (compile_kernel(function, {}, arguments, "a test"), interpret(function, {})):
        results.append(arguments[-1].copy())
        run(*arguments[:-1], results[-1])
    return results


@settings(max_examples=400)
@given(NUMBERS, NUMBERS)
def test_real_numbers_give_the_same_nan_and_infinity(a, b):
    np.testing.assert_allclose(*by_both_routes(_real, a, b, np.zeros(22)), rtol=1e-14)


@settings(max_examples=200)
@given(WHOLE, WHOLE)
@example(7, 0)
def test_whole_numbers_wrap_and_bools_count(a, b):
    np.testing.assert_array_equal(*by_both_routes(_whole, a, b, np.zeros(10, np.int64)))


def test_records_and_slices_are_views_of_the_same_bytes():
    for items in by_both_routes(_records, np.zeros(3, ITEM)):
        assert items["count"].tolist() == [256, 0, 256] and items["flag"].tolist() == [True, False, True]
        assert items["A"][:, 1].tolist() == [[0, 4, 4], [0, 0, 0], [7, 4, 4]]


def test_an_index_out_of_bounds_raises():
    with pytest.raises(IndexError):
        interpret(_real, {})(1.0, 1.0, np.zeros(3))


def test_the_variable_lets_a_debugger_see_a_kernel_on_its_own_lines(monkeypatch):
    monkeypatch.setenv(VARIABLE, "1")
    items, seen = np.concatenate([allocate(ITEM)] * 3, dtype=ITEM), {}

    def trace(frame, event, _):
        if event == "line" and frame.f_code.co_filename == __file__:
            seen[frame.f_lineno - _records.__code__.co_firstlineno] = repr(frame.f_locals.get("first"))
        return trace

    run, before = compile_kernel(_records, {}, [items], "a test"), sys.gettrace()
    sys.settrace(trace)
    try:
        run(items)
    finally:
        sys.settrace(before)
    assert seen.keys() >= set(range(2, 10))
    assert "count=0" in seen[4] and "count=256" in seen[5]
