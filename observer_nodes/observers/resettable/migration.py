"""Read the observer's record from the snapshots of earlier releases."""

from typing import Any

import numpy as np

from observer_nodes.compiler.link import Record
from observer_nodes.numerics.records import record
from observer_nodes.observers.resettable.decision import PROVISIONAL, SETTLED

# What version 2 kept for its own rules of a reset, and no decision reads now
_DROPPED = {
    *(f"state.{name}" for name in ("surprised", "is_challenged", "is_vouched_for", "source.surprises", "bank.age")),
    *(f"state.source.proposal.{name}" for name in ("beats_filter", "is_clear")),
    *(f"state.source.window.entries.{name}" for name in ("is_abrupt", "is_gross")),
}


def upgrade(state: Record, saved: bytes) -> None:
    """Keep the standing from a snapshot of version 1, whose record began with these fields and held a window."""
    n = len(state["x"])
    leading = record(x=(float, n), P=(float, n, n), spread=(float, n, n), status=int, settled=bool)
    if len(saved) > 4 * leading.itemsize:
        old = np.frombuffer(saved, leading, 1)[0]
        if np.array_equal(old["x"], state["x"]) and np.allclose(old["P"] + old["spread"], state["P"], 1e-9, 0):
            state["P"], state["spread"], state["status"] = old["P"], old["spread"], old["status"]
            state["standing"] = SETTLED if old["settled"] else PROVISIONAL
            state["guessed"] = False


def migrate(saved: dict[str, Any]) -> dict[str, Any]:
    """Return a snapshot's fields in today's layout. Version 2 had the headings in a bank of their own.

    It kept no challenger, so one is admitted again at the search's next round.
    """
    fields = {path: value for path, value in saved.items() if path not in _DROPPED}
    for path in [path for path in fields if path.startswith("state.bank.")]:
        value, name, is_running = fields.pop(path), path.rpartition(".")[2], saved["state.bank.is_running"][0]
        if path.startswith("state.bank.members."):
            value = value * is_running if name == "is_alive" else value
            fields[f"state.trials.{name}"] = np.concatenate([saved[f"state.trials.{name}"], value])
        elif name == "spread":
            fields["state.spread"] = saved["state.spread"] + value * is_running
        else:
            fields[f"state.compass.{name}"] = value
    return fields
