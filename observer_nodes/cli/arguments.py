"""Arguments that several commands share."""

import argparse
import contextlib
import math
from collections.abc import Callable
from pathlib import Path

from observer_nodes.errors import InputError
from observer_nodes.settings import Settings, load_settings
from observer_nodes.settings.files import parse_overrides


def add_config(parser: argparse.ArgumentParser) -> None:
    """Add CONFIG, `--set` and `--remap`."""
    parser.add_argument("config", metavar="CONFIG", type=Path, help="a YAML settings file")
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="replace a setting: initial.x=30"
    )
    add_remap(parser)


def add_remap(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--remap", action="append", default=[], metavar="OLD:=NEW", help="rename a topic")


def add_logs(parser: argparse.ArgumentParser, count: str = "+") -> None:
    """Add LOG... and `--time-unit`."""
    parser.add_argument(
        "logs", metavar="LOG", type=Path, nargs=count, help="a bag, a MATLAB file, or a folder of CSV files"
    )
    add_time_unit(parser)


def add_time_unit(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns"), default="", help="of CSV times that do not show their own"
    )


def add_truth(parser: argparse.ArgumentParser) -> None:
    """Add `--truth`, `--truth-fields` and `--settle`."""
    parser.add_argument("--truth", default="", metavar="TOPIC", help="compare the estimates with this topic")
    parser.add_argument(
        "--truth-fields",
        type=lambda text: text.split(","),
        default=[],
        metavar="STATE[=FIELD],...",
        help="the states to compare, such as x,y or yaw=pose.orientation.yaw; default: the position",
    )
    parser.add_argument(
        "--settle", type=not_negative, default=0.0, metavar="SECONDS", help="leave the start out of the error"
    )


def read_settings(options: argparse.Namespace) -> Settings:
    read_remaps(options)  # a bad one is an error also where no topic is read
    return load_settings(options.config, parse_overrides(options.set))


def read_remaps(options: argparse.Namespace) -> dict[str, str]:
    remaps = {}
    for rule in options.remap:
        old, _, new = (part.strip() for part in rule.partition(":="))
        if not old or not new:
            raise InputError(f"--remap {rule}: expected old:=new, such as range:=range_5.")
        remaps[old] = new
    return remaps


def not_negative(text: str) -> float:
    """An argument type."""
    with contextlib.suppress(ValueError):
        if 0 <= float(text) < math.inf:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r}: expected a number, 0 or more, such as 0.5")


def whole_number(least: int) -> Callable[[str], int]:
    """Return an argument type for whole numbers from `least` on."""

    def convert(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"{text!r}: expected a whole number, {least} or more")
        return int(text)

    return convert
