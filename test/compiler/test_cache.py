"""The disk cache: a warm start does no symbolic work and no compile, and damage costs only time."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import CONFIG, ROOT

from observer_nodes import Estimator
from observer_nodes.compiler import cache, processor

# A program so small that it compiles in a moment, but by the same road as an estimator.
SMALL = """
import numpy as np
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.compiler.link import load_source
twice = load_source("def twice(x):\\n    return 2.0 * x")["twice"]
result = compile_kernel(twice, {}, [1.0], "it")(21.0)
"""
WHOLE = f"""
from observer_nodes import Estimator
result = Estimator({str(CONFIG / "van_der_pol.yaml")!r}).names
"""


def start(program, folder, **variables):
    """Run `program` in a new process. Return its result, whether it compiled or used SymPy, and its log."""
    source = (
        "import json, logging, sys\nlogging.basicConfig(level='INFO')\n"
        "from numba.core import event\nwith event.install_recorder('numba:run_pass') as passes:\n"
        f"    exec({program!r})\nprint(json.dumps([result, bool(passes.buffer), 'sympy' in sys.modules]))"
    )
    environment = {**os.environ, "OBSERVER_NODES_CACHE": str(folder), **variables}
    done = subprocess.run([sys.executable, "-c", source], cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return *json.loads(done.stdout), done.stderr


def test_a_warm_start_neither_imports_sympy_nor_compiles():
    Estimator(CONFIG / "van_der_pol.yaml")
    assert start(WHOLE, cache.folder()) == (["x", "y"], False, False, "")


def test_damaged_machine_code_is_compiled_again_and_mended(tmp_path):
    assert start(SMALL, tmp_path)[:2] == (42, True)
    (entry,) = tmp_path.iterdir()
    content = bytearray(entry.read_bytes())
    content[len(content) // 2] ^= 1
    entry.write_bytes(content)
    assert start(SMALL, tmp_path)[:2] == (42, True)
    entry.chmod(0o444)
    tmp_path.chmod(0o555)
    assert start(SMALL, tmp_path) == (42, False, False, "")
    tmp_path.chmod(0o755)


def test_of_two_processes_that_start_at_once_only_one_compiles(tmp_path):
    with ThreadPoolExecutor() as threads:
        results = list(threads.map(start, [SMALL] * 2, [tmp_path] * 2))
    assert sorted(result[:2] for result in results) == [(42, False), (42, True)]
    assert [entry.suffix for entry in tmp_path.iterdir()] == [".kernel"]


def test_a_cache_that_cannot_be_written_gives_a_warning(tmp_path):
    (tmp_path / "file").touch()  # permissions would not stop root
    result, _, _, log = start(SMALL, tmp_path / "file" / "cache")
    assert result == 42 and "Set OBSERVER_NODES_CACHE to a writable folder" in log


def test_a_warm_start_writes_nothing_and_needs_no_temporary_folder(tmp_path):
    start(SMALL, tmp_path)
    no_room = (
        "import resource, tempfile; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); tempfile.tempdir = None"
    )
    assert start(no_room + SMALL, tmp_path) == (42, False, False, "")


def test_code_for_another_processor_is_named_and_code_for_a_generic_one_is_used(tmp_path):
    start(SMALL, tmp_path, NUMBA_CPU_NAME="generic")
    assert start(SMALL, tmp_path) == (42, False, False, "")
    (entry,) = tmp_path.iterdir()
    entry.rename(entry.with_name(entry.name.replace("generic", "z80-1234")))
    result, has_compiled, _, log = start(SMALL, tmp_path)
    assert (result, has_compiled) == (42, True)
    assert f"only for the processor z80-1234, and this is {processor.name()}." in log
    assert len(list(tmp_path.iterdir())) == 2


def test_a_processor_with_other_features_has_another_name(tmp_path):
    start(SMALL, tmp_path)
    assert start(SMALL, tmp_path, NUMBA_ENABLE_AVX="0")[:2] == (42, True)


@pytest.mark.parametrize("spoil", [lambda data: b"", lambda data: data[:-1], lambda data: bytes(len(data))])
def test_a_damaged_entry_reads_as_absent(spoil, tmp_path, monkeypatch):
    monkeypatch.setenv("OBSERVER_NODES_CACHE", str(tmp_path))
    cache.store("entry", b"content")
    assert cache.load("entry") == b"content"
    (tmp_path / "entry").write_bytes(spoil((tmp_path / "entry").read_bytes()))
    assert cache.load("entry") is None
