"""Declare a setting once. Validation, ROS parameter descriptors and the reference all follow from it.

A section is a frozen dataclass. Each field is a `setting` of type bool, int, float, str, a tuple of one
of those, another section, or a dict by name of any of them. `dict[str, Any]` is left to its owner to parse.
"""

import dataclasses
import math
import numbers
import re
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from observer_nodes.errors import SettingsError, suggest

_Section = TypeVar("_Section")
REQUIRED: Any = dataclasses.MISSING


@dataclass(frozen=True)
class Declaration:
    help: str
    default: Any
    unit: str = ""
    low: float | None = None
    above: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    infinite: bool = False  # ±inf is allowed
    tunable: bool = False  # may change while the estimator runs

    @property
    def allowed(self) -> str:
        """The allowed values in words, or nothing if any will do."""
        if self.choices:
            return "one of " + ", ".join(filter(None, self.choices))
        limits = {"at least": self.low, "above": self.above, "at most": self.high}
        return " and ".join(f"{words} {limit:g}" for words, limit in limits.items() if limit is not None)


def setting(default: Any, help: str, **details: Any) -> Any:
    """Declare a field. `default` is a value, REQUIRED, or a class to call; `details` are Declaration's."""
    metadata = {"declaration": Declaration(help, default, **details)}
    if isinstance(default, type):
        return dataclasses.field(default_factory=default, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def fields_of(section: type) -> dict[str, tuple[Any, Declaration]]:
    """Return each setting of a section with its type and declaration."""
    return {
        field.name: (field.type, field.metadata["declaration"])
        for field in dataclasses.fields(section)
        if field.metadata
    }


def parse(section: type[_Section], values: Mapping[str, Any], prefix: str = "") -> _Section:
    """Return a section from nested `values`. `prefix`, such as "observer.", completes keys in errors."""
    known = fields_of(section)
    for name, value in values.items():
        if name not in known:
            shown = "" if isinstance(value, Mapping) else f" = {value!r}"
            raise SettingsError(f"{prefix}{name}{shown}: no such setting. {suggest(name, known)}")
    parsed = {}
    for name, (kind, declaration) in known.items():
        if name in values:
            parsed[name] = _convert(values[name], kind, declaration, prefix + name)
        elif declaration.default is REQUIRED:
            raise SettingsError(f"{prefix}{name} is missing. {declaration.help}")
    try:
        return section(**parsed)
    except SettingsError as error:  # about several settings together, and beginning with the name of one
        raise SettingsError(prefix + str(error).removeprefix(prefix)) from None


def parse_choice(
    section: type[_Section], values: Mapping[str, Any], others: Callable[[], Iterable[type]], prefix: str
) -> _Section:
    """Parse the section that `type` chose. Keys of the `others` pass, so one file serves every type."""
    own = {name: value for name, value in values.items() if name != "type"}
    if foreign := own.keys() - fields_of(section).keys():
        for name in foreign & {name for other in others() for name in fields_of(other)}:
            del own[name]
    return parse(section, own, prefix)


def leaves(section: Any, prefix: str = "") -> Iterator[tuple[str, Any, Any, Declaration]]:
    """Yield the dotted key, value, type and declaration of every single setting in a parsed section."""

    def below(key: str, value: Any, kind: Any, declaration: Declaration) -> Iterator[Any]:
        if dataclasses.is_dataclass(value):
            yield from leaves(value, key + ".")
        elif isinstance(value, Mapping):
            inner = Any if kind is Any else typing.get_args(kind)[1]
            for name, item in value.items():
                yield from below(f"{key}.{name}", item, inner, declaration)
        else:
            yield key, value, kind, declaration

    for name, (kind, declaration) in fields_of(type(section)).items():
        yield from below(prefix + name, getattr(section, name), kind, declaration)


def _convert(value: Any, kind: Any, declaration: Declaration, key: str) -> Any:
    container = typing.get_origin(kind)
    if kind is Any:
        return value
    if container is dict or dataclasses.is_dataclass(kind):
        if not isinstance(value, Mapping):
            raise SettingsError(f"{key} = {value!r}: expected a section, with `name: value` lines below it.")
        if container is None:
            return parse(kind, value, key + ".")
        inner = typing.get_args(kind)[1]
        return {name: _convert(item, inner, declaration, f"{key}.{name}") for name, item in value.items()}
    if container is tuple:
        items = value if isinstance(value, list | tuple) else [value]
        return tuple(_convert(item, typing.get_args(kind)[0], declaration, key) for item in items)
    if kind is bool:
        if not isinstance(value, bool):
            raise SettingsError(f"{key} = {value!r}: expected true or false.")
        return value
    if kind is str:
        return _text(value, declaration, key)
    return _number(value, kind, declaration, key)


def _text(value: Any, declaration: Declaration, key: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise SettingsError(f"{key} = {value!r}: expected text. Put it in quotes.")
    if declaration.choices and value not in declaration.choices:
        raise SettingsError(
            f"{key} = {value!r}: not allowed. {suggest(str(value), filter(None, declaration.choices))}"
        )
    return str(value)


def _number(value: Any, kind: Any, declaration: Declaration, key: str) -> Any:
    number = value
    if isinstance(value, str):
        try:
            number = float(value.lower().replace(".inf", "inf"))  # as YAML spells it
        except ValueError:
            hint = " Write decimals with a point." if re.fullmatch(r"[-+]?\d+,\d+", value) else ""
            unit = f" in {declaration.unit}, without the unit" if declaration.unit else ""
            raise SettingsError(f"{key} = {value!r}: expected a number{unit}.{hint}") from None
    is_open = declaration.infinite and number in (-math.inf, math.inf)
    if (
        isinstance(number, bool)
        or not isinstance(value, str | numbers.Real)
        or not (abs(number) < 1e300 or is_open)
    ):
        raise SettingsError(f"{key} = {value!r}: expected a finite number.")
    if kind is int and number != math.floor(number):
        raise SettingsError(f"{key} = {value!r}: expected a whole number.")
    number = kind(number)
    low, above, high = declaration.low, declaration.above, declaration.high
    too_small = (low is not None and number < low) or (above is not None and number <= above)
    if too_small or (high is not None and number > high):
        raise SettingsError(f"{key} = {value!r}: must be {declaration.allowed}. {declaration.help}")
    return number
