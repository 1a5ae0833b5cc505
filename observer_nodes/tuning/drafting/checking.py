"""Check a draft's messages against physics, and put the mends into it."""

import contextlib
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from observer_nodes.causes.cause import Cause
from observer_nodes.errors import InputError
from observer_nodes.logs import Log, SampleStream
from observer_nodes.problem import Problem
from observer_nodes.settings import Settings
from observer_nodes.tuning.drafting.draft import Draft
from observer_nodes.tuning.drafting.survey import Signal, Survey

_MOST_CHUNKS = 16  # of 4096 messages: five minutes of a fast IMU, by when most robots have moved


def checked_draft(
    log: Log, surveys: Sequence[Survey], make: Callable[[Sequence[Survey]], Draft]
) -> tuple[Draft, Problem, list[Cause]]:
    """Return the draft, its problem with the mends, and their causes."""
    draft = make(surveys)
    problem = Problem(Settings.from_values(draft.values))
    causes = _causes(log, problem)
    if mends := {key: value for cause in causes for key, value in cause.settings.items()}:
        # The noise was measured in the wrong unit, so what follows from it is drafted again.
        stream = SampleStream(log, Problem(problem.settings.updated(mends)).topic_bindings())
        factors: dict[str, dict[str, float]] = {}
        for reader in stream.readers:
            factors.setdefault(reader.binding.topic, {}).update(reader.scaling.factors)
        draft = make([_rescaled(each, factors.get(each.topic, {})) for each in surveys])
        draft.comments |= {key: cause.finding for cause in causes for key in cause.settings}
        problem = Problem(Settings.from_values(draft.values).updated(mends))
    return draft, problem, causes


def _causes(log: Log, problem: Problem) -> list[Cause]:
    stream = SampleStream(log, problem.topic_bindings(), quiet=True)
    stream.check_messages(problem)
    with contextlib.suppress(InputError):  # which `replay` reports, and the draft may be the way to mend
        for _ in itertools.islice(stream.chunks(), _MOST_CHUNKS if stream.is_checking else 0):
            if not stream.is_checking:
                break
    return stream.causes


def _rescaled(survey: Survey, factors: Mapping[str, float]) -> Survey:
    def scale(signals: Mapping[str, Signal]) -> dict[str, Signal]:
        return {path: replace(each, noise=each.noise * abs(factors.get(path, 1))) for path, each in signals.items()}

    return replace(survey, signals=scale(survey.signals), standard=scale(survey.standard))
