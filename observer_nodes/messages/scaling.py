"""A channel's `scale` and `shift`: from the numbers of its messages to those that its model takes.

A field is scaled as it is read, so that all which is worked out from it follows: its turn into the body's axes, a
lever arm, an IMU's motion. A channel's own values take only its own `scale`. Any other field that it draws on
takes that of the channel which reads it from the same messages.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from observer_nodes.errors import SettingsError
from observer_nodes.messages import motion
from observer_nodes.messages.bindings import Binding
from observer_nodes.messages.fields import EULER_ANGLES, EVERY, Getter, Locate
from observer_nodes.messages.frames.quantities import siblings


def stated_scale(binding: Binding, paths: Sequence[str]) -> list[float]:
    """Return the factor of each of a channel's values, short of those at the end that follow an IMU's readings."""
    return _for_each(binding, paths, "scale", 1.0)


def stated_shift(binding: Binding, paths: Sequence[str]) -> list[float]:
    """Return likewise what is added to each."""
    return _for_each(binding, paths, "shift", 0.0)


def _for_each(binding: Binding, paths: Sequence[str], name: str, neutral: float) -> list[float]:
    given, count = list(getattr(binding.settings, name)), binding.size
    while count and paths[count - 1] in motion.FIELDS:
        count -= 1
    numbers = (given or [neutral]) * count if len(given) <= 1 else given
    key = f"{binding.key}.{name} = {given}"
    if len(numbers) not in (count, binding.size):
        raise SettingsError(f"{key}: give one number, or one for each of {', '.join(paths[:count])}.")
    if derived := [p for p, n in zip(paths, numbers, strict=False) if n != neutral and p in motion.FIELDS]:
        raise SettingsError(f"{key}: {derived[0]} follows the IMU's readings. Set `{name}` where those are read.")
    if given and binding.when and set(given) != {neutral}:
        raise SettingsError(f"{key}: this sensor follows the IMU's readings. Set `{name}` where those are read.")
    return numbers[:count]


def field_factors(binding: Binding, paths: Sequence[str]) -> dict[str, float]:
    """Return by path the factors that a channel states. The rest of a vector goes with the axes that it reads."""
    own = dict(zip(paths, stated_scale(binding, paths), strict=False))
    found: dict[str, float] = {}
    for path, factor in own.items():
        axes = [] if path.endswith((*EULER_ANGLES, "]")) else siblings(path)[1]
        if all(own.get(axis, factor) == factor for axis in axes):
            found |= dict.fromkeys(axes, factor)
        if path.rpartition(".")[2] == "range":
            found |= {f"{path.removesuffix('range')}{limit}_range": factor for limit in ("min", "max")}
    return found | own


class Scaling:
    """`others` are the factors of the other channels that read the same messages."""

    def __init__(self, binding: Binding, paths: Sequence[str], others: Mapping[str, float], locate: Locate) -> None:
        stated, bound, self._locate = field_factors(binding, paths), paths[: binding.size], locate
        scaled = {path: factor for path, factor in stated.items() if factor != 1 or path in bound}
        shared = {path: factor for path, factor in others.items() if EVERY not in path}  # a list is its reader's
        self.factors = {path: factor for path, factor in (shared | scaled).items() if factor != 1}
        # What is no field of the message, such as a quaternion's yaw, is scaled last, with its covariance.
        self.read = {path: factor for path, factor in self.factors.items() if locate(path)}
        factors = [1.0 if path in self.read else self.factors.get(path, 1.0) for path in bound]
        shifts = [*stated_shift(binding, paths), *[0.0] * binding.size]
        self._last = [(i, f, shifts[i]) for i, f in enumerate(factors) if f != 1 or shifts[i]]
        first = len(paths)
        products = [a * b for a in factors for b in factors] * binding.has_covariance
        self._last += [(first + i, product, 0.0) for i, product in enumerate(products) if product != 1]
        self.has_last = bool(self._last)

    def locate(self, path: str) -> Getter | None:
        get, factor = self._locate(path), self.read.get(path)
        if not (get and factor):
            return get

        def scaled(message: Any) -> Any:
            value = get(message)
            return factor * (value.astype(float) if getattr(value, "ndim", 0) else float(value))

        return scaled

    def finish(self, values: list[Any]) -> None:
        """Change a sample's values in place. Each may be an array, for many samples."""
        for place, factor, shift in self._last:
            values[place] = factor * values[place] + shift
