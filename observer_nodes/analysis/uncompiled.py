"""Run generated code as plain Python, for analysis that is not worth a compile."""

from collections.abc import Callable
from typing import Any

import numpy as np


def call(function: Callable[..., Any], *arguments: Any) -> None:
    """Give what it reads as lists, and what it writes as arrays. Where it raises, those get NaN, as if compiled."""
    try:
        function(*arguments)
    except (ArithmeticError, ValueError):
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                argument[:] = np.nan
