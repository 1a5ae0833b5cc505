"""The columns of `ros2 topic echo --csv`, which writes no header: a message's fields, in the order of its type."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rosbags.interfaces import Nodetype

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.definitions import MessageType, candidate_types
from observer_nodes.logs.bags.streams import Stream

_COMMON = (  # each with a number of columns that no other common type has
    "sensor_msgs/msg/Imu",
    "sensor_msgs/msg/NavSatFix",
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/TwistWithCovarianceStamped",
)


def echo_columns(cells: Sequence[str], message_type: str, path: Path) -> list[str]:
    """Return the names of a row's cells, or none. Without a type, only a common one is recognised."""
    is_stamped = len(cells) > 3 and cells[0].isdecimal() and cells[1].isdecimal() and not _is_number(cells[2])
    for name in [message_type] if message_type else _COMMON * is_stamped:
        for kind in candidate_types(Stream(path.stem, name, "", "cdr", 0), path.parent):
            for length in range(1, len(cells) + 1):  # which all lists that are not empty must share
                with contextlib.suppress(IndexError):
                    columns: list[str] = []
                    _name_cells(kind, (Nodetype.NAME, name), "", cells, length, columns)
                    if not any(cells[len(columns) :]):
                        return columns
    if message_type:
        raise InputError(
            f"{path} has no header, and its {len(cells)} columns are not those of a {message_type}. "
            "Correct the channel's `type`, or add a first row that names the columns."
        )
    return []


def _name_cells(
    kind: MessageType, field: Any, path: str, cells: Sequence[str], length: int, columns: list[str]
) -> None:
    """An empty list leaves one blank cell, or none where it opens a nested message."""
    node, detail = field
    if node == Nodetype.NAME:
        start = len(columns)
        for name, inner in kind.fields_of(detail):
            is_opening = len(columns) == start and inner[0] == Nodetype.SEQUENCE and inner[1][0][0] == Nodetype.NAME
            if not (is_opening and name == "dim" and _is_number(cells[start])):
                _name_cells(kind, inner, f"{path}.{name}".lstrip("."), cells, length, columns)
    elif node == Nodetype.SEQUENCE and not cells[len(columns)]:
        columns.append("")
    elif node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
        for index in range(detail[1] if node == Nodetype.ARRAY else length):
            _name_cells(kind, detail[0], f"{path}[{index}]", cells, length, columns)
    elif len(columns) < len(cells):
        columns.append(path)
    else:
        raise IndexError(path)


def _is_number(cell: str) -> bool:
    return cell.lstrip("-")[:1].isdecimal()
