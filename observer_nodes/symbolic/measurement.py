"""The class in which users write what a sensor reads."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError
from observer_nodes.messages.fields import orientation_fields
from observer_nodes.symbolic.arguments import as_expression, as_flags, as_number
from observer_nodes.symbolic.geometry import output_symbols
from observer_nodes.symbolic.rotations import angles_of, is_rotation

Fields = Mapping[str, Sequence[str]]


class Measurement:
    """What a sensor reads: an expression, or several, in the model's states, inputs and parameters.

    `angles` lists the indices of the values that are angles. `fields` gives default field paths by
    message type, so that settings need not. `delta(predicted, measured)` replaces the squared difference
    as the cost that the observer `riemannian` descends. It gets two symbols, or two columns of them.

    A 3 × 3 matrix among the values is a rotation. It is read as roll, pitch and yaw, and compared as a rotation.

    `assumed` marks what is only mostly true, such as that wheels do not slip. It gives the seconds for which an
    error lasts: the samples in that time count as one. Those that contradict the estimate are left out. With
    `when`, it is assumed only of messages in which that field is true.
    """

    def __init__(
        self,
        values: Any,
        *,
        angles: Sequence[int] = (),
        fields: Fields | None = None,
        delta: Callable[[Any, Any], Any] | None = None,
        assumed: float = 0.0,
        when: str = "",
    ) -> None:
        self.values: list[sp.Expr] = []
        self.rotations: dict[int, sp.Matrix] = {}
        is_list = isinstance(values, list | tuple | sp.MatrixBase) and not is_rotation(values)
        for value in values if is_list else [values]:
            if is_rotation(value):
                self.rotations[len(self.values)] = sp.Matrix(value)
            self.values += angles_of(value) if is_rotation(value) else [as_expression(value, "A measurement")]
        self.angles = as_flags(angles, len(self.values), "A measurement")
        for first in self.rotations:
            self.angles[first : first + 3] = True, True, True
        usual = orientation_fields() if is_rotation(values) else {}
        self.fields = {kind: list(paths) for kind, paths in (fields or usual).items()}
        self.assumed, self.when = as_number(assumed, "A measurement's `assumed`", low=0.0), str(when)
        if when and not assumed:
            raise ModelError("A measurement with `when` needs `assumed`: the seconds for which its errors last.")
        self.delta = None
        if delta is not None:
            pair = [column if len(column) > 1 else column[0] for column in output_symbols(len(self.values))]
            self.delta = as_expression(delta(*pair), "A measurement's delta")
