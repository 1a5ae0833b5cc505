"""A regression test of one's own settings on one's own recordings: `pytest examples/regression`.

Each folder in recordings/ is a test. These two are simulated: a seeker's `pose`, its `range` to a beacon, read 3 %
long with 0.6 m of noise, and the surveyed `beacon`. Bags go in the same place.
"""

from pathlib import Path

import pytest

import observer_nodes

HERE = Path(__file__).parent
SETTINGS = HERE.parents[1] / "config" / "beacon_search.yaml"


@pytest.mark.parametrize("log", sorted((HERE / "recordings").iterdir()), ids=lambda log: log.name)
def test_the_beacon_is_found(log):
    summary = observer_nodes.replay(SETTINGS, log, truth="beacon", settle=30.0)

    assert summary["truth"]["rmse"] < 0.5
    assert summary["final"]["status"] == "tracking"
    assert summary["channels"]["radio"]["dropped"] == {}
