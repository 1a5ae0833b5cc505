"""A package that is missing or too old gives one sentence, and the lists of packages agree."""

import os
import re
import subprocess
import sys

import pytest
from support import ROOT

import observer_nodes
from observer_nodes import dependencies


def requirements(text):
    return dict(re.findall(r"^ *\"?([\w.]+)>=([\d.]+)", text, re.MULTILINE))


def test_pip_colcon_and_the_check_ask_for_the_same_releases():
    core, tools = dict(dependencies.CORE.values()), dict(dependencies.TOOLS.values())
    assert requirements((ROOT / "requirements/node.txt").read_text()) == core | dict([dependencies.COVERAGE])
    assert requirements((ROOT / "requirements/tools.txt").read_text()) == tools
    assert requirements((ROOT / "pyproject.toml").read_text()) | {"scipy": "1.8"} == core | tools
    assert "-pip<" not in (ROOT / "package.xml").read_text()  # which rosdep refuses on Ubuntu 24.04


@pytest.mark.parametrize(("package", "old"), [("numba", "0.55.1"), ("sympy", "1.9")])
def test_an_old_package_gives_one_sentence_with_the_command(tmp_path, package, old):
    (folder := tmp_path / f"{package}-{old}.dist-info").mkdir()
    (folder / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: {old}\n")
    paths = [tmp_path, *(os.path.dirname(path) for path in observer_nodes.__path__)]  # noqa: PTH120
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, paths))}
    done = subprocess.run(
        [sys.executable, "-m", "observer_nodes", "list"], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert re.fullmatch(
        rf"error: {package} {old} is older .*, so run: \S+ -m pip install '{package}>=[\d.]+'\n", done.stderr
    )
