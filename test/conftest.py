import fnmatch
import re

import hypothesis
import pytest
from support import ROOT, study

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """`make test` leaves out what needs a recording, has the mark `long`, or begins as a line of long.txt does."""
    lines = (ROOT / "test" / "long.txt").read_text(encoding="utf-8").splitlines()
    listed = re.compile("|".join(fnmatch.translate(f"test/{line}*") for line in lines if line[:1] not in "#"))
    for item in items:
        if "recordings" in getattr(item, "fixturenames", ()) or listed.match(item.nodeid):
            item.add_marker(pytest.mark.long)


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
