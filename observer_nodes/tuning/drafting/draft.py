"""Settings in the making, with the comments that explain them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from observer_nodes.messages.fields import EVERY
from observer_nodes.tuning.drafting.survey import Survey

CAUTION = 3.0  # on the noise from sample to sample, which misses slow errors. Too large a std is the safer fault.
_LEAST_STD = 0.01


@dataclass
class Draft:
    job: str
    values: dict[str, Any]
    comments: dict[str, str] = field(default_factory=dict)
    topics: list[str] = field(default_factory=list)  # that it reads
    left_out: dict[str, str] = field(default_factory=dict)  # why, by topic

    def bind(self, section: str, survey: Survey, paths: Sequence[str], name: str = "", **settings: Any) -> str:
        """Add a channel, by default named after its topic, and return that name."""
        stem = re.sub(r"[^a-z0-9]+", "_", survey.topic.lower()).strip("_")
        name = name or (stem if stem[:1].isalpha() else f"topic_{stem}")
        while f"inputs.{name}" in self.comments or f"sensors.{name}" in self.comments:
            name += "_"
        topic = survey.topic.lstrip("/")  # so that the node's namespace applies
        channel = {"topic": topic, **({"type": survey.type} if survey.type else {}), "fields": list(paths)}
        if not paths:  # the type's usual ones
            del channel["fields"]
        self.values.setdefault(section, {})[name] = channel | survey.timing | settings
        if survey.is_px4:  # whose fields follow from the measurement
            self.values[section][name]["type"] = survey.type
        self.comments[f"{section}.{name}"] = f"{survey.count} messages at {survey.rate:.3g} Hz"
        self.comments[f"{section}.{name}.stamp"] = "taken for the time; if there is none, give a `period` instead"
        self.topics.append(survey.topic)
        return name

    def sense(
        self, survey: Survey, paths: Sequence[str], least: float = _LEAST_STD, name: str = "", **measurement: Any
    ) -> dict[str, Any]:
        """Add a sensor, and return its settings."""
        noises = [survey.signals[path].noise for path in paths]
        std = [float(f"{max(least, CAUTION * noise):.2g}") for noise in noises]
        name = self.bind(
            "sensors", survey, paths, name, measurement=measurement, std=std if len(std) > 1 else std[0]
        )
        seen = ", ".join(f"{noise:.2g}" for noise in noises)
        self.comments[f"sensors.{name}.std"] = (
            f"from sample to sample it is {seen}; this allows for slow errors too"
        )
        sensor: dict[str, Any] = self.values["sensors"][name]
        if survey.source and (EVERY in paths[0] or EVERY not in survey.source):
            sensor["source"] = survey.source
            self.comments[f"sensors.{name}.source"] = (
                f"{len(survey.members)} ids, each with its own errors and health"
            )
        if list(paths) == [survey.range_path]:
            sensor["learn_noise"] = True
            self.comments[f"sensors.{name}.learn_noise"] = "since reflections make some ranges too long"
        return sensor

    def sense_one(
        self, survey: Survey, paths: Sequence[str], least: float = _LEAST_STD, **measurement: Any
    ) -> None:
        """The same for a model of one thing. Of a topic with several, it reads the one that is heard most often."""
        sensor = self.sense(survey, paths, least, **measurement)
        if source := sensor.pop("source", ""):
            sensor["select"] = {"field": source, "value": survey.members[0]}

    def sense_landmarks(
        self, survey: Survey, places: Mapping[str, list[float]], least: float = _LEAST_STD, **measurement: Any
    ) -> None:
        """The same for ranges on one topic to anchors at `places`."""
        sensor = self.sense(survey, [survey.range_path], least, type="range", **measurement)
        sensor["landmarks"] = {"id": sensor.pop("source"), "positions": dict(places)}

    def sense_fix(self, survey: Survey, dimensions: int) -> None:
        std, kind = [1.5, 1.5, 3.0][:dimensions], "sensor_msgs/msg/NavSatFix"
        self.bind("sensors", survey, (), "gnss", type=kind, std=std, use_covariance=survey.has_covariance)
        self.comments["sensors.gnss.std"] = "where a message gives no covariance"
