"""Each test of a hypothesis against its stated rate of false alarms, and what follows when it fires."""

import cart
import numpy as np
import pytest
from support import SECOND, shipped

from observer_nodes import Estimator, Status
from observer_nodes.compiler.link import kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.estimator.health.faults import Fault
from observer_nodes.estimator.health.hypotheses import (
    ALARM,
    course_record,
    extend_course,
    fault_evidence,
    growth_evidence,
)
from observer_nodes.numerics.records import allocate
from observer_nodes.numerics.statistics import DECISIVE, FALSE_ALARM

ANCHORS = np.array([[-8.0, -8.0, 2.5], [8.0, -8.0, 0.3], [8.0, 8.0, 2.5], [-8.0, 8.0, 0.3]])
tag_tests = [pytest.mark.long, pytest.mark.xdist_group("uwb_tag")]


def delays(scores, allowed=1.0):
    """Run the CUSUM afresh after each alarm, and return the numbers of samples that they took."""
    evidence, last, alarms = 0.0, 1.0, [0]
    for index, score in enumerate(scores.tolist(), 1):
        evidence = max(evidence + fault_evidence(score**2 > ALARM, score * np.sign(last), allowed, np.inf), 0.0)
        last = score
        if evidence >= DECISIVE:
            evidence, alarms = 0.0, [*alarms, index]
    return np.diff(alarms)


@pytest.mark.parametrize("outliers", [0.0, 0.02])
def test_a_healthy_sensor_is_accused_less_often_than_stated(outliers):
    random = np.random.default_rng(0)
    scores = random.normal(size=100_000) * np.where(random.random(100_000) < outliers, 30, 1)
    assert len(delays(scores)) <= FALSE_ALARM * len(scores)


def test_an_error_that_lasts_and_is_allowed_for_is_no_evidence():
    random = np.random.default_rng(1)
    lasting = np.repeat(random.normal(size=1000), 100) * np.sqrt(3)
    scores = (lasting + random.normal(size=100_000)) / 2
    assert len(delays(scores, allowed=4.0)) <= FALSE_ALARM * len(scores) < len(delays(scores))


def test_an_offset_of_three_deviations_is_found_in_a_few_samples():
    assert delays(3 + np.random.default_rng(2).normal(size=2000)).mean() < 5


@kernel
def _growths(courses, samples, residuals, variance, found):
    course, sample = courses[0], samples[0]
    for run in range(len(residuals)):
        course.length = 0
        for index in range(residuals.shape[1]):
            sample.t = index + 1.0
            extend_course(course, sample, 1.0, residuals[run, index], variance, 1)
            found[run] = max(found[run], growth_evidence(course))


def growths(residuals):
    """Return the most evidence of growth that each row has given."""
    samples = allocate(cart.problem().sizes.sample)
    samples["R"], samples["alarm"] = 1.0, ALARM
    arguments = [
        allocate(course_record(1)),
        samples,
        residuals[:, :, None].copy(),
        np.ones(1),
        np.zeros(len(residuals)),
    ]
    compile_kernel(_growths, {"M": 1}, arguments, "a test")(*arguments)
    return arguments[-1]


def test_a_step_passes_for_growth_less_often_than_stated_and_a_ramp_always_does():
    random = np.random.default_rng(3)
    noise, sizes = random.normal(size=(20_000, 20)), random.uniform(4, 50, (20_000, 1))
    assert np.mean(growths(sizes + noise) >= DECISIVE) <= FALSE_ALARM
    assert np.mean(growths(sizes * np.arange(1, 21) + noise) >= DECISIVE) > 0.99


def follow(places, errors):
    which, stamps = np.arange(len(places)) % 4, np.arange(len(places)) * SECOND // 40
    values = np.column_stack([np.linalg.norm(places - ANCHORS[which], axis=1) + errors, ANCHORS[which]])
    return Estimator(shipped("uwb_tag")).add_batch(stamps, which, values)


def circle(seconds):
    t = np.arange(40 * seconds) / 40
    return t, np.column_stack([3 * np.cos(t / 8), 3 * np.sin(t / 8), np.ones_like(t)])


@tag_tests[0]
@tag_tests[1]
def test_the_vote_sets_a_healthy_anchor_aside_less_often_than_stated():
    t, places = circle(2000)
    rows = follow(places, np.random.default_rng(4).normal(0, 0.1, len(t)))
    assert np.mean(rows["faults"] & Fault.SET_ASIDE != 0) <= FALSE_ALARM


@tag_tests[0]
@tag_tests[1]
def test_a_tag_that_is_carried_to_its_mirror_image_is_found_again():
    t, places = circle(80)
    normal = np.cross(ANCHORS[1] - ANCHORS[0], ANCHORS[2] - ANCHORS[0])
    normal /= np.linalg.norm(normal)
    places[t >= 30] -= 2 * np.outer((places[t >= 30] - ANCHORS[0]) @ normal, normal)
    rows = follow(places, np.random.default_rng(5).normal(0, 0.08, len(t)))
    errors = np.linalg.norm(rows["x"][:, :3] - places, axis=1)
    assert errors[np.searchsorted(t, 30.2)] > 2 and errors[t > 45].max() < 1
    assert not np.any((rows["status"] == Status.TRACKING) & (errors > 2) & (t > 32))
