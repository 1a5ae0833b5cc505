"""Read a ROS 2 parameter file without ROS."""

import codecs
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import yaml

from observer_nodes.errors import SettingsError, suggest
from observer_nodes.settings.schema import MAX_DEPTH, Settings, flatten

MAX_BYTES = 256 * 1024
_MAX_VALUES = 20_000  # aliases can make a short file expand without limit
_PARAMETERS = "ros__parameters"
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_HINTS = {"\\t": "Indent with spaces, not tabs.", "`": "Remove the ``` lines around pasted text."}
_INTEGER = re.compile(r"[-+]?(0|[1-9]\d{0,30})")
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?")


def load_settings(path: str | Path, overrides: Mapping[str, Any] | None = None) -> Settings:
    """Read and validate a settings file. `overrides` replace values by dotted key: `{"initial.x": 30}`."""
    return Settings.from_values({**read_values(path), **flatten(overrides or {})}, Path(path).parent)


def read_blocks(path: Path) -> dict[str, dict[str, Any]]:
    """Return the parameters of each node in another package's file. As in ROS, the last of two values counts."""
    document = _parse(_read_text(path), str(path), allow_repeats=True)
    if not isinstance(document, dict):
        return {}
    # A file for ROS 1 has no `ros__parameters`, and often no node's name.
    sections = {f"/{name}": flatten(value) for name, value in document.items() if isinstance(value, dict)}
    return dict(_blocks(document, "")) or {"/**": flatten(document), **sections}


def read_values(path: str | Path) -> dict[str, Any]:
    """Return a file's parameters by dotted key, not yet validated."""
    document = _parse(_read_text(Path(path)), str(path))
    if not isinstance(document, dict) or not document:
        raise SettingsError(f"{path} holds no settings. It should begin with `/**:` and `{_PARAMETERS}:`.")
    blocks = dict(_blocks(document, ""))
    if any({"odom0_config", "imu0_config", "pose0_config"} & block.keys() for block in blocks.values()) and not any(
        "model.type" in block for block in blocks.values()
    ):
        raise SettingsError(f"{path} is for robot_localization. Convert it: observer-nodes init --from {path}")
    if not blocks:
        if not document.keys() & {"model", "model.type"}:
            raise SettingsError(f"{path} has no `{_PARAMETERS}:` line. Put one below `/**:`, with two underscores.")
        return flatten(document)

    shared = [block for name, block in blocks.items() if name.strip("/") in ("**", "*")]
    named = {name: block for name, block in blocks.items() if name.strip("/") not in ("**", "*")}
    ours = [block for name, block in named.items() if name.rsplit("/", 1)[-1] == "observer"]
    if not ours and not any("model.type" in block for block in shared):
        ours = [block for block in named.values() if "model.type" in block or len(blocks) == 1]
    if len(ours) > 1:
        raise SettingsError(f"{path} has settings for several nodes: {', '.join(named)}. Keep one, under `/**`.")
    return {key: value for block in shared + ours for key, value in block.items()}


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """Return the values of `key=value` arguments. Each value is read as it would be in a file."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if not equals or not key.strip(" :"):
            raise SettingsError(f"--set {assignment}: expected key=value, such as initial.x=30.")
        overrides[key.strip(" :")] = _parse(text, f"--set {assignment}") if text.strip() else ""
    return flatten(overrides)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        nearby = [str(other) for other in sorted(path.parent.glob("*.y*ml"))]
        hint = suggest(str(path), nearby) if nearby else "Give the path of a YAML settings file."
        raise SettingsError(f"Cannot read {path}: {error.strerror}. {hint}") from None
    if len(content) > MAX_BYTES:
        raise SettingsError(f"{path} is over {MAX_BYTES // 1024} KiB. Is it a settings file?")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    # Bytes of a legacy code page do no harm in a comment. In a value, `_scalar` refuses them.
    text = content.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    return text.replace("\N{NO-BREAK SPACE}", " ")  # which comes with text pasted from a web page


def _parse(text: str, source: str, allow_repeats: bool = False) -> Any:
    """Return YAML as plain values. Scalars are typed here: PyYAML reads `1e-3` as text and `010` as 8."""
    budget = iter(range(_MAX_VALUES))

    def convert(node: yaml.Node, depth: int) -> Any:
        where = f"{source}, line {node.start_mark.line + 1}"
        if depth > MAX_DEPTH + 4 or next(budget, None) is None:
            raise SettingsError(f"{where}: settings nest at most {MAX_DEPTH} deep and hold {_MAX_VALUES} values.")
        if isinstance(node, yaml.ScalarNode):
            return _scalar(node, where)
        if isinstance(node, yaml.SequenceNode):
            return [convert(item, depth + 1) for item in node.value]
        merged, own, in_braces = {}, {}, isinstance(node, yaml.MappingNode) and node.flow_style
        for key, value in node.value:
            name = str(key.value)
            if name in own and not allow_repeats:
                raise SettingsError(f"{source}, line {key.start_mark.line + 1}: '{name}' is set twice. Keep one.")
            item = convert(value, depth + 1)
            if in_braces and item is None and not value.value:  # YAML reads {x: 1,5} as x = 1 and a key 5
                raise SettingsError(
                    f"{source}, line {key.start_mark.line + 1}: '{name}' has no value. "
                    "Put a space after each colon, and write decimals with a point."
                )
            if name == "<<" and isinstance(item, dict):
                merged.update(item)
            else:
                own[name] = item
        return {name: item for name, item in {**merged, **own}.items() if item is not None}

    try:
        _check_nesting(text, source)
        documents = [convert(node, 0) for node in yaml.compose_all(text, Loader=yaml.SafeLoader)]
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        hint = next((hint for sign, hint in _HINTS.items() if sign in problem), "Check its indentation and quotes.")
        raise SettingsError(f"{source}{f', line {mark.line + 1}' if mark else ''}: {problem}. {hint}") from None
    documents = [document for document in documents if document is not None]
    if len(documents) > 1:
        raise SettingsError(f"{source} holds several YAML documents. Remove the `---` between them.")
    return documents[0] if documents else None


def _check_nesting(text: str, source: str) -> None:
    """Refuse deep nesting before PyYAML recurses into it."""
    depth = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
        if depth > MAX_DEPTH + 4:
            raise SettingsError(f"{source}: settings nest at most {MAX_DEPTH} deep.")


def _scalar(node: yaml.ScalarNode, where: str) -> Any:
    text = node.value
    if "\ufffd" in text:
        raise SettingsError(f"{where}: '{text}' is not UTF-8. Save the file as UTF-8.")
    if node.style:
        return text
    if text in ("", "~", "null", "Null", "NULL"):
        return None
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _BOOLEANS.get(text.lower(), text)


def _blocks(tree: dict[str, Any], name: str) -> Iterable[tuple[str, dict[str, Any]]]:
    """Yield each node name in a parameter file with its parameters. Namespaces may be nested keys."""
    for key, value in tree.items():
        if key == _PARAMETERS and isinstance(value, dict):
            yield name or "/**", flatten(value)
        elif _PARAMETERS in tree:
            raise SettingsError(f"'{key}' stands beside `{_PARAMETERS}`. Indent it to stand below.")
        elif isinstance(value, dict):
            yield from _blocks(value, f"{name}/{key.strip('/')}")


def as_settings(given: str | Path | Mapping[str, Any] | Settings) -> Settings:
    """Return the settings in a file or in a dictionary."""
    if isinstance(given, Settings):
        return given
    return Settings.from_values(given) if isinstance(given, Mapping) else load_settings(given)
