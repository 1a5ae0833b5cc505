"""`make data` against a server on this machine, and the scores that go with the recordings."""

import functools
import hashlib
import http.server
import re
import shutil
import threading

import numpy as np
import pytest
from support import study

from observer_nodes import load_settings
from observer_nodes.analysis.linearisation import Linearisation
from observer_nodes.problem import Problem

download = study("data.download")


class Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        self.server.requests += 1


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "served").mkdir()
    with http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Quiet, directory=tmp_path / "served")) as own:
        own.requests = 0
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.shutdown()


def serve(folder, place, content):
    (path := folder / "served" / place).parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def make_data(server, folder, *more):
    return download.main(
        ["--server", f"http://127.0.0.1:{server.server_port}", "--into", str(folder / "data"), *more]
    )


@pytest.fixture
def get(server, tmp_path):
    rows = [
        f"{name}/run.csv,{hashlib.sha256(name.encode()).hexdigest()},lab/set,old new,{name}.csv" for name in "ab"
    ]
    (tmp_path / "files.csv").write_text("\n".join(["file,sha256,repository,commits,path", *rows]))
    return functools.partial(make_data, server, tmp_path, "--manifest", str(tmp_path / "files.csv"))


def test_each_file_comes_once_from_the_commit_that_has_it(server, tmp_path, get):
    for place, content in {"old/a.csv": b"a", "old/b.csv": b"an earlier b", "new/b.csv": b"b"}.items():
        serve(tmp_path, f"lab/set/{place}", content)
    assert get("a") == 0 and not (tmp_path / "data" / "b").exists()
    assert get() == get() == 0 and server.requests == 3
    assert [(tmp_path / "data" / name / "run.csv").read_text() for name in "ab"] == ["a", "b"]


def test_a_wrong_or_missing_file_is_named_and_not_kept_and_the_rest_still_come(tmp_path, get, capsys):
    serve(tmp_path, "lab/set/new/b.csv", b"b")
    assert get() == 2 and "404" in capsys.readouterr().err
    serve(tmp_path, "lab/set/new/a.csv", b"tampered")
    assert get() == 2 and "a.csv has another checksum" in capsys.readouterr().err
    assert [path.parent.name for path in (tmp_path / "data").rglob("*.*")] == ["b"]


def test_a_file_that_was_changed_here_is_left_alone(tmp_path, get, capsys):
    (own := tmp_path / "data" / "a" / "run.csv").parent.mkdir(parents=True)
    own.write_text("mine")
    assert get("a") == 2 and "Move it away" in capsys.readouterr().err and own.read_text() == "mine"


def test_a_server_that_is_down_gives_one_sentence(server, get, capsys):
    server.shutdown()
    server.server_close()
    assert get() == 2 and capsys.readouterr().err.count("error: ") == 1


def test_every_listed_file_is_pinned():
    entries = download.listed(download.HERE / "files.csv")
    sets = {entry["file"].partition("/")[0] for entry in entries}
    assert sets == {"uwb_outdoor", "jackal.bag", "arm", "broad", "px4"}
    for entry in entries:
        assert re.fullmatch(r"[0-9a-f]{64}( [0-9a-f]{40})+", f"{entry['sha256']} {entry['commits']}")


def test_the_real_files_come_whole_with_the_arms_truth_and_model(server, tmp_path, recordings):
    for entry in download.listed(download.HERE / "files.csv"):
        place = f"{entry['repository']}/{entry['commits'].split()[0]}/{entry['path']}"
        serve(tmp_path, place, (recordings / entry["file"]).read_bytes())
    assert make_data(server, tmp_path) == 0
    made, kept = (
        np.loadtxt(top / "arm/144115/truth.csv", delimiter=",", skiprows=1)
        for top in (tmp_path / "data", recordings / ".")
    )
    np.testing.assert_allclose(made[50:-50], kept[50:-50], atol=0.01, rtol=0.01)
    rates = [
        Linearisation(Problem(load_settings(top / "arm/first.yaml"))).dynamics(
            0.0, np.array([0.3, -1, 2, 0.5]), np.ones(2)
        )[0]
        for top in (tmp_path / "data", recordings / ".")
    ]
    np.testing.assert_allclose(*rates, rtol=1e-12)
    shutil.rmtree(tmp_path / "served")


@pytest.mark.parametrize(
    ("run", "published"),
    [("los_a1", [[1.038, 1.574], [1.116, 1.335]]), ("nlos_b4", [[0.501, 0.889], [0.508, 0.805]])],
)
def test_the_uwb_score_gives_the_authors_own_figures(recordings, run, published):
    uwb, folder = study("data.uwb"), recordings / "uwb_outdoor" / run
    np.testing.assert_allclose(
        [uwb.errors(folder, uwb.positions(folder / name)) for name in uwb.PUBLISHED], published, atol=6e-4
    )
