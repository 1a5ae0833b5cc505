"""Write settings as a commented ROS 2 parameter file."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from observer_nodes.errors import InputError
from observer_nodes.files import write_atomically
from observer_nodes.settings.schema import VERSION, Settings

_PLAIN = re.compile(r"[A-Za-z_][\w./]*", re.ASCII)
_NOT_TEXT = {"y", "n", "yes", "no", "on", "off", "true", "false", "null", "nan", "inf", "infinity"}  # to ROS
_FILE = re.compile(r"(.+\.\w+)(:\w+)?")


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse now what `write_settings` could not do, or should not, after the work."""
    if path.is_dir() or path.suffix.lower() not in (".yaml", ".yml"):
        raise InputError(f"--out {path}: give the name of a settings file, such as {path.stem or 'observer'}.yaml.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists. Give another --out, or --overwrite to replace it.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"--out {path}: cannot write in {folder}.")


def write_settings(
    path: Path, settings: Settings, heading: Sequence[str], comments: Mapping[str, str], home: Path | None = None
) -> None:
    """Write the values as they were given. `comments` are by dotted key, of a value or of a section.

    `home` is the folder that the file will be moved to, if any.
    """
    values = {"version": VERSION} | {
        key: _moved(value, settings.folder, home or path.parent)
        if key.endswith((".type", ".file", ".map"))
        else value
        for key, value in settings.values.items()
    }
    lines = [*map(_comment, heading), "/**:", "  ros__parameters:", *_lines(values, "", 2, comments)]
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, "".join(f"{line}\n" for line in lines).encode())


def _moved(value: Any, old: Path, new: Path) -> Any:
    """Keep a path such as `model.py:name` right when the settings go to another folder."""
    found = _FILE.fullmatch(value) if isinstance(value, str) else None
    if not found or Path(found[1]).is_absolute() or not (old / found[1]).is_file():
        return value
    return os.path.relpath((old / found[1]).resolve(), new.resolve()) + (found[2] or "")


def _lines(values: Mapping[str, Any], prefix: str, depth: int, comments: Mapping[str, str]) -> Iterator[str]:
    for name in dict.fromkeys(key[len(prefix) :].partition(".")[0] for key in values if key.startswith(prefix)):
        line = f"{'  ' * depth}{name if _PLAIN.fullmatch(name) else _spelled(name)}:"
        comment = f"  {_comment(comments[prefix + name])}" if prefix + name in comments else ""
        if prefix + name in values:
            yield f"{line} {_spelled(values[prefix + name])}{comment}"
        else:
            yield line + comment
            yield from _lines(values, f"{prefix}{name}.", depth + 1, comments)


def _spelled(value: Any) -> str:
    if isinstance(value, list | tuple):
        if any(isinstance(item, str) for item in value):  # ROS allows no mixed list
            value = [str(item) for item in value]
        elif any(isinstance(item, float) for item in value):
            value = [float(item) for item in value]
        return f"[{', '.join(map(_spelled, value))}]"
    if isinstance(value, str):
        if _PLAIN.fullmatch(value) and value.lower() not in _NOT_TEXT:
            return value
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value) + '"'
    return re.sub(r"^(-?\d+)e", r"\1.0e", json.dumps(value))  # YAML 1.1 reads 1e-05 as text


def _comment(text: str) -> str:
    return ("# " + "".join(letter if letter.isprintable() else "?" for letter in text)).rstrip()
