"""Members: the anchors, satellites or landmarks that share one channel, each with its own errors and health.

A sensor is its own member, under its own index. One with a `source` or with `landmarks` also has a table of
members, after all the sensors. A newcomer to a full table takes the place of the member that has been silent for
longest.
"""

from collections.abc import Mapping

import numpy as np

from observer_nodes.compiler.link import Record, constant, inline, kernel
from observer_nodes.numerics.model import SENSORS
from observer_nodes.numerics.records import record
from observer_nodes.problem import Problem
from observer_nodes.settings.channels import LANDMARK

TABLE_VALUES = 64  # of one channel's members: the satellites of four constellations, or 32 bearings with ranges
KEY = len(LANDMARK)  # values that tell members apart: an id, or a landmark's position
NAMED = 4  # faulty members in one estimate; more would not fit a sentence
MEMBERS: int = constant("MEMBERS")
HAS_MEMBERS: bool = constant(lambda sizes: sizes["MEMBERS"] > sizes["SENSORS"])

Key = tuple[float, ...]
SEAT = record(key=(float, KEY), turn=int)  # the turn at which it was last heard, or 0 for an empty place
SUSPECT = record(sensor=int, faults=int, key=(float, KEY))


def key_places(problem: Problem, sensor: int, width: int) -> list[int]:
    """Return where a sensor's messages, of `width` values, say which member they are of. It is empty for none."""
    described = problem.description.sensors[sensor]
    if problem.settings.sensors[described.name].source:
        return [width - 1]
    return [described.size + described.given_fields.index(path) for path in _landmark_fields(problem, sensor)]


def owners(problem: Problem) -> list[int]:
    """Return the sensor of each member."""
    sensors = problem.description.sensors
    tables = [index for index in range(len(sensors)) if key_places(problem, index, 1)]
    return [*range(len(sensors)), *(index for index in tables for _ in range(TABLE_VALUES // sensors[index].size))]


def landmark_names(problem: Problem) -> Mapping[tuple[int, Key], str]:
    """Return the id of each landmark, by its sensor and its key."""
    found = {}
    for sensor, described in enumerate(problem.description.sensors):
        axes = [LANDMARK.index(path) for path in _landmark_fields(problem, sensor)]
        chosen = problem.settings.sensors[described.name]
        for name, place in {} if chosen.source else chosen.landmarks.positions.items():
            found[sensor, tuple(np.pad(np.take([*place, 0.0], axes), (0, KEY - len(axes))).tolist())] = name
    return found


def _landmark_fields(problem: Problem, sensor: int) -> list[str]:
    described = problem.description.sensors[sensor]
    has_table = problem.settings.sensors[described.name].landmarks.id
    return [path for path in LANDMARK if has_table and path in described.given_fields]


@inline
def is_table(configuration: Record, member: int) -> bool:
    """Whether it is a sensor that only speaks through the members of its table."""
    return HAS_MEMBERS and member < SENSORS and configuration.sensors[member].members > 0


@inline
def are_peers(configuration: Record, member: int, other: int) -> bool:
    is_alike = configuration.sensors[configuration.owners[member]].peers[configuration.owners[other]]
    return is_alike != 0 and other != member and not is_table(configuration, other)


@kernel
def take_seat(settings: Record, message: Record, checkpoint: Record) -> tuple[int, bool]:
    """Return the member that a message is of, and whether it is new in that place."""
    chosen, is_new = settings.first_member, True
    for member in range(settings.first_member, settings.first_member + settings.members):
        seat = checkpoint.seats[member]
        is_same = seat.turn > 0
        for i in range(settings.key_size):
            is_same &= seat.key[i] == message.values[settings.key_places[i]]
        if is_same or (is_new and seat.turn < checkpoint.seats[chosen].turn):
            chosen, is_new = member, not is_same
    checkpoint.turns += 1
    checkpoint.seats[chosen].turn = checkpoint.turns
    for i in range(settings.key_size):
        checkpoint.seats[chosen].key[i] = message.values[settings.key_places[i]]
    return chosen, is_new
