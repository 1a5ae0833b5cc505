"""robot_localization's two matrices, as standard deviations and correlations."""

import math
from collections.abc import Sequence

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.errors import SettingsError
from observer_nodes.problem.correlation import is_positive_definite
from observer_nodes.tuning.robot_localization.parameters import STATES, Parameters
from observer_nodes.tuning.robot_localization.result import Converted, ours, rounded
from observer_nodes.tuning.robot_localization.sensors import RATES

# That project's defaults
_USUAL_NOISE = (0.05, 0.05, 0.06, 0.03, 0.03, 0.06, 0.025, 0.025, 0.04, 0.01, 0.01, 0.02, 0.01, 0.01, 0.015)
_LEAST_VARIANCE = 1e-9  # at the start
_PUSH_NOISE = 3.0  # of an acceleration, as `ground_robot` has it


def set_start(parameters: Parameters, states: Sequence[str], seen: set[str], result: Converted) -> None:
    """robot_localization starts from its first measurement, whatever the initial covariance says."""
    key = "initial_estimate_covariance"
    initial = dict(zip(STATES, parameters.numbers("initial_state", len(STATES)), strict=False))
    matrix = _matrix(parameters, key, [_LEAST_VARIANCE] * len(STATES))
    seen = seen | {RATES[name] for name in seen & {"x", "y", "z", "yaw"}}
    result.values["initial"] |= {ours(name): initial[name] for name in states if initial.get(name)}
    kept = [name for name in states if name not in seen]
    result.values["initial_std"] |= {ours(name): max(_std(matrix, name), _root(_LEAST_VARIANCE)) for name in kept}
    result.values["initial_correlation"] = _correlations(matrix, kept, key, result)
    if key in parameters and (free := [name for name in states if name in seen]):
        result.remarks.append(f"{key} is left out for {', '.join(free)}: the first samples set those.")


def set_process_noise(parameters: Parameters, states: Sequence[str], seen: set[str], result: Converted) -> None:
    key = "process_noise_covariance"
    matrix = _matrix(parameters, key, _USUAL_NOISE)
    noise = {ours(name): _std(matrix, name) for name in states}
    pushes = [ours(name) for name in states if name in STATES[12:] and name in seen]
    pushes = [name for name in pushes if f"process_noise.{name}" not in parameters]
    if stiff := {name: noise[name] for name in pushes if noise[name] < _PUSH_NOISE}:
        result.differ(
            f"The process noise of {', '.join(stiff)} is raised to {_PUSH_NOISE:g}. Here an accelerometer also "
            "corrects other states, which would take up any vibration that these could not follow.",
            {f"process_noise.{name}": density for name, density in stiff.items()},
        )
    noise |= dict.fromkeys(stiff, _PUSH_NOISE)
    if parameters.flag("dynamic_process_noise_covariance"):
        result.values["model"]["dynamic_noise"] = True
        noise = {f"{name}_per_speed" if name in STATES[:6] else name: value for name, value in noise.items()}
    result.values["process_noise"] = noise
    result.values["process_correlation"] = _correlations(matrix, states, key, result)


def _matrix(parameters: Parameters, key: str, usual: Sequence[float]) -> Array:
    size = len(STATES)
    entries = parameters.numbers(key, size * size, size) or usual
    matrix = np.reshape(entries, (size, size)) if len(entries) > size else np.diag(entries)
    if (matrix.diagonal() < 0).any():
        raise SettingsError(f"{key} of '{parameters.node}' has a negative variance. Correct it.")
    return matrix / 2 + matrix.T / 2


def _correlations(matrix: Array, states: Sequence[str], key: str, result: Converted) -> dict[str, dict[str, float]]:
    names = [name for name in states if _std(matrix, name)]
    places, std = [STATES.index(name) for name in names], np.array([_std(matrix, name) for name in names])
    shape = (matrix[np.ix_(places, places)] / std / std[:, None]).clip(-2.0, 2.0).round(4)
    if names and not is_positive_definite(shape):
        result.remarks.append(
            f"{key}: the entries off its diagonal are left out, since no covariance can have them. Look for a "
            "number in the wrong column."
        )
        return {}
    found: dict[str, dict[str, float]] = {}
    for i, j in zip(*np.triu(shape, 1).nonzero(), strict=True):
        found.setdefault(ours(names[i]), {})[ours(names[j])] = float(shape[i, j])
    return found


def _std(matrix: Array, state: str) -> float:
    return _root(matrix.diagonal()[STATES.index(state)])


def _root(variance: float) -> float:
    return rounded(math.sqrt(variance))
