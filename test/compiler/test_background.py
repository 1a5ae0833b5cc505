"""The process that compiles: what it delivers, how it ends, and what happens when it fails."""

import importlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from cold_start import compilers, is_running, until

from observer_nodes.compiler import cache, early, machine_code, processor, uncompiled
from observer_nodes.compiler.background import Background
from observer_nodes.compiler.link import kernel, load_source
from observer_nodes.compiler.machine_code import Order

STARTER = """
import sys
from observer_nodes.compiler.early import start_kernel, starting_at_once
from observer_nodes.compiler.link import load_source
with starting_at_once():
    twice = load_source("def twice(x):\\n    return 2.0 * x")["twice"]
    print(start_kernel(twice, {}, [1.0], "it")(21.0), flush=True)
    sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("OBSERVER_NODES_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv(uncompiled.VARIABLE)
    monkeypatch.setattr(machine_code, "_loaded", {})


@pytest.fixture
def background():
    yield (background := Background())
    background.close()


def twice():
    return Order(load_source("def twice(x):\n    return 2.0 * x")["twice"], {}, [1.0], "it")


def held(order):
    """While this lasts, no other process can make the code."""
    return cache.turn_to_make(f"{order.key}.{processor.name()}.kernel")


def test_the_code_arrives_even_if_the_cache_cannot_be_written(tmp_path, background, capfd):
    (tmp_path / "cache").touch()
    background.submit(twice()).ended.wait()
    assert twice().find()(21.0) == 42
    assert "Cannot write the cache" in capfd.readouterr().err
    until(lambda: not compilers())


@pytest.mark.parametrize("kills", [1, 2])
def test_a_killed_process_is_started_once_more_and_then_this_one_compiles(background, caplog, kills):
    with held(twice()):
        pending = background.submit(twice())
        for count in range(kills):
            os.kill(until(compilers)[0], signal.SIGKILL)
            until(lambda count=count: caplog.text.count("compiles it ended with status -9") > count)
    pending.ended.wait()
    assert bool(twice().find()) == (kills == 1)
    assert pending.result()(21.0) == 42


def test_a_kernel_that_does_not_compile_raises_its_own_error_here(background, capfd):
    broken = load_source("def broken(x):\n    return x.no_such_field")["broken"]
    with pytest.raises(Exception, match="no_such_field"):
        background.submit(Order(broken, {}, [1.0], "it")).result()
    assert "Traceback" not in capfd.readouterr().err


def test_a_file_that_was_edited_meanwhile_does_not_get_into_the_cache(tmp_path, background, monkeypatch):
    monkeypatch.setattr(cache, "_file_keys", {})
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "edited_kernel.py"
    path.write_text("from observer_nodes.compiler.link import kernel\n@kernel\ndef answer():\n    return 42\n")
    order = Order(importlib.import_module(path.stem).answer, {}, [], "it")
    path.write_text(path.read_text().replace("42", "-1000"))
    assert background.submit(order).result()() == 42


@pytest.mark.parametrize("number", [None, signal.SIGKILL], ids=["ends", "is killed"])
def test_no_process_outlives_the_one_that_started_it(number):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with held(twice()), subprocess.Popen([sys.executable, "-c", STARTER], **pipes) as parent:
        assert float(parent.stdout.readline()) == 42
        (child,) = until(lambda: compilers(parent.pid))
        parent.send_signal(number) if number else parent.stdin.close()
        assert parent.wait() == -(number or 0)
        assert number or not is_running(child)
        until(lambda: not is_running(child))


@kernel
def _count(turns, counted):
    for _ in range(turns):
        counted[0] += 1


def test_a_job_is_broken_off_inside_a_kernel_and_begun_again():
    attempts = []

    def job():
        attempts.append(counted := np.zeros(1, np.int64))
        early.start_kernel(_count, {}, [1, counted], "it")(10**10, counted)  # an hour in Python
        return counted[0]

    with early.starting_at_once():
        assert early.repeatable(job) == 10**10
    assert len(attempts) == 2 and attempts[0][0] < 10**10


def test_what_fails_only_uncompiled_waits_for_machine_code(caplog):
    half = load_source("def half(x):\n    return x.sum() / 2")["half"]
    with early.starting_at_once():
        assert early.repeatable(lambda: early.start_kernel(half, {}, [np.ones(3)], "it")(np.ones(3))) == 1.5
    assert "Uncompiled, it fails with AttributeError" in caplog.text


@pytest.mark.parametrize("value", ["0", "1"])
def test_the_variable_leaves_nothing_to_wait_for(monkeypatch, value):
    monkeypatch.setenv(uncompiled.VARIABLE, value)
    with early.starting_at_once():
        assert early.start_kernel(twice().entry, {}, [1.0], "it")(21.0) == 42
        assert not early.is_provisional() and not compilers()
    assert bool(twice().find()) == (value == "0")
