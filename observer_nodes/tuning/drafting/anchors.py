"""The ranges in a recording whose anchors have a known place."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from observer_nodes.messages.members import id_text
from observer_nodes.tuning.drafting.draft import Draft
from observer_nodes.tuning.drafting.survey import Survey

Places = Mapping[str, list[float]]  # of anchors, by the id in each range's message, or else at the end of its topic
ORBIT = 1e6  # m. A longer range is to a satellite, and includes the error of the receiver's clock.
_LEAST_STD = 0.15  # m, for a radio on a vehicle, whose body is in the way


def anchored(surveys: Sequence[Survey], places: Places) -> list[Survey]:
    ranges = [each for each in surveys if each.range_path and each.signals[each.range_path].median < ORBIT]
    return [each for each in ranges if each.position or each.ranges_to(places) or _place(each, places)]


def sense_anchors(
    result: Draft, surveys: Sequence[Survey], places: Places, dimensions: int, **options: Any
) -> None:
    for survey in anchored(surveys, places):
        if survey.ranges_to(places):
            chosen = {name: place[:dimensions] for name, place in places.items()}
            result.sense_landmarks(survey, chosen, _LEAST_STD, **options)
            continue
        place: list[Any] = _place(survey, places) or [*survey.position, "zero"][:3]
        height = survey.signals[place[2]].median if place[2] in survey.signals else place[2]
        own: dict[str, Any] = (
            {"height": round(height, 3)} if dimensions == 2 and height != "zero" and height else {}
        )
        result.sense(
            survey, [survey.range_path], _LEAST_STD, type="range", origin=place[:dimensions], **own, **options
        )


def _place(survey: Survey, places: Places) -> list[float] | None:
    number = re.search(r"\d+$", survey.topic)
    return places.get(id_text(number[0])) if number and not survey.source else None
