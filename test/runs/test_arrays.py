"""`replay` in a notebook: arrays and data frames in and out, with the results of the same numbers in files."""

import numpy as np
import pytest
from wanderer import wander, write_config, write_csv

from observer_nodes import InputError, replay

pytestmark = pytest.mark.xdist_group("wanderer")
TIMES, _, READINGS = (part.round(9) for part in wander(200))
COLUMNS = {"stamp": TIMES, "value": READINGS}


def frames(kind):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(COLUMNS)
    dated = frame.set_index(pandas.to_datetime(np.rint(TIMES * 1e9).astype(int), unit="ns"))[["value"]]
    return {"frame": frame, "indexed": frame.set_index("stamp"), "dated": dated, "by topic": {"/fix": frame}}[kind]


@pytest.mark.parametrize("kind", ["columns", "structured", "frame", "indexed", "dated", "by topic"])
def test_tables_in_memory_give_what_files_give(tmp_path, kind):
    write_csv(tmp_path / "log" / "fix.csv", **COLUMNS)
    replay(config := write_config(tmp_path), tmp_path / "log", tmp_path / "out", smooth=True)
    arrays = {"columns": COLUMNS, "structured": np.rec.fromarrays(COLUMNS.values(), names=list(COLUMNS))}
    summary = replay(config, arrays[kind] if kind in arrays else frames(kind), smooth=True)
    for found, name in ((summary["estimates"], "estimates"), (summary["smoothed"]["estimates"], "smoothed")):
        written = np.genfromtxt(
            tmp_path / "out" / f"{name}.csv", delimiter=",", names=True, dtype=None, encoding="utf-8"
        )
        assert list(found) == list(written.dtype.names) and isinstance(found, dict) == (kind in arrays)
        for column in ("stamp", "x", "std_vx"):
            np.testing.assert_allclose(found[column], written[column], rtol=1e-7)
    assert list(summary["estimates"]["status"][-1:]) == ["tracking"]


@pytest.mark.parametrize(
    ("log", "words"),
    [
        (np.c_[TIMES, READINGS], "no names"),
        (COLUMNS | {"value": READINGS[1:]}, "lengths"),
        ({"gps": COLUMNS}, "no topic 'fix'"),
        ({"stamp": TIMES, "other": TIMES}, "no field 'value'"),
    ],
)
def test_bad_arrays_are_named(tmp_path, log, words):
    with pytest.raises(InputError, match=words):
        replay(write_config(tmp_path), log)
