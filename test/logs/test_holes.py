"""A long stretch without any sample gets a warning, and a log's ordinary pace does not."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import START, read

from observer_nodes.logs.holes import Holes


def holes_in(seconds, size=4096):
    holes, stamps = Holes(), START + np.round(np.array(seconds) * 1e9).astype(np.int64)
    for start in range(0, len(stamps), size):
        holes.add(stamps[start : start + size])
    return holes


def test_a_hole_is_told_with_its_length_and_place(tmp_path):
    rows = "".join(f"{100 + n / 50},1\n" for n in range(1000) if not 300 < n < 500)
    (tmp_path / "range.csv").write_text(f"stamp,range\n{rows}")
    (warning,) = read(tmp_path, "range")[3]
    assert warning.startswith("No channel has a sample for 4.0 s, from 6.0 s into the log. Look for")


@given(st.integers(40, 300), st.integers(30, 500))
def test_holes_are_found_once_wherever_the_chunks_end(place, size):
    times = 0.01 * np.arange(400)
    times[place:] += 2
    times[350:] += 7
    assert f"7.0 s, from {times[349]:.1f} s into the log. It is the longest of 2 such holes, of 9.0 s" in (
        holes_in(times, size).describe()
    )


@pytest.mark.parametrize(
    "times",
    [
        60.0 * np.arange(100),
        np.cumsum(np.random.default_rng(0).exponential(2.0, 5000)),
        (5.0 * np.arange(100)[:, None] + 0.001 * np.arange(8)).ravel(),
        np.repeat(5.0 * np.arange(100), 50),
        np.where(np.arange(500) == 200, 1e4, 0.01 * np.arange(500)),
        np.where(np.arange(500) == 0, -1e4, 0.01 * np.arange(500)),
        np.tile(0.01 * np.arange(500), 2),
        np.zeros(20),
    ],
    ids=["slow", "random", "bursts", "lists", "stray stamp", "latched", "looped", "stuck"],
)
def test_an_uneven_pace_is_no_hole(times):
    assert holes_in(times).count == 0
