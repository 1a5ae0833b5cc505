"""A process that runs one node: start-up, signals and a clean end."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import rclpy
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.executors import Executor, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from observer_nodes.errors import InputError
from observer_nodes.stopping import interrupt, recovering_interrupts

_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_SIGNAL_DELAY = 0.1  # s. Python runs a signal's handler only when the wait for messages returns.
_stopping = threading.Event()


def stop() -> None:
    """End the process's node after the present callback, as Ctrl-C does."""
    _stopping.set()


def main(
    make_node: Callable[[], Node],
    arguments: Sequence[str] | None = None,
    make_executor: Callable[[], Executor] = SingleThreadedExecutor,
) -> int:
    """Run a node until Ctrl-C, SIGTERM or `stop`. Return 0, or 2 after printing what is wrong with the input.

    `arguments` hold `--ros-args`, and are by default the process's own. The node's `destroy_node` runs while
    it can still publish. From Kilted on it also runs for a node whose constructor has failed.
    """
    logging.basicConfig(format="%(message)s")
    logging.getLogger("observer_nodes").setLevel(logging.INFO)
    _stopping.clear()
    _on_signals(_interrupt)
    with ExitStack() as cleanup:
        try:
            with recovering_interrupts():
                cleanup.enter_context(ros_context(arguments))
                node = make_node()
            try:
                _on_signals(lambda *_: stop())
                _spin(node, make_executor())
            finally:
                node.destroy_node()
        except (InputError, NameValidationException, ParameterException) as error:
            # Before ROS shuts down, which now and then crashes on a node that has only just been made.
            print(f"error: {error}", file=sys.stderr, flush=True)
            return 2
        except KeyboardInterrupt:
            pass
        finally:
            _on_signals(signal.SIG_IGN)  # `ros2 launch` repeats the terminal's Ctrl-C
    return 0


@contextmanager
def ros_context(arguments: Sequence[str] | None = None) -> Iterator[None]:
    """Initialise rclpy without its signal handlers, which would shut it down under a running callback."""
    try:
        rclpy.init(
            args=None if arguments is None else list(arguments), signal_handler_options=SignalHandlerOptions.NO
        )
    except RuntimeError as error:
        reason = ros_reason(error)
        hint = " With `-p config:=FILE` the node reads the file itself." if "params file" in reason else ""
        raise InputError(f"ROS cannot start: {reason}.{hint}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def ros_reason(error: Exception) -> str:
    """Return an error from rcl without its place in the C source."""
    return str(error).split(", at ")[0]


def remap_arguments(remaps: dict[str, str]) -> list[str]:
    """Return the ROS arguments that rename topics."""
    return ["--ros-args", *(part for old, new in remaps.items() for part in ("--remap", f"{old}:={new}"))]


def _spin(node: Node, executor: Executor) -> None:
    executor.add_node(node)
    # Start-up leaves a great many objects that live for ever. No later collection need walk them.
    gc.freeze()
    while not _stopping.is_set():
        executor.spin_once(_SIGNAL_DELAY)


def _interrupt(*_: object) -> None:
    """Break off start-up. The flag holds even if a finaliser swallows the exception."""
    if not _stopping.is_set():
        stop()
        interrupt()


def _on_signals(handler: Callable[..., None] | signal.Handlers) -> None:
    for number in _SIGNALS:
        signal.signal(number, handler)
