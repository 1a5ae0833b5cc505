"""The manual must be true: its commands and examples run, its links lead somewhere, its reference is current."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT

import observer_nodes
from observer_nodes.problem import Problem
from observer_nodes.simulation.loop import run_once

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def blocks(page, *languages):
    return [block for block in FENCED.findall(page.read_text(encoding="utf-8")) if block[0] in languages]


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def name_of(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if blocks(page, "bash", "python")], ids=name_of)
def test_the_commands_and_examples_run(page, tmp_path):
    for folder in ("config", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    # The package under test need not be the one on the path.
    prelude = f'python() {{ "{sys.executable}" "$@"; }}; observer-nodes() {{ python -m observer_nodes "$@"; }}\n'
    paths = [str(Path(observer_nodes.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    for language, code in blocks(page, "bash", "python"):
        command = ["bash", "-ec", prelude + code] if language == "bash" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)$", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings], link


def test_the_reference_is_current():
    expected = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "reference.md").read_text(encoding="utf-8") == expected, "run docs/make_reference.py"


def test_the_readme_shows_the_files_of_its_picture_and_they_converge():
    folder = ROOT / "examples" / "swing"
    shown = [code for _, code in blocks(PAGES[0], "python", "yaml")]
    assert shown == [(folder / f"swing.{kind}").read_text() for kind in ("py", "yaml")]
    run = run_once(Problem(observer_nodes.load_settings(folder / "swing.yaml")), 0)
    assert run.time_to_converge is not None and run.distance[-1] < 0.1


def test_the_tutorial_shows_the_files_that_it_runs():
    shown, folder = blocks(ROOT / "docs" / "tutorial.md", "python", "yaml"), ROOT / "examples" / "crane"
    assert (folder / "crane.py").read_text().endswith(shown[0][1])
    assert (folder / "crane.yaml").read_text() == shown[1][1] + shown[2][1]
