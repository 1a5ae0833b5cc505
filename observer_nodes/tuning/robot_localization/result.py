"""What a conversion gives."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

from observer_nodes.tuning.robot_localization.parameters import STATES


@dataclass
class Converted:
    """`differences` are where the settings mean something else than the file, and `remarks` all other changes."""

    values: dict[str, Any] = field(default_factory=lambda: defaultdict(dict))
    differences: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    compass_error: float = 0.0  # which navsat_transform adds to every heading, that of a datum too
    has_zero_altitude: bool = False

    @property
    def notes(self) -> list[str]:
        return self.differences + self.remarks

    def differ(self, text: str, restoring: dict[str, Any]) -> None:
        """`restoring` are the parameters that would bring back the file's own meaning."""
        lines = ", ".join(f"`{key}: {str(value).lower()}`" for key, value in restoring.items())
        self.differences.append(f"{text} To restore that project's way, add {lines} to the filter's parameters.")


def ours(state: str) -> str:
    """Return the name that one of that project's states has in `ground_robot`."""
    return state if state in STATES[:6] else f"body_{state}"


def rounded(value: float) -> float:
    return float(f"{value:.6g}")
