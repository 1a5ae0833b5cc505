"""The `observer-nodes` command. Each subcommand is a module of `commands`."""

import argparse
import importlib
import logging
import os
import pkgutil
import sys
from collections.abc import Sequence

from observer_nodes import __version__
from observer_nodes.cli import commands
from observer_nodes.dependencies import explained_imports
from observer_nodes.errors import InputError
from observer_nodes.stopping import interrupts_held, signals_as_interrupts
from observer_nodes.terminal import visible, visible_output

MISSED = 1
BAD_INPUT = 2
INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 if all is well, 1 if a result missed its tolerance, 2 for bad input."""
    # The matrices are tiny, so BLAS threads would only add start-up time and jitter.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    arguments = sys.argv[1:] if arguments is None else arguments
    command = arguments[0] if arguments else ""
    logging.getLogger("observer_nodes").setLevel(logging.INFO)
    try:
        with signals_as_interrupts(), explained_imports():
            with interrupts_held():  # an extension module can crash if its import is broken off
                options = _parser(command).parse_args(arguments)
            with visible_output():  # only now, since argparse may colour its help
                logging.basicConfig(format="%(message)s")
                return options.execute(options)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except OSError as error:
        print(visible(f"error: {error.filename or command}: {error.strerror or error}"), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED


def _parser(chosen: str) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so that none pays for another's libraries."""
    parser = argparse.ArgumentParser(prog="observer-nodes", description="Nonlinear state observers for ROS 2.")
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    names = [module.name for module in pkgutil.iter_modules(commands.__path__)]
    for name in [chosen] if chosen in names else names:
        module = importlib.import_module(f"{commands.__name__}.{name}")
        summary = (module.__doc__ or "").partition("\n")[0]
        subparser = subparsers.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(subparser)
        subparser.set_defaults(execute=module.execute)
    return parser
