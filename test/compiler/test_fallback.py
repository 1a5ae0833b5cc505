"""A numba whose internals have changed costs compile time, and nothing else."""

import os
import subprocess
import sys

import numpy as np
import pytest
from support import feed, shipped, simulated_samples

from observer_nodes import Estimator

BREAKAGES = {
    "a class is missing": "import numba; from numba.core import typed_passes; del typed_passes.NativeLowering",
    "a compile fails": "from observer_nodes.compiler import indexing; indexing._is_plain = None",
}
TWO_KERNELS = """
import numpy as np
from observer_nodes.compiler.machine_code import compile_kernel
from observer_nodes.numerics.linalg import solve_cholesky
for size, kind in ((2, "f8"), (3, "f4")):
    arguments = [2 * np.eye(size), size, np.ones(size, kind)]
    compile_kernel(solve_cholesky, {}, arguments, "a test")(*arguments)
    print(*arguments[2])
"""
AN_OBSERVER = """
import ast, pathlib, numpy
from observer_nodes import Estimator
from support import feed, shipped
estimates = feed(Estimator(shipped("plaza_mower")), ast.literal_eval(pathlib.Path("samples").read_text()))
numpy.save("plain.npy", [[*each.state, *each.covariance.flat, each.status] for each in estimates])
"""


def run(script, folder):
    environment = os.environ | {"OBSERVER_NODES_CACHE": str(folder), "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment, cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("breakage", BREAKAGES.values(), ids=BREAKAGES)
def test_kernels_still_compile_with_one_log_line(tmp_path, breakage):
    done = run(breakage + TWO_KERNELS, tmp_path)
    assert done.stdout.split() == ["0.25"] * 5
    (line,) = done.stderr.splitlines()
    assert "plain numba.njit" in line


@pytest.mark.xdist_group("plaza_mower")
def test_a_whole_observer_gives_the_same_estimates(tmp_path):
    settings = shipped("plaza_mower")
    samples = [
        (stamp, channel, list(map(float, values)))
        for stamp, channel, values, *_ in simulated_samples(settings, 300)
    ]
    (tmp_path / "samples").write_text(repr(samples))
    assert "plain numba.njit" in run(BREAKAGES["a compile fails"] + AN_OBSERVER, tmp_path).stderr
    usual = [[*each.state, *each.covariance.flat, each.status] for each in feed(Estimator(settings), samples)]
    np.testing.assert_array_equal(np.load(tmp_path / "plain.npy"), usual)
