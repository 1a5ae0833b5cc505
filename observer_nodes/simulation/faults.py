"""Give a channel a fault for a while. This works on any stream of samples, simulated or recorded."""

from collections.abc import Sequence

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.problem import Problem


class Faults:
    """The faults of `simulation.faults`, whose times count from the stamp `origin`."""

    def __init__(self, problem: Problem, origin: int = 0) -> None:
        self._faults, self._origin = problem.settings.simulation.faults, origin
        self._sizes = {each.name: each.size for each in (*problem.description.inputs, *problem.description.sensors)}
        self._held: dict[str, list[float]] = {}
        for name, fault in self._faults.items():
            key = f"simulation.faults.{name}"
            if fault.channel not in self._sizes:
                raise SettingsError(
                    f"{key}.channel = {fault.channel!r}: not known. {suggest(fault.channel, self._sizes)}"
                )
            by_value = {1, self._sizes[fault.channel]}
            counts = {"biased": by_value, "scaled": by_value, "shifted": {1}}.get(fault.kind, {0})
            if len(fault.size) not in counts:
                wanted = " or ".join(map(str, sorted(counts)))
                raise SettingsError(
                    f"{key}.size = {list(fault.size)}: a {fault.kind} channel takes {wanted} number(s)."
                )

    def apply(self, stamp: int, channel: str, values: Sequence[float]) -> tuple[int, list[float]] | None:
        """Return the stamp and the values that the channel sends instead, or None."""
        size, elapsed = self._sizes[channel], (stamp - self._origin) * 1e-9
        reading, is_silent = list(values[:size]), False
        for name, fault in self._faults.items():
            if fault.channel != channel or not fault.start <= elapsed < fault.start + fault.duration:
                continue
            is_silent |= fault.kind == "silent"
            if fault.kind == "frozen":
                reading = self._held.setdefault(name, reading)
            elif fault.kind == "biased":
                reading = [value + bias for value, bias in zip(reading, fault.size * size, strict=False)]
            elif fault.kind == "scaled":
                reading = [value * factor for value, factor in zip(reading, fault.size * size, strict=False)]
            elif fault.kind == "shifted":
                stamp += round(fault.size[0] * 1e9)
        return None if is_silent else (stamp, [*reading, *values[size:]])
