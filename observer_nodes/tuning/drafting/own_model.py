"""Draft settings for a model that the user names: find each of its inputs and measurements in a recording."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import sympy as sp

from observer_nodes.errors import InputError, suggest
from observer_nodes.messages.fields import default_fields
from observer_nodes.problem.loader import load_model
from observer_nodes.settings import Settings
from observer_nodes.settings.schema import EstimatorSettings
from observer_nodes.symbolic.measurement import Fields
from observer_nodes.tuning.drafting.draft import Draft
from observer_nodes.tuning.drafting.jobs import is_truth, least_std
from observer_nodes.tuning.drafting.survey import Survey

_Source = tuple[Survey, list[str]]
_WINDOW_SAMPLES = 20  # for each state
_COAST_SAMPLES, _LOST_SAMPLES = 4, 20


def draft_model(reference: str, surveys: Sequence[Survey], given: Mapping[str, str]) -> Draft:
    """`given` has `TOPIC` or `TOPIC:FIELD,...` by channel. Any other is looked for by its name."""
    model = load_model(Settings.from_values({"model.type": reference}, Path()))
    shapes = {name: (len(signal.symbols), signal.fields) for name, signal in model._inputs.items()}
    shapes |= {name: (len(each.values), each.fields) for name, each in model._measurements.items()}
    if not model._measurements:
        raise InputError(f"--model {reference} declares no measurement. Add one, or leave --model out.")
    if unknown := [name for name in given if name not in shapes]:
        raise InputError(f"--bind: the model has no channel '{unknown[0]}'. {suggest(unknown[0], shapes)}")
    surveys = [survey for survey in surveys if survey.signals]

    def source(name: str) -> _Source | None:
        if name in given:
            return _named(name, given[name], surveys, *shapes[name])
        return _likeliest(name, [survey for survey in surveys if not is_truth(survey)], *shapes[name])

    sensors = {name: found for name in model._measurements if (found := source(name))}
    if not sensors:
        raise _not_found(next(iter(model._measurements)))
    result = Draft(f"the model '{model.name}'", {"model": {"type": reference}, "observer": {"type": "resettable"}})
    beside: dict[str, dict[str, list[str]]] = {name: {} for name in sensors}  # inputs in a sensor's own messages
    for name, signal in model._inputs.items():
        readers = [each for each in sensors if sp.Matrix(model._measurements[each].values).has(*signal.symbols)]
        drives = sp.Matrix(list(model._rates.values())).has(*signal.symbols)
        if not (readers or drives):
            continue
        if not (found := source(name)):
            raise _not_found(name)
        if found[0].source and not drives and all(sensors[each][0] is found[0] for each in readers):
            for each in readers:  # it differs from member to member, as an anchor's position does
                beside[each][name] = found[1]
        else:
            result.bind("inputs", *found, name)
    for name, (survey, paths) in sensors.items():
        result.sense(survey, paths, least_std(survey, paths), name, type=name, **beside[name])
    _pace(result, len(model._states), sum(survey.rate for survey, _ in sensors.values()))
    return result


def _named(name: str, text: str, surveys: Sequence[Survey], size: int, usual: Fields) -> _Source:
    topics = {survey.topic.strip("/"): survey for survey in surveys}
    topic, _, listed = text.rpartition(":") if text.strip("/") not in topics and ":" in text else (text, "", "")
    if not (survey := topics.get(topic.strip("/"))):
        raise InputError(f"--bind {name}={text}: no such topic with numbers. {suggest(topic, topics)}")
    paths = [path.strip() for path in listed.split(",") if path.strip()] or _whole(survey, size, usual)
    if len(paths) != size or not set(paths) <= survey.signals.keys():
        raise InputError(
            f"--bind {name}={text}: give {size} field(s) after a colon. It has: {', '.join(survey.signals)}."
        )
    return survey, paths


def _likeliest(name: str, surveys: Sequence[Survey], size: int, usual: Fields) -> _Source | None:
    """A field of that name wins over a topic of that name. Two that are as good are for the user to decide."""
    by_field = [(s, [path]) for s in surveys for path in s.signals if size == 1 and _words(name) <= _words(path)]
    by_topic = [
        (s, paths) for s in surveys if _words(name) <= _words(s.topic) and (paths := _whole(s, size, usual))
    ]
    found = by_field or by_topic
    if len(found) > 1:
        choices = " or ".join(f"--bind {name}={survey.topic}:{','.join(paths)}" for survey, paths in found[:4])
        raise InputError(f"Several places could hold '{name}'. Choose with {choices}.")
    return found[0] if found else None


def _whole(survey: Survey, size: int, usual: Fields) -> list[str]:
    """Return the fields that a topic as a whole stands for, if that is clear."""
    varying = [path for path, signal in survey.signals.items() if signal.varies]
    choices = usual.get(survey.type), default_fields(survey.type, size), varying, list(survey.signals)
    return next((list(c) for c in choices if c and len(c) == size and set(c) <= survey.signals.keys()), [])


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def _not_found(name: str) -> InputError:
    return InputError(
        f"No topic or field that holds numbers is named like '{name}'. Place it with --bind {name}=TOPIC:FIELD."
    )


def _pace(result: Draft, states: int, rate: float) -> None:
    """The defaults suit a robot's sensors, and would take a slow plant's for silent or blind."""
    samples = {
        "excitation_window": _WINDOW_SAMPLES * states,
        "coast_after": _COAST_SAMPLES,
        "coast_limit": _LOST_SAMPLES,
    }
    for key, count in samples.items():
        if getattr(EstimatorSettings, key) < count / rate <= 1e6:
            result.values.setdefault("estimator", {})[key] = float(f"{count / rate:.2g}")
            result.comments[f"estimator.{key}"] = f"{count} samples"
