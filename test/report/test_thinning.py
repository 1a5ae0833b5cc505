import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from observer_nodes.report.chart import Axis, Chart
from observer_nodes.report.thinning import Envelope, Track

CUTS = st.lists(st.integers(1, 19_999), max_size=6, unique=True).map(sorted)


@given(CUTS)
def test_an_envelope_is_the_extremes_of_its_buckets_however_the_samples_come(cuts):
    values = np.random.default_rng(0).standard_cauchy(20_000)
    values[::3] = np.nan
    envelope = Envelope()
    for part in np.split(values, cuts):
        envelope.add({"v": part})
    buckets = values.reshape(625, 32)
    np.testing.assert_array_equal(envelope["v"], (np.nanmin(buckets, 1), np.nanmax(buckets, 1)))


@given(CUTS, st.integers(0, 19_999))
def test_a_track_keeps_its_ends_its_order_and_a_spike(cuts, spike):
    points = np.array([np.arange(20_000.0), np.zeros(20_000)])
    points[1, spike] = -7.0
    track = Track()
    for part in np.split(points, cuts, axis=1):
        track.add(part)
    x, y = track.points
    assert len(x) < 3000 and (x[0], x[-1]) == (0, 19_999) and np.all(np.diff(x) > 0)
    assert x[y == -7.0].tolist() == [spike]


@given(st.lists(st.floats(), min_size=1, max_size=5), st.sampled_from(["linear", "log"]))
@example([1e-308], "log")
def test_any_numbers_make_a_chart_with_a_few_ticks(values, scale):
    axis = Axis.around(values, scale=scale)
    chart = Chart("", Axis(0.0, 5.0), axis)
    chart.line(np.arange(len(values)), values, "estimate")
    assert axis.low < axis.high and 1 <= len(axis.ticks(5)) <= 7
    assert "nan" not in chart.figure() and "inf" not in chart.figure()
