"""Turn what a user passes to a model into expressions, matrices and numbers, or say what is wrong with it."""

import math
from collections.abc import Sequence
from typing import Any

import sympy as sp

from observer_nodes.errors import ModelError

MAX_VALUES = 32  # in one input or measurement


def as_expression(value: Any, what: str) -> sp.Expr:
    if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
        value = value[0]
    try:
        expression = sp.sympify(value, strict=True)
    except sp.SympifyError:
        expression = None
    if not isinstance(expression, sp.Expr) or expression.is_Matrix:
        raise ModelError(f"{what} is {value!r}. It must be a number or one SymPy expression.")
    return expression


def as_column(values: Any, what: str) -> sp.Matrix:
    listed = values if isinstance(values, list | tuple | sp.MatrixBase) else [values]
    return sp.Matrix([as_expression(value, what) for value in listed])


def as_vector(values: Any, what: str) -> sp.Matrix:
    column = as_column(values, what)
    if len(column) != 3:
        raise ModelError(f"{what} has {len(column)} value(s). Give x, y and z in the body's axes.")
    return column


def as_square(value: Any, size: int, what: str) -> sp.Matrix:
    """Return a matrix from SymPy's or NumPy's, from a list of rows, or from the only entry."""
    rows = value.tolist() if hasattr(value, "tolist") else value
    columns = [as_column(row, what) for row in (rows if isinstance(rows, list | tuple) else [rows])]
    if [len(column) for column in columns] != [size] * size:
        raise ModelError(f"{what} must be a matrix of {size} rows and {size} columns.")
    return sp.Matrix.hstack(*columns).T


def as_symmetric(value: Any, size: int, what: str) -> sp.Matrix:
    matrix = as_square(value, size, what)
    for (row, column), difference in (matrix - matrix.T).todok().items():
        if row < column and difference.expand() != 0 and difference.equals(0) is False:
            raise ModelError(
                f"{what} is not symmetric: its entries [{row}, {column}] and [{column}, {row}] differ."
            )
    return matrix


def as_number(value: Any, what: str, low: float = -math.inf) -> float:
    try:
        if math.isfinite(value) and value >= low:
            return float(value)
    except TypeError:
        pass
    raise ModelError(f"{what} is {value!r}. It must be a finite{' positive' if low >= 0 else ''} number.")


def as_flags(indices: Sequence[int], size: int, what: str) -> list[bool]:
    if not 1 <= size <= MAX_VALUES:
        raise ModelError(f"{what} has {size} values. It must have 1 to {MAX_VALUES}.")
    if not isinstance(indices, Sequence) or any(type(i) is not int or not 0 <= i < size for i in indices):
        raise ModelError(f"{what} has angles={indices!r}. List indices from 0 to {size - 1}, such as [0].")
    return [index in indices for index in range(size)]
