"""A topic that holds the true state."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from observer_nodes.errors import InputError, suggest
from observer_nodes.logs.log import Log
from observer_nodes.logs.samples import SampleStream, common_period
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EULER_ANGLES, LOCAL_AXES, VECTOR_PREFIXES, orientation_fields
from observer_nodes.messages.frames.derived import quaternion_parts
from observer_nodes.messages.px4 import px4_fields
from observer_nodes.numerics import rotations
from observer_nodes.settings import Settings
from observer_nodes.settings.channels import ChannelSettings
from observer_nodes.symbolic.description import POSITION, Description

_LONGEST_GAP = 10  # times the usual one. Across a longer gap a straight line is no truth.


@dataclass(frozen=True)
class Truth:
    topic: str
    states: tuple[str, ...]
    stamps: NDArray[np.int64]  # ascending
    values: NDArray[np.float64]  # a column for each of `states`. Angles are unwrapped.
    longest_gap: float  # nanoseconds
    rotations: Sequence[list[int]] = ()  # the three columns of each

    @classmethod
    def of(
        cls,
        description: Description,
        states: tuple[str, ...],
        stamps: NDArray[np.int64],
        values: NDArray[np.float64],
        longest_gap: float = np.inf,
        topic: str = "",
    ) -> "Truth":
        """A truth whose angles and rotations go the short way round from each row to the next."""
        is_angle = [description.states[description.state_names.index(state)].angle for state in states]
        triples = [description.state_names[first : first + 3] for first in description.rotations]
        whole = [[states.index(angle) for angle in triple] for triple in triples if {*triple} <= {*states}]
        return cls(topic, states, stamps, np.where(is_angle, np.unwrap(values, axis=0), values), longest_gap, whole)

    def at(self, stamps: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return the truth at these stamps, or NaN where it is not known. A single message holds for all time."""
        if len(self.stamps) == 1:
            return np.repeat(self.values, len(stamps), axis=0)
        after = np.clip(np.searchsorted(self.stamps, stamps), 1, len(self.stamps) - 1)
        gap = self.stamps[after] - self.stamps[after - 1]
        part = (stamps - self.stamps[after - 1]) / gap
        known = (part == 0) | (part == 1) | ((part > 0) & (part < 1) & (gap <= self.longest_gap))
        values = self.values[after - 1] + part[:, None] * (self.values[after] - self.values[after - 1])
        for columns in self.rotations:
            start, end = self.values[after - 1][:, columns], self.values[after][:, columns]
            values[:, columns] = rotations.turned(start, part[:, None] * rotations.turns_between(start, end))
        return np.where(known[:, None], values, np.nan)


def read_truth(
    log: Log,
    topic: str,
    description: Description,
    fields: Sequence[str] = (),
    remaps: Mapping[str, str] | None = None,
    context: Settings | None = None,
    others: Sequence[Binding] = (),
) -> Truth:
    """Read the true states. Each of `fields` is a state's name, or `state=path`.

    By default they are the position, or else the rotation, or else every state that the topic has by name. With
    the estimator's settings as `context`, a position is in the node's frame wherever TF can put it there.
    A place on the Earth counts from the same datum as the fixes among `others`.
    """
    name = log.find(topic, remaps, "the truth")
    log.expect(name, period=common_period(context))
    paths = _paths(log, name, description, fields)
    settings = ChannelSettings(topic=name, fields=tuple(paths.values()), frame_id="*")
    binding = Binding("truth", settings, len(paths), {}, context=context)
    stream = SampleStream(log, [binding], quiet=True)
    if others and not stream.frames.plane and {*LOCAL_AXES} & {*paths.values()}:
        fixes = SampleStream(log, others, remaps, quiet=True)
        stream.frames.plane = next((fixes.frames.plane for _ in fixes.chunks() if fixes.frames.plane), None)
    stamps, _, values = stream.read_all()
    finite = np.isfinite(values).all(axis=1)
    stamps, first = np.unique(stamps[finite], return_index=True)
    values = values[finite][first]
    if not len(stamps):
        raise InputError(f"{log.path}: the truth '{name}' has no message with finite {', '.join(paths.values())}.")
    usual_gap = float(np.median(np.diff(stamps))) if len(stamps) > 1 else 0.0
    return Truth.of(description, tuple(paths), stamps, values, _LONGEST_GAP * usual_gap, name)


def usual_truth_paths(log: Log, topic: str, description: Description, states: Sequence[str] = ()) -> dict[str, str]:
    """Return where a topic has these states by name, or else those that a truth is by default."""
    source, joints = log.source(topic), log.element_names(topic)

    is_on_earth = source.locate("latitude") or "latitude" in px4_fields(source.locate, "")

    def usual_path(state: str) -> str:
        if state in POSITION and is_on_earth and (source.locate("ref_lat") or not source.locate("x")):
            return LOCAL_AXES[POSITION.index(state)]
        paths = [prefix + state for prefix in (VECTOR_PREFIXES if state in POSITION else [""])]
        paths = paths if state.isascii() and state[:1].isalpha() else []
        found = next(filter(source.locate, paths + [f"position[{state}]"] * (state in joints)), "")
        owners = (angles[0].removesuffix("roll") for angles in orientation_fields().values())
        turns = (owner + state for owner in owners if quaternion_parts(owner.rstrip("."), source.locate))
        return found or (next(turns, "") if state in EULER_ANGLES else "")

    return {state: path for state in states or _default_states(description) if (path := usual_path(state))}


def _default_states(description: Description) -> Sequence[str]:
    position = [description.state_names[index] for index in description.position]
    return position or (EULER_ANGLES if description.has_pose else description.state_names)


def _paths(log: Log, topic: str, description: Description, fields: Sequence[str]) -> dict[str, str]:
    names = description.state_names
    given = {state.strip(): path.strip() for state, _, path in (field.partition("=") for field in fields)}
    if unknown := [state for state in given if state not in names]:
        raise InputError(f"--truth-fields: the model has no state '{unknown[0]}'. {suggest(unknown[0], names)}")
    usual = usual_truth_paths(log, topic, description, list(given))
    paths = {state: path or usual.get(state, "") for state, path in given.items()} or usual
    if not paths or not all(paths.values()):
        state = next(state for state in given or _default_states(description) if not paths.get(state))
        raise InputError(
            f"{log.path}: the truth '{topic}' has no usual field for the state {state}. "
            f"It has: {', '.join(log.numbers(topic))}. Name one with --truth-fields {state}=FIELD."
        )
    return paths
