"""Kernels through plain `numba.njit`: a longer compile with the same results, for where `pipeline` fails."""

from typing import Any

import numba


def entry_kernel(function: Any) -> Any:
    return numba.njit(function, error_model="numpy")


def inner_kernel(function: Any, inline: bool) -> Any:
    return numba.njit(function, error_model="numpy", forceinline=inline)
