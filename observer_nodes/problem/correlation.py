"""The entries off the diagonal of a covariance, which settings give by pairs of states."""

from collections.abc import Mapping, Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError, suggest


def correlation_matrix(pairs: Mapping[str, Mapping[str, float]], names: Sequence[str], key: str) -> Array:
    """Return the matrix over these states, which is positive definite. `key` names the setting in errors."""
    matrix = np.eye(len(names))
    for first, row in pairs.items():
        for second, value in row.items():
            entry = f"{key}.{first}.{second} = {value!r}"
            for name in (name for name in (first, second) if name not in names):
                raise SettingsError(f"{entry}: the model has no '{name}'. {suggest(name, names)}")
            i, j = names.index(first), names.index(second)
            if matrix[i, j] not in (0, value):
                raise SettingsError(f"{entry}: that correlation is already {matrix[i, j]:g}. Remove one.")
            matrix[i, j] = matrix[j, i] = value
    if pairs and not is_positive_definite(matrix):
        raise SettingsError(f"{key}: no errors can have all these correlations at once. Make them smaller.")
    return matrix


def is_positive_definite(correlations: Array) -> bool:
    """With room for the rounding of a Cholesky factor."""
    return bool(np.linalg.eigvalsh(correlations)[0] > 1e-9)
