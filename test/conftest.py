import fnmatch
import os
import re

import hypothesis
import pytest
from support import ROOT, study

from observer_nodes.compiler.uncompiled import VARIABLE as UNCOMPILED

CHOSEN = os.environ.get(UNCOMPILED)

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` leaves out what needs a recording, has the mark `long`, or begins as a line of long.txt does."""
    lines = (ROOT / "test" / "long.txt").read_text(encoding="utf-8").splitlines()
    listed = _beginnings(line for line in lines if line[:1] not in "#!")
    spared = _beginnings(line[1:] for line in lines if line.startswith("!"))
    for item in items:
        is_listed = listed.match(item.nodeid) and not spared.match(item.nodeid)
        if is_listed or "recordings" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.long)


def _beginnings(lines):
    return re.compile("|".join(fnmatch.translate(f"test/{line}*") for line in lines))


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """A test and its processes run on one kind of kernel throughout, whatever is in the cache.

    That is machine code, unless the test has the mark `uncompiled`. The variable, if it is set, decides for all.
    """
    os.environ[UNCOMPILED] = CHOSEN or ("1" if item.get_closest_marker("uncompiled") else "0")


class Recordings:
    """The folder of real recordings, which are not part of the project. A test skips where it lacks its own."""

    def __truediv__(self, name):
        if not (path := study("data").DATA / name).exists():
            pytest.skip(f"{name} is not among the real recordings: see `make data` in docs/results.md")
        return path

    need = __truediv__


@pytest.fixture(scope="session")
def recordings():
    return Recordings()
