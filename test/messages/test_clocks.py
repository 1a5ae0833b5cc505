"""Clocks that are wrong, and clocks that only look so. The truth is when each sample was taken."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from log_files import START
from support import SECOND

from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.clocks import Clocks
from observer_nodes.messages.stamps import UNSTAMPED
from observer_nodes.settings.channels import InputSettings, SensorSettings

RATES = {"imu": 50, "wheels": 10, "fix": 1}
DAY = 86_400


def run(stamps=None, arrivals=None, rates=RATES, offsets=None, unit="", duration=20, first=None):
    """`stamps` and `arrivals` give each channel's seconds after START from the true ones. "*" is for all.

    Returns each channel's true times, the stamps that came out for them less START, and the faults.
    """
    stamps, arrivals, offsets, noise = stamps or {}, arrivals or {}, offsets or {}, np.random.default_rng(1)
    messages = []
    for phase, (name, rate) in enumerate(rates.items()):
        for time in np.arange((first or {}).get(name, 0) + 0.003 * phase, duration, 1 / rate):
            stamp, arrival = (way.get(name, way.get("*", float))(time) for way in (stamps, arrivals))
            received = START + round((arrival + noise.uniform(0.001, 0.005)) * SECOND)
            messages.append((received, time, name, START + round(stamp * SECOND)))
    out = {name: [] for name in rates}
    bindings = [Binding(name, SensorSettings(std=(1,), time_offset=offsets.get(name, 0)), 1, {}) for name in rates]
    skipped = []
    clocks = Clocks(
        bindings,
        lambda stamp, name, values, _: out[name].append((values[0], (stamp - START) / SECOND)),
        lambda *fault: skipped.append(fault),
    )
    for received, time, name, stamp in sorted(messages, key=lambda each: (each[0] // 10**7, each[1])):
        clocks.add(
            *(
                (received, name, [time], received, UNSTAMPED)
                if name == "command"
                else (stamp, name, [time], received, unit)
            )
        )
    clocks.finish()
    assert sum(map(len, out.values())) + len(skipped) == len(messages)
    faults = {name: " ".join(fault.text for _, fault in clocks.faults(name)) for name in rates}
    return {name: np.array(rows).T for name, rows in out.items()}, {
        name: text for name, text in faults.items() if text
    }


def boot(time):
    return time + 100 - START / SECOND


def paused(time):
    return 10 + (time - 5) / 100 if 5 <= time < 10.05 else time


HARMLESS = {
    "in step": ({}, {}),
    "boot time": ({"*": boot}, {}),
    "all a little ahead": ({"*": lambda t: t + 0.6}, {"fix": lambda t: t + 0.3}),
    "latency": ({}, {"fix": lambda t: t + 0.9, "wheels": lambda t: t + 0.3}),
    "latency on boot time": ({"*": boot}, {"imu": lambda t: t + 0.8}),
    "a slow simulator": ({"*": boot}, {"*": lambda t: 3 * t}),
    "a fast player": ({}, {"*": lambda t: t / 2}),
    "a faster player": ({"*": lambda t: t - DAY * 9}, {"*": lambda t: t / 20}),
    "the recorder drifts": ({}, {"*": lambda t: 0.97 * t, "fix": lambda t: 0.97 * t + 0.3}),
    "the process pauses": ({}, {"*": paused}),
    "it pauses on boot time": ({"*": boot}, {"*": paused}),
    "one link stalls": ({}, {"wheels": paused}),
    "the simulator pauses": ({}, {"*": lambda t: t + 30 * (t > 8)}),
    "a loop": ({"*": lambda t: t % 7}, {}),
    "a loop of an old bag": ({"*": lambda t: t % 7 - DAY * 9}, {}),
    "all jump ahead": ({"*": lambda t: t + 500 * (t > 8)}, {}),
}


@pytest.mark.parametrize("rates", [RATES, {"imu": 50}, {"fix": 1, "imu": 50}])
@pytest.mark.parametrize("case", HARMLESS)
def test_what_all_channels_share_is_no_fault(case, rates):
    stamps, arrivals = HARMLESS[case]
    out, faults = run(stamps, arrivals, rates)
    assert not faults
    for name, (times, found) in out.items():
        assert len(times) == 20 * rates[name]
        np.testing.assert_allclose(found, [stamps.get("*", float)(time) for time in times], atol=1e-6, rtol=0)


WRONG = {
    "ahead": (lambda t: t + 1.2, "is 1.20 s ahead"),
    "a little ahead": (lambda t: t + 0.4, "time_offset: -0.39"),
    "an hour ahead": (lambda t: t + 3600, "s ahead"),
    "behind": (lambda t: t - 37, "is 37.00 s behind"),
    "boot time": (boot, "s behind"),
    "jumps ahead": (lambda t: t + 100 * (t > 8), "jumped"),
    "jumps back": (lambda t: t - 4 * (t > 8), "jumped"),
    "jumps and returns": (lambda t: t + 100 * (6 < t < 12), "jumped"),
    "garbage": (lambda t: t if t < 8 else 1e8 * np.sin(1e3 * t), "clock of"),
}


@pytest.mark.parametrize("name", RATES)
@pytest.mark.parametrize("case", WRONG)
def test_one_wrong_clock_is_named_and_mended(case, name):
    stamp, words = WRONG[case]
    out, faults = run({name: stamp})
    assert list(faults) == [name]
    assert f"clock of sensors.{name}" in faults[name]
    assert words in faults[name]
    for other, (times, found) in out.items():
        assert len(times) >= 20 * RATES[other] - 2 * (other == name == "fix")
        settled = slice(2 * (other == name == "fix"), None)  # a slow channel's first stamps prove nothing
        np.testing.assert_allclose(found[settled], times[settled], atol=0.01 if other == name else 1e-6)


@pytest.mark.parametrize(
    ("stamp", "words", "worst"),
    [(lambda t: 1.05 * t, "drifts", 0.3), (lambda t: 0.9 * t, "drifts", 1.1), (lambda t: min(t, 5), "still", 1.6)],
)
def test_a_creeping_clock_is_caught(stamp, words, worst):
    out, faults = run({"imu": stamp})
    times, found = out["imu"]
    assert list(faults) == ["imu"]
    assert words in faults["imu"]
    assert np.abs(found - times).max() < worst
    assert np.abs(found - times)[times > 15].max() < 0.06


def test_a_wrong_clock_shows_among_others_on_boot_time():
    out, faults = run({"*": boot, "imu": lambda t: boot(t) + 50})
    assert list(faults) == ["imu"]
    for times, found in out.values():
        np.testing.assert_allclose(found, boot(times), atol=0.01, rtol=0)


def test_the_clock_that_came_first_is_kept_and_blamed():
    out, faults = run({"imu": boot}, rates={"imu": 50, "wheels": 10}, first={"wheels": 5})
    assert list(faults) == ["imu"]
    for times, found in out.values():
        np.testing.assert_allclose(found, boot(times), atol=0.01, rtol=0)


@pytest.mark.parametrize("rates", [{"command": 20, **RATES}, {"imu": 50, "command": 20}])
def test_messages_without_stamps_are_put_on_a_simulators_clock(rates):
    out, faults = run({"*": boot}, {"*": lambda t: 2 * t}, rates)
    assert not faults
    for name, (times, found) in out.items():
        np.testing.assert_allclose(found, boot(times), atol=0.04 if name == "command" else 1e-6, rtol=0)


@pytest.mark.parametrize("rates", [{"command": 20, "imu": 50}, {"imu": 50, "command": 20}])
def test_but_they_witness_against_a_clock_that_is_only_a_little_off(rates):
    out, faults = run({"imu": lambda t: t + 1.2}, rates=rates)
    assert list(faults) == ["imu"]
    for times, found in out.values():
        np.testing.assert_allclose(found, times, atol=0.01)


def test_a_long_latency_of_a_slow_sensor_is_named_but_not_mended():
    out, faults = run(arrivals={"fix": lambda t: t + 2})
    assert "rewind_window" in faults.pop("fix")
    assert not faults
    np.testing.assert_allclose(*out["fix"], atol=1e-6)


@pytest.mark.parametrize(("error", "offset", "left"), [(1.2, -1.2, 1.2), (0, 2, 0), (0, -2, 0), (5, -1, 1)])
def test_a_time_offset_is_left_to_the_estimator(error, offset, left):
    out, faults = run({"imu": lambda t: t + error}, offsets={"imu": offset})
    assert ("time_offset: -4.99" in faults["imu"]) if error == 5 else not faults
    np.testing.assert_allclose(out["imu"][1], out["imu"][0] + left, atol=0.01)


@pytest.mark.parametrize("period", [2**32 * 1e-6, 2**16 * 1e-3, 2**32 * 1e-9, 604_800])
@pytest.mark.parametrize("rates", [RATES, {"imu": 50}])
def test_a_counter_is_counted_on_past_its_wrap(period, rates):
    out, faults = run({"*": lambda t: (t - 3) % period - START / SECOND}, rates=rates)
    for name, (times, found) in out.items():
        assert "wraps" in faults[name]
        np.testing.assert_allclose(found - found[0], times - times[0], atol=1e-5)


@pytest.mark.parametrize(("unit", "size"), [("us", 1e3), ("ms", 1e6)])
@pytest.mark.parametrize("origin", [START / SECOND, 100])
def test_a_wrong_unit_shows_by_date_or_by_pace(unit, size, origin):
    out, faults = run({"*": lambda t: Fraction((t + origin) / size) - Fraction(START, SECOND)}, unit="ns")
    for name, (times, found) in out.items():
        assert f"stamp_unit: {unit}" in faults[name]
        np.testing.assert_allclose(found + START / SECOND, times + origin, atol=size * 2e-7, rtol=0)


def test_an_input_that_was_published_long_ago_is_no_fault():
    out = []
    bindings = [Binding("beacon", InputSettings(), 1, {}), Binding("range", SensorSettings(std=(1,)), 1, {})]
    clocks = Clocks(bindings, lambda *sample: out.append(sample[:2]), pytest.fail)
    clocks.add(START - 100 * SECOND, "beacon", [0.0], START)
    for stamp in range(START, START + 3 * SECOND, SECOND // 10):
        clocks.add(stamp, "range", [0.0], stamp + 1000)
    assert len(out) == 31
    assert next(stamp for stamp, name in out if name == "beacon") < START
    assert not [*clocks.faults("beacon"), *clocks.faults("range")]


@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(-(2**70), 2**70) | st.integers(-9, 9), st.integers(-2, 9))
    )
)
def test_no_sample_is_lost_or_repeated_whatever_its_stamp(messages):
    out, now = [], START
    bindings = [Binding(name, SensorSettings(std=(1,)), 1, {}) for name in "ab"]
    clocks = Clocks(bindings, lambda *sample: out.append(sample[2]), lambda *_: out.append(None))
    for number, (name, lead, step) in enumerate(messages):
        now += step * SECOND // 10
        clocks.add(now + lead * SECOND // 2, name, number, now, "ns" * (name == "a"))
    clocks.finish()
    assert len(out) == len(messages)
    assert len(set(out) - {None}) == len(out) - out.count(None)
