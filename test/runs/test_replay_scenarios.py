"""Every shipped scenario's observer gives in replay what it gives as a library, to the last bit."""

import csv

import numpy as np
import pytest
from log_files import EXAMPLES, START
from support import SCENARIOS, feed, shipped, simulated_samples

import observer_nodes
from observer_nodes.problem import Problem


@pytest.mark.parametrize("name", SCENARIOS)
def test_replay_gives_the_librarys_estimates(tmp_path, name):
    settings = shipped(name)
    problem = Problem(settings)
    bindings = {binding.channel: binding for binding in problem.topic_bindings()}
    changes = {f"{binding.key}.topic": channel for channel, binding in bindings.items()}
    settings = settings.updated(changes)
    samples = [sample._replace(stamp=START + sample.stamp) for sample in simulated_samples(settings, steps=200)]

    for channel, binding in bindings.items():
        paths = binding.paths()
        with (tmp_path / f"{channel}.csv").open("w", newline="") as file:
            csv.writer(file).writerow(["%time", binding.settings.stamp or "stamp", *paths])
            csv.writer(file).writerows(
                [arrival, sample.stamp, *map(float, sample.values[: len(paths)])]
                for arrival, sample in enumerate(samples, START)
                if sample.channel == channel
            )
    summary = observer_nodes.replay(settings, tmp_path, tmp_path / "out")

    library = observer_nodes.Estimator(settings)
    estimates = feed(library, samples)
    with (tmp_path / "out" / "estimates.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(estimates) > 10
    for row, estimate in zip(rows, estimates, strict=True):
        assert int(row["stamp"].replace(".", "")) == estimate.stamp
        assert (row["status"], row["outcome"]) == (estimate.status.name.lower(), estimate.outcome.name.lower())
        assert (row["sensor"], int(row["resets"])) == (estimate.sensor, estimate.resets)
        numbers = {**dict(zip(estimate.names, estimate.state, strict=True)), **estimate.extras}
        numbers |= {
            "excitation": estimate.excitation,
            "poorly_excited": estimate.poorly_excited,
            "nis": estimate.nis,
        }
        numbers["innovation" if "innovation" in row else "innovation_0"] = estimate.innovation[0]
        if estimate.covariance is not None:
            numbers[f"std_{estimate.names[-1]}"] = np.sqrt(estimate.covariance[-1, -1])
        assert {key: float(row[key]) for key in numbers} == numbers
    assert {key: channel["used"] for key, channel in summary["channels"].items()} == {
        channel: library.counts[channel]["used"] for channel in bindings
    }


@pytest.mark.xdist_group("van_der_pol")
def test_a_recording_too_slow_for_the_forgetting_rate_gets_a_warning():
    summary = observer_nodes.replay(shipped("van_der_pol"), EXAMPLES / "eight", remap={"squared_range": "range"})
    assert any("forgetting_rate = 20 is too large for the sample rate" in text for text in summary["warnings"])
