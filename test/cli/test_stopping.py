"""A command that is told to stop ends soon, and leaves nothing unfinished behind."""

import os
import signal
import tempfile
import time

import numpy as np
import pytest
from llvmlite.binding.ffi import ObjectRef
from wanderer import command, write_config, write_log

from observer_nodes import InputError
from observer_nodes.cli.commands import simulate
from observer_nodes.compiler.link import constant, kernel
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.report import markup
from observer_nodes.simulation.workers import Workers
from observer_nodes.stopping import signals_as_interrupts

pytestmark = pytest.mark.xdist_group("wanderer")

ANSWER = constant("ANSWER")


@pytest.fixture(autouse=True)
def usual_signals():
    """The tests themselves may run under `nohup`, or in the background."""
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL), signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGHUP, before[0])
    signal.signal(signal.SIGINT, before[1])


def send(number):
    assert signal.getsignal(number) is not signal.SIG_DFL, "it would end the process at once"
    signal.raise_signal(number)


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
@pytest.mark.parametrize("arguments", [["simulate"], ["compare", "--observers", "ekf"]], ids=lambda each: each[0])
def test_stopped_trials_leave_no_folder(tmp_path, monkeypatch, arguments, number):
    config = write_config(tmp_path)
    monkeypatch.setattr(markup, "join", lambda _: send(number))
    assert command(*arguments, config, "--runs", 1, "--out", tmp_path / "new" / "out") == 130
    assert list(tmp_path.iterdir()) == [config]
    assert signal.getsignal(number) is signal.SIG_DFL


def test_a_command_that_is_stopped_while_it_writes_a_file_leaves_no_part(tmp_path, monkeypatch):
    log = write_log(tmp_path / "log")
    monkeypatch.setattr(os, "fsync", lambda _: send(signal.SIGTERM))
    assert command("init", log, "--out", tmp_path / "first.yaml") == 130
    assert list(tmp_path.iterdir()) == [log]


def test_ctrl_c_while_a_command_loads_ends_it_as_any_other(monkeypatch):
    monkeypatch.setattr(simulate, "add_arguments", lambda _: send(signal.SIGINT))
    assert command("simulate") == 130


def test_a_second_signal_does_not_break_off_the_clearing_away(tmp_path):
    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        folder = tempfile.TemporaryDirectory(dir=tmp_path)
        try:
            send(signal.SIGTERM)
        finally:
            send(signal.SIGTERM)
            folder.cleanup()
    assert list(tmp_path.iterdir()) == []


def test_a_signal_that_meets_a_finaliser_is_not_lost():
    class Garbage:
        def __del__(self):
            send(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        Garbage()
        for _ in range(3000):
            time.sleep(0.01)


def test_a_signal_that_meets_the_making_of_a_class_is_still_an_interrupt():
    class Field:
        def __set_name__(self, owner, name):
            send(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        type("Owner", (), {"field": Field()})


@kernel
def _answer(found):
    found[0] = ANSWER


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_compiler_between_two_passes(tmp_path, monkeypatch, number):
    """An object of LLVM's that is left half made fails in its finaliser."""
    make, steps, found = ObjectRef.__init__, [], np.zeros(1)

    def signalled(*arguments):
        if not steps:
            steps.append("signalled")
            send(number)
            steps.append("went on")
        make(*arguments)

    monkeypatch.setenv("OBSERVER_NODES_CACHE", str(tmp_path))
    monkeypatch.setattr(ObjectRef, "__init__", signalled)
    with pytest.raises(KeyboardInterrupt), signals_as_interrupts():
        compile_kernel(_answer, {"ANSWER": int(number)}, [found], "a test")
    assert steps == ["signalled", "went on"]
    assert not list(tmp_path.iterdir())
    compile_kernel(_answer, {"ANSWER": int(number)}, [found], "a test")(found)
    assert found[0] == number


def test_nohup_holds():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with signals_as_interrupts():
        assert signal.getsignal(signal.SIGHUP) is signal.SIG_IGN


class SignalledOnArrival:
    def __call__(self, item):
        return item

    def __reduce__(self):
        return signal.raise_signal, (signal.SIGINT,)


def test_ctrl_c_ends_a_worker_that_is_still_starting_without_a_traceback(capfd):
    with pytest.raises(InputError, match="worker process died"), Workers(2).mapping(SignalledOnArrival()) as apply:
        list(apply([1, 2, 3]))
    assert "Traceback" not in capfd.readouterr().err


def test_workers_do_not_finish_the_items_in_hand():
    with pytest.raises(KeyboardInterrupt), Workers(jobs=2).mapping(time.sleep) as apply:
        results = apply([0, 0, 60, 60])
        next(results), next(results)
        stopped = time.monotonic()
        raise KeyboardInterrupt
    assert time.monotonic() - stopped < 30
