"""Snapshots: an estimator's state in a JSON file.

It holds the estimate by state name, which any observer of any later release can start from, the inputs' last values
and the datum. It also holds the checkpoint, field by field: the observer's record and the channels' health. Where
those fields still match, the estimator goes on exactly as if it had not stopped.

Version 3 had no delays among its lasting errors. Version 2 had other health rules, and one factor on the covariance
in place of lasting errors. Version 1 held the checkpoint as one block of bytes, with a hash of its layout. A field
that a snapshot lacks starts afresh.
"""

import base64
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from observer_nodes.compiler import cache
from observer_nodes.compiler.link import Record
from observer_nodes.errors import InputError
from observer_nodes.estimator.estimate import Estimate
from observer_nodes.estimator.lasting.memory import count_columns, first_columns
from observer_nodes.estimator.memory import NEVER, knots_of
from observer_nodes.estimator.program import Program
from observer_nodes.files import write_atomically
from observer_nodes.numerics.records import record
from observer_nodes.problem import Prior, Problem

VERSION = 4
_FORMAT = "observer_nodes snapshot"
_KNOTS_KEPT = 16
_BY_MEMBER = {"health", "lasting", "seats"}  # parts of a checkpoint that only make sense together
_OPTIONAL = "body_"  # a ground robot's rates, of which a converted robot_localization file keeps those that it sees


@dataclass(frozen=True)
class Snapshot:
    prior: Prior
    stamp: int
    origin: int
    restarts: int
    resets: int
    fields: dict[str, Any]  # of the checkpoint, by path; none if it is another observer's
    unread: bytes  # a checkpoint of version 1 in a layout that no observer has now
    knots: dict[str, list[tuple[int, list[float]]]]
    datum: tuple[float, ...]

    def restore(self, program: Program, memory: Record, head: Record) -> None:
        """Fill the memory of an estimator that has just been started from `prior`."""
        head["stamp"], head["corrected"], head["origin"] = self.stamp, self.stamp, self.origin
        leaves = dict(_leaves(_head_of(memory)))
        unmatched = {
            path.partition(".")[0]
            for path, saved in self.fields.items()
            if (leaves[path].size != saved.size if path in leaves else path.startswith("state."))
        } | (set() if self.fields else {"state"})
        if unmatched & _BY_MEMBER:
            unmatched |= _BY_MEMBER
        for path in leaves.keys() & self.fields.keys():
            if not unmatched & {"state", path.partition(".")[0]}:
                leaves[path][...] = self.fields[path].reshape(leaves[path].shape)
        if "state" not in unmatched and (widening := float(self.fields.get("health.widening", [0])[0])):
            head["lasting"]["rest"] = self.prior.covariance * widening / (1 + widening)
            head["lasting"]["has_rest"] = True
        if self.unread and program.build.upgrade:
            program.build.upgrade(head["state"], self.unread)
        memory["restarts"] = self.resets if "state" in unmatched else self.restarts
        memory["resets"], memory["floor"] = self.resets, self.stamp
        memory["lanes"]["newest"] = self.stamp
        for index, signal in enumerate(program.problem.description.inputs):
            knots = [knot for knot in self.knots.get(signal.name, []) if len(knot[1]) == signal.size]
            ring = knots_of(memory, index)
            for (stamp, values), place in zip(knots, np.ndindex(ring.shape), strict=False):
                target = ring[place]
                target["stamp"], target["values"][: signal.size] = stamp, values
            memory["lanes"][index]["knots"] = len(knots)
            memory["lanes"][index]["newest"] = knots[-1][0] if knots else NEVER


def encode(program: Program, memory: Record, head: Record, estimate: Estimate, datum: tuple[float, ...]) -> bytes:
    knots = {}
    for index, signal in enumerate(program.problem.description.inputs):
        ring, count = knots_of(memory, index), memory["lanes"][index]["knots"]
        recent = ring.flat[np.arange(max(count - _KNOTS_KEPT, 0), count) % ring.size]
        knots[signal.name] = [(int(knot["stamp"]), knot["values"][: signal.size].tolist()) for knot in recent]
    content = {
        "format": _FORMAT,
        "version": VERSION,
        "stamp": int(head["stamp"]),
        "origin": int(head["origin"]),
        "names": estimate.names,
        "state": estimate.state.tolist(),
        "covariance": None if estimate.covariance is None else estimate.covariance.tolist(),
        "resets": estimate.resets,
        "restarts": int(memory["restarts"]),
        "inputs": knots,
        "datum": datum,
        "program": _program_key(program),
        "checkpoint": {
            path: [leaf.dtype.str, base64.b64encode(leaf.tobytes()).decode()]
            for path, leaf in _leaves(_head_of(memory))
        },
    }
    return json.dumps({**content, "checksum": _checksum(content)}).encode()


def write(path: Path, content: bytes) -> None:
    try:
        write_atomically(path, content)
    except OSError as error:
        raise InputError(f"Cannot write the snapshot {path}: {error.strerror}. Choose a writable folder.") from None


def load(path: Path, program: Program) -> Snapshot:
    content = _read(path)
    names, saved = program.legend.states, content["names"]
    shared = [name for name in names if name in saved]
    if not shared or not all(name.startswith(_OPTIONAL) for name in {*saved} ^ {*names}):
        raise InputError(
            f"The snapshot {path} has the states {', '.join(saved)}, and this model {', '.join(names)}. "
            "Use the settings that it was made with, or another file."
        )
    datum, stated = tuple(content.get("datum", ())), program.problem.settings.node.datum
    if datum and stated and (*datum, 0.0)[:3] != (*stated, 0.0)[:3]:
        raise InputError(
            f"The position in the snapshot {path} counts from {list(datum)}, and node.datum is {list(stated)}. "
            "Use that datum, or another file."
        )
    places, order = ([each.index(name) for name in shared] for each in (names, saved))
    mean, covariance = program.prior.mean.copy(), program.prior.covariance.copy()
    mean[places] = np.array(content["state"])[order]
    if content["covariance"] is not None:
        covariance[places, :] = covariance[:, places] = 0.0
        covariance[np.ix_(places, places)] = np.array(content["covariance"])[np.ix_(order, order)]
    fields, unread = {}, b""
    if content["version"] == 1 and len(shared) == len(saved) == len(names):
        block = base64.b64decode(content["checkpoint"])
        fields = _fields_of_version_1(program, content["layout"], block)
        unread = b"" if fields else block
    elif content.get("program") == _program_key(program):
        stored = content["checkpoint"].items()
        fields = program.build.migrate(
            {path: np.frombuffer(base64.b64decode(text), kind) for path, (kind, text) in stored}
        )
        if content["version"] == 3:
            fields |= dict(_with_delays(program.problem, fields))
    return Snapshot(
        prior=Prior(mean, covariance, is_guess=True),
        fields=fields,
        unread=unread,
        knots=content["inputs"],
        datum=datum,
        **{key: content[key] for key in ("stamp", "origin", "restarts", "resets")},
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:  # a bag given by mistake is not read to its end
            content: Any = json.load(file) if file.peek(1).lstrip().startswith(b"{") else None
    except OSError as error:
        raise InputError(f"Cannot read the snapshot {path}: {error.strerror}.") from None
    except (ValueError, RecursionError):
        content = None
    is_ours = isinstance(content, dict) and content.get("format") == _FORMAT
    if is_ours and isinstance(content.get("version"), int) and content["version"] > VERSION:
        raise InputError(f"The snapshot {path} has version {content['version']}. Upgrade the package to read it.")
    if not is_ours or content.pop("checksum", None) != _checksum(content):
        raise InputError(f"{path} is not a snapshot, or is damaged. Move it away to start afresh.")
    return content


def _checksum(content: dict[str, Any]) -> str:
    return cache.key_of(json.dumps(content, sort_keys=True))


def _program_key(program: Program, *more: Any) -> str:
    description = program.problem.description
    channels = [signal.name for signal in (*description.inputs, *description.sensors)]
    return cache.key_of(program.observer_name, description.state_names, channels, *more)


def _head_of(memory: Record) -> Record:
    """Return the newest checkpoint as an array of one, so that even its single numbers can be written to."""
    index = (memory["cursor"] - 1) % len(memory["slots"])
    return memory["slots"]["checkpoint"][index : index + 1]


def _leaves(array: Record, prefix: str = "") -> Iterator[tuple[str, Record]]:
    for name in array.dtype.names:
        if array[name].dtype.names:
            yield from _leaves(array[name], f"{prefix}{name}.")
        else:
            yield prefix + name, array[name]


def _with_delays(problem: Problem, fields: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """Yield the fields of version 3 that go by column, with zeros for the delays at the end of each row."""
    old, new = first_columns(problem)[-1], count_columns(problem)
    by_column = re.compile(r"lasting\.(levels\..*|sensitivity|variances|information|evidence|found|tightness)")
    if np.size(fields.get("lasting.levels.count", ())) == old:
        for path in filter(by_column.fullmatch, fields):
            rows = (new - old) * (path == "lasting.information" and fields[path].size > 0)
            yield path, np.pad(fields[path].reshape(-1, old), ((0, rows), (0, new - old))).ravel()


def _fields_of_version_1(program: Program, layout: str, block: bytes) -> dict[str, Any]:
    """Return the checkpoint's fields, if it is this observer's and its record has kept its layout."""
    state = program.build.state
    names = ["course" if name == "history" else name for name in state.names or ()]

    def checkpoint(kind: np.dtype) -> np.dtype:
        stamps = dict.fromkeys(("stamp", "previous", "origin", "corrected"), np.int64)
        return record(
            state=kind, **stamps, sampled=(np.int64, program.problem.sizes.sensors), resets=int, surprise=float
        )

    released = np.dtype([(name, state[index]) for index, name in enumerate(names)], align=True)
    if layout != _program_key(program, checkpoint(released).descr):
        return {}
    return dict(_leaves(np.frombuffer(block, checkpoint(state))))
