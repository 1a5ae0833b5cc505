"""Named values as one record, which a kernel can take as a single argument."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from observer_nodes.compiler.link import Record
from observer_nodes.numerics.records import record


def pack(values: Mapping[str, Any]) -> Record:
    """Return a record with a field for each number, array or record."""
    arrays = {name: np.asarray(value) for name, value in values.items()}
    layout = record(**{name: (a.dtype, *a.shape) if a.shape else a.dtype for name, a in arrays.items()})
    packed = np.zeros((), layout)
    for name, array in arrays.items():
        if array.size:
            packed[name] = array
    return packed
