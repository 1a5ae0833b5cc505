"""Write reference.md from the declarations in the source: `python docs/make_reference.py`."""

import argparse
import dataclasses
import enum
import importlib
import inspect
import pkgutil
import typing
from collections.abc import Iterator
from pathlib import Path

import observer_nodes
from observer_nodes import models, observers, sensing
from observer_nodes.cli import commands
from observer_nodes.ros.common import interfaces
from observer_nodes.ros.sensing.ports import FURTHER
from observer_nodes.settings import Settings
from observer_nodes.settings.declare import REQUIRED, fields_of

ROOT = Path(__file__).resolve().parents[1]


def table(headings: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    lines = [headings, ("---",) * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def summary(thing: object) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def spell(default: object) -> str:
    if default is REQUIRED:
        return "required"
    if default in ("", ()) or isinstance(default, type):
        return ""
    return f"`{str(default).lower() if isinstance(default, bool) else default}`"


def setting_rows(section: type, prefix: str) -> Iterator[tuple[str, ...]]:
    for name, (kind, declared) in fields_of(section).items():
        key, inner = prefix + name, kind
        while typing.get_origin(inner) is dict:
            inner = typing.get_args(inner)[1]
            key += "" if inner is typing.Any else ".<name>"
        if dataclasses.is_dataclass(inner):
            yield from setting_rows(inner, key + ".")
        else:
            limits = "; ".join(filter(None, [declared.unit, declared.allowed]))
            yield f"`{key}`" + " ↻" * declared.tunable, spell(declared.default), limits, declared.help


def settings() -> Iterator[str]:
    headings, groups = ("key", "default", "unit and range", "meaning"), {}
    for row in setting_rows(Settings, ""):
        section, dot, rest = row[0].strip("` ↻").partition(".")
        groups.setdefault(f"`{section}`" if dot and rest != "<name>" else "Top level", []).append(row)
    of_observers = {name: observer.settings for name, observer in observers.available().items()}
    for prefix, found in (("observer", of_observers), ("sensing", sensing.settings_by_type())):
        for name, chosen in found.items():
            groups[f"`{prefix}.type: {name}`"] = list(setting_rows(chosen, prefix + "."))
    yield "## Settings\n\nA key with ↻ can change while the node runs."
    for title, rows in groups.items():
        yield f"### {title}\n\n{table(headings, rows)}"


def built_in(title: str, first_option: int) -> str:
    def options(function: typing.Callable) -> str:
        found = list(inspect.signature(function).parameters.values())[first_option:]
        return ", ".join(f"`{option.name}`" for option in found)

    found = sorted(models.built_in(title.upper()).items())
    return f"## {title}\n\n" + table(
        ("type", "options", "meaning"), [(f"`{n}`", options(f), summary(f)) for n, f in found]
    )


def command_line() -> Iterator[str]:
    yield "## Commands\n\nThe exit status is 0 for success, 1 for a missed tolerance, and 2 for bad input."
    for found in pkgutil.iter_modules(commands.__path__):
        module, parser = importlib.import_module(f"{commands.__name__}.{found.name}"), argparse.ArgumentParser()
        module.add_arguments(parser)
        rows = [
            (
                f"`{' '.join(filter(None, [*action.option_strings, action.metavar]))}`",
                (action.help or "") % vars(action),
            )
            for action in parser._actions[1:]
        ]
        yield f"### `{found.name}`\n\n{summary(module)}" + (
            f"\n\n{table(('argument', 'meaning'), rows)}" if rows else ""
        )


def topics() -> Iterator[str]:
    yield (
        "## Topics and services\n\n[The observer node](node.md) and [Fly the planner](drone.md) say how to "
        "use them. `~` is the node's name. Those that ROS gives every node are left out."
    )
    for node, declared in interfaces.NODES.items():
        rows, groups = [], [declared, *filter(None, [FURTHER.get(node)])]
        for port in (
            port for group in groups for port in vars(group).values() if isinstance(port, interfaces.Port)
        ):
            needs = [*(condition.words for condition in port.when), interfaces.OPTIONAL_PACKAGES.get(port.package)]
            rows.append((f"`{port.name}`", port.role, port.type, "; ".join(filter(None, needs)), port.help))
        yield f"### Node `{node}`\n\n{table(('name', 'the node', 'type', 'only if', 'meaning'), rows)}"
        yield " ".join(map(summary, groups))


def messages() -> Iterator[str]:
    yield "## Messages"
    for path in sorted((ROOT / "msg").glob("*.msg")):
        yield f"### `observer_nodes/msg/{path.stem}`\n\n```text\n{path.read_text(encoding='utf-8')}```"


def call(name: str, function: typing.Callable) -> str:
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    return f"`{name}{inspect.Signature([p.replace(annotation=p.empty) for p in parameters])}`"


def python() -> Iterator[str]:
    yield "## Python\n\nThis is the whole public API. Import it from `observer_nodes`; `help()` gives the details."
    for name in observer_nodes.__all__:
        thing = getattr(observer_nodes, name)
        yield f"### `{name}`\n\n{summary(thing)}"
        if inspect.ismodule(thing):
            members = [(key, getattr(thing, key)) for key in thing.__all__]
            yield table(("member", "meaning"), [(call(key, member), summary(member)) for key, member in members])
            continue
        if inspect.isfunction(thing):
            yield call(name, thing)
        elif issubclass(thing, enum.Enum):
            yield ", ".join(f"`{member.name}`" for member in thing)
        elif name in ("Estimator", "Measurement", "Model"):
            yield call(name, thing.__init__)
        rows = [
            (f"`{key}`" if isinstance(member, property) else call(key, member), summary(member))
            for key, member in vars(thing).items()
            if not key.startswith("_") and (isinstance(member, property) or inspect.isfunction(member))
        ]
        if rows:
            yield table(("member", "meaning"), rows)


def reference() -> str:
    parts = [
        "# Reference\n\n`python docs/make_reference.py` writes this page. A test keeps it current.",
        *settings(),
        built_in("Models", 0),
        built_in("Measurements", 1),
        *command_line(),
        *topics(),
        *messages(),
        *python(),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (ROOT / "docs" / "reference.md").write_text(reference(), encoding="utf-8")
