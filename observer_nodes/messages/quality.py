"""What a message says of its own worth: its covariance, and the marks of a source that is lost."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from observer_nodes.messages.fields import EVERY, LOCAL_AXES, BadMessage, Getter, Locate, covariance_places

HUGE = 9999.0  # the least variance with which drivers say "ignore this". It is RTAB-Map's.
_MOST_DOUBT = 2.0
IGNORED = 1e12  # a variance that gives a value no weight
_IMU = ("orientation_covariance", "angular_velocity_covariance", "linear_acceleration_covariance")


class _Place(NamedTuple):
    """Where a message keeps the variance of one value."""

    path: str
    get: Getter
    size: int  # of the matrix; 0 for a lone variance
    row: int

    def variance(self, message: Any) -> Any:
        return self.get(message)[self.row * (self.size + 1)] if self.size else self.get(message)


class Quality:
    """Judges the values at `paths`. With `weighs`, their covariance is used, so a huge one is no fault.

    The covariance follows the `factors` by which fields are scaled. The marks are looked for before that.
    """

    def __init__(
        self,
        paths: Sequence[str],
        locate: Locate,
        weighs: bool,
        drift: Sequence[float] = (),
        factors: Mapping[str, float] | None = None,
    ) -> None:
        own = [(factors or {}).get(path, 1.0) for path in paths]
        self._products = [a * b for a in own for b in own] if set(own) != {1.0} else []
        # The deviations that the settings allow an input, in the message's units
        self._drift = [std / abs(factor) for factor, std in zip(own, itertools.cycle(drift))]
        self._last_huge: list[float] = []  # the variances of the last message that had only huge ones
        self._places = [_find_place(path, locate) if path else None for path in paths]
        found = [place for place in self._places if place]
        self.has_covariance = bool(found)
        self.unusable = ""  # the path of a covariance in which NaN has been replaced
        imu = {place.path: place.get for place in found if place.path.endswith(_IMU)}
        self._imu = [
            (get, tuple(i for i, place in enumerate(self._places) if place and place.path == path))
            for path, get in imu.items()
        ]
        self._variances = found if len(found) == len(paths) else []
        self._weighs = weighs
        self._quaternion = _find_quaternion(paths[0], locate) if paths[0] else []
        self._fix = _find_fix_status(paths, locate)
        self._fix_type = locate("position_covariance_type") if set(LOCAL_AXES) & set(paths) else None
        self._was_turned = self._was_sure = False
        self.is_idle = not (self._imu or self._variances or self._quaternion or self._fix)

    def check(self, message: Any) -> tuple[int, ...]:
        """Raise BadMessage for one that disowns its values. Return those that an Imu lacks, if it has others.

        Sources that have no orientation leave it at zero, and some always give a huge variance. So either mark
        counts only with the other, or from a source that has done better.
        """
        absent: tuple[int, ...] = ()
        for get, indices in self._imu:
            if float(get(message)[0]) == -1.0:
                absent += indices
                if not self._weighs or len(absent) == len(self._places):
                    raise BadMessage("absent", "its covariance of -1 marks the value as absent")
        if self._fix and float(self._fix(message)) == -1:
            raise BadMessage("no_fix", "its status says that the receiver has no fix")
        least = 0.0
        for place in self._variances:
            least = float(place.variance(message))
            if not least >= HUGE:
                self._was_sure |= least > 0
                break
        if self._drift and self._variances:
            stated = [float(place.variance(message)) for place in self._variances]
            # Some sources always give the same huge variance. A filter's that has had no fix yet changes.
            is_placeholder = stated == self._last_huge
            if least >= HUGE:
                self._last_huge = stated
            if self._was_sure or not is_placeholder:
                check_uncertainty(stated, self._drift)
        is_null = bool(self._quaternion) and self._is_null(message)
        if is_null and (self._was_turned or least >= HUGE):
            raise BadMessage("worthless", "its quaternion is zero, which is how a source says that it is lost")
        if least >= HUGE and self._was_sure and not self._weighs:
            raise BadMessage(
                "worthless", f"its variance rose to {least:g}, which is how a source says that it is lost"
            )
        return absent

    def covariance(self, message: Any) -> list[float]:
        """Return the values' covariance row by row, with 0 (unknown) wherever the message has none."""
        count = len(self._places)
        matrix = [0.0] * count**2
        if self._fix_type and float(self._fix_type(message)) == 0:  # COVARIANCE_TYPE_UNKNOWN
            return matrix
        for i, place in enumerate(self._places):
            if place and not place.size:
                matrix[i * count + i] = float(place.get(message))
            elif place and float((entries := place.get(message))[0]) != -1.0:  # outside an Imu, "unknown"
                for j, other in enumerate(self._places):
                    if other and other.path == place.path:
                        matrix[i * count + j] = float(entries[place.row * place.size + other.row])
        if math.isnan(sum(matrix)) or -1.0 in matrix:
            self._clear_unknown(matrix)
        return [a * b for a, b in zip(matrix, self._products, strict=True)] if self._products else matrix

    @property
    def memory(self) -> tuple[bool, bool]:
        return self._was_turned, self._was_sure

    def are_plain(self, columns: Any) -> Any:
        """For a message whose numbers are arrays, return where `check` would find nothing, and learn nothing."""
        is_plain: Any = True
        for get, _ in self._imu:
            is_plain = is_plain & (get(columns)[0] != -1.0)
        if self._fix:
            is_plain = is_plain & (self._fix(columns) != -1)
        variances = [place.variance(columns) for place in self._variances]
        if variances:
            is_plain = is_plain & (variances[0] < HUGE) & (self._was_sure | (variances[0] <= 0))
        for variance, std in zip(variances, itertools.cycle(self._drift)):
            is_plain = is_plain & (variance <= (_MOST_DOUBT * std) ** 2)
        if self._quaternion:
            is_plain = is_plain & (
                np.any([get(columns) != 0 for get in self._quaternion], axis=0) == self._was_turned
            )
        return is_plain

    def covariances(self, columns: Any, count: int) -> tuple[Any, Any]:
        """Return `covariance` as a column for each of `count` messages, and where no entry is marked as unknown."""
        size = len(self._places)
        matrix, is_plain = np.zeros((size, size, count)), self._fix_type(columns) != 0 if self._fix_type else True
        for i, place in enumerate(self._places):
            if place and not place.size:
                matrix[i, i] = place.get(columns)
            elif place:
                entries = place.get(columns)
                is_plain = is_plain & (entries[0] != -1.0)
                for j, other in enumerate(self._places):
                    if other and other.path == place.path:
                        matrix[i, j] = entries[place.row * place.size + other.row]
        flat = matrix.reshape(size * size, count)
        is_plain = is_plain & (np.isfinite(flat) & (flat != -1.0)).all(axis=0)
        return flat * np.array(self._products)[:, None] if self._products else flat, is_plain

    def _clear_unknown(self, matrix: list[float]) -> None:
        count = len(self._places)
        unknown = [math.isnan(variance) or variance == -1.0 for variance in matrix[:: count + 1]]
        for index, entry in enumerate(matrix):
            i, j = divmod(index, count)
            if math.isnan(entry) and (place := self._places[i]):
                self.unusable = place.path
            if math.isnan(entry) or unknown[i] or unknown[j]:
                matrix[index] = 0.0

    def _is_null(self, message: Any) -> bool:
        try:
            for get in self._quaternion:
                if float(get(message)):
                    self._was_turned = True
                    return False
        except (BadMessage, ValueError):  # a table's cell that is blank, and that no binding needs
            return False
        return True


def check_uncertainty(variances: Sequence[float], drift: Sequence[float]) -> None:
    """Raise BadMessage for an input that is far less certain than its `drift` tells the observer."""
    for variance, std in zip(variances, itertools.cycle(drift)):
        if variance > (_MOST_DOUBT * std) ** 2:
            raise BadMessage(
                "uncertain",
                f"its standard deviation is {math.sqrt(variance):.3g}, over twice its drift.std of {std:g}",
            )


def _find_place(path: str, locate: Locate) -> _Place | None:
    for place, size, row in covariance_places(path):
        if "[" not in path.replace(f"{EVERY}.", "") and (getter := locate(place)):
            return _Place(place, getter, size, row)
    return None


def _find_quaternion(path: str, locate: Locate) -> list[Getter]:
    """Return the parts of the orientation that stands beside a position."""
    owner, found, _ = path.rpartition("position.")
    parts = [locate(f"{owner}orientation.{axis}") for axis in "wxyz"] if found else []
    return [part for part in parts if part] if all(parts) else []


def _find_fix_status(paths: Sequence[str], locate: Locate) -> Getter | None:
    """A receiver that gives its velocity in the same message has none without a fix."""
    is_of_fix = {"latitude", "longitude", "altitude", *LOCAL_AXES} & set(paths) or locate("vel_n_m_s")
    return locate("status.status") if is_of_fix else None
