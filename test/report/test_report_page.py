"""The page's words, and what a real browser makes of it."""

import html
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from wanderer import command, wander, write_config, write_csv, write_log

from observer_nodes import Estimator, load_settings
from observer_nodes.report.markup import write_page
from observer_nodes.report.metrics import RunMetrics
from observer_nodes.report.run_page import run_content
from observer_nodes.report.series import RunSeries

pytestmark = [pytest.mark.xdist_group("wanderer"), pytest.mark.filterwarnings("error::RuntimeWarning")]
ODD_NAME = '<img src=x>&amp;"é'
# The report runs no script, so a page around it takes the measurements.
INSPECTOR = """<meta charset="utf-8"><iframe width="1000" height="800" srcdoc="%s"></iframe><pre></pre><script>
onload = () => {
  const page = frames[0].document, all = (query, root = page) => [...root.querySelectorAll(query)];
  const box = (element, frame) => {
    const own = element.getBoundingClientRect(), outer = frame.viewBox.baseVal, inner = element.getBBox();
    return {x: inner.x / outer.width, width: inner.width / outer.width, top: inner.y / outer.height,
            height: inner.height / outer.height, pixels: own.width, colour: getComputedStyle(element).stroke};
  };
  const charts = all("figure").map(figure => [figure.querySelector("b").textContent, Object.fromEntries(
    all("svg svg path", figure).map(path => [path.getAttribute("class"), box(path, path.parentNode)]))]);
  document.querySelector("pre").textContent = JSON.stringify({
    text: page.body.textContent, charts: Object.fromEntries(charts),
    active: all("script, img, link, iframe, a, object").length,
    loaded: frames[0].performance.getEntriesByType("resource").length,
    overflows: page.documentElement.scrollWidth > page.documentElement.clientWidth});
};</script>"""


@pytest.fixture
def browse(tmp_path):
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if not chromium:
        pytest.skip("chromium is not on PATH")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [f"--{flag}" for flag in [*flags.split(), "disable-sync", "host-resolver-rules=MAP * ~NOTFOUND"]]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []

    def look(folder):
        page = tmp_path / "inspector.html"
        page.write_text(INSPECTOR % html.escape((folder / "report.html").read_text("utf-8")), "utf-8")
        arguments = [chromium, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom", page.as_uri()]
        dom = subprocess.run(arguments, capture_output=True, check=True, timeout=300, encoding="utf-8").stdout
        seen = json.loads(html.unescape(re.search(r"</iframe><pre>(.*?)</pre>", dom, re.DOTALL)[1]))
        assert not seen["active"] and not seen["loaded"] and not seen["overflows"]
        return seen

    return look


def chart(seen, title):
    return next(marks for name, marks in seen["charts"].items() if name.startswith(title))


def replayed(tmp_path, log, *options):
    assert command("replay", write_config(tmp_path), log, "--out", tmp_path / "out", *options) in (0, 1)
    return html.unescape((tmp_path / "out" / "report.html").read_text("utf-8"))


def test_a_browser_draws_a_replay_and_shows_odd_names_as_text(tmp_path, browse):
    log = write_log(tmp_path / ODD_NAME, outliers=0.02)
    (log / "fix.csv").rename(log / f"{ODD_NAME}.csv")
    replayed(tmp_path, log, "--truth", "truth", "--remap", f"fix:={ODD_NAME}", "--set", "sensors.fix.gate=0.9999")
    seen = browse(tmp_path / "out")
    assert f"Replay of {ODD_NAME}" in seen["text"] and f"fix{ODD_NAME}600" in seen["text"]
    assert "The estimate looks healthy." in seen["text"]
    for mark in ("estimate band", "truth solid", "estimate solid"):
        assert chart(seen, "x, ending")[mark]["pixels"] > 700
    assert chart(seen, "fix:")["bad dots"]["colour"] == "rgb(209, 44, 44)"
    assert chart(seen, "Error in x") and chart(seen, "Least eigenvalue")


def test_a_million_samples_make_a_small_page_that_shows_one_spike_one_reset_and_one_rejection(tmp_path, browse):
    estimator = Estimator(load_settings(write_config(tmp_path), {"sensors.fix.gate": 1 - 1e-12}))
    series, metrics = (
        RunSeries(estimator.program.problem, estimator.program.legend),
        RunMetrics(estimator.program.legend),
    )
    readings = 0.2 * np.random.default_rng(0).standard_normal(1_000_000)
    readings[250_001] = 50.0
    for start in range(0, len(readings), 10_000):
        if start == 500_000:
            estimator.set_state({"x": 0.0})
        rows = estimator.add_batch(10**7 * (start + np.arange(10_000)), "fix", readings[start : start + 10_000])
        if start == 750_000:
            rows["x"][17, 0] = 40.0
        series.add(rows)
        metrics.add(rows)
    write_page(tmp_path, "Long", "", run_content(series, metrics.summary()))
    assert (tmp_path / "report.html").stat().st_size < 100_000

    seen = browse(tmp_path)
    state, rejected = chart(seen, "x, ending"), chart(seen, "fix: 999999 used, 1 rejected")["bad dots"]
    assert state["estimate solid"]["height"] > 0.85 and state["estimate solid"]["top"] > 0
    assert state["warning dashed"]["x"] == pytest.approx(0.5, abs=0.01)
    assert rejected["x"] == pytest.approx(0.25, abs=0.01) and 0 < rejected["top"] < 0.2


@pytest.mark.parametrize(("name", "title"), [("simulate", "Runs that have converged"), ("compare", "Error")])
def test_a_browser_draws_many_runs(tmp_path, browse, name, title):
    only = ["--observers", "ekf,kalman_like"] if name == "compare" else []
    assert command(name, write_config(tmp_path), "--runs", 3, "--jobs", 1, "--out", tmp_path / "out", *only) == 0
    seen = browse(tmp_path / "out")
    assert max(mark["pixels"] for mark in chart(seen, title).values()) > 700
    assert "The error has stayed below 0.6" in seen["text"] and chart(seen, "vx, ending")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            ["--set", "sensors.fix.std=0.08", "--set", "estimator.lasting_errors=false"],
            ["needs a closer look", "settings are too small", "outside the 3σ band"],
        ),
        (["--set", "sensors.fix.std=0.08"], ["needs a closer look", "settings are too small"]),
        (["--set", "sensors.fix.std=2"], ["looks healthy", "taken to last", "lower sensors.fix.std"]),
        (["--set", "process_noise.vx=100"], ["looks healthy", "settings are cautious"]),
        (["--max-rmse", "0.01"], ["Do not trust", "above the limit of 0.01"]),
        (
            ["--set", "sensors.fix.std=0.002", "--set", "process_noise.vx=0.01"],
            ["Do not trust", "At the end the observer is lost"],
        ),
    ],
)
def test_the_verdict_names_what_is_wrong(tmp_path, options, words):
    page = replayed(tmp_path, write_log(tmp_path / "log"), "--truth", "truth", *options)
    assert [text for text in words if text not in page] == []


def test_a_clock_that_is_set_does_not_squeeze_the_charts(tmp_path):
    times, _, readings = wander(600)
    write_csv(tmp_path / "log" / "fix.csv", stamp=times + 1e6 * (np.arange(600) >= 300), value=readings)
    page = replayed(tmp_path, tmp_path / "log")
    assert "The stamps jump 1 time(s)" in page and ">50</text>" in page


def test_one_sample_makes_a_page(tmp_path):
    assert "x, ending at" in replayed(tmp_path, write_log(tmp_path / "log", count=1), "--time-unit", "s")


def test_the_page_of_several_logs_holds_each_one_and_names_the_broken(tmp_path):
    logs = [write_log(tmp_path / name, seed=seed) for seed, name in enumerate(["first", "second", "broken"])]
    (logs[2] / "fix.csv").unlink()
    assert command("replay", write_config(tmp_path), *logs, "--out", tmp_path / "out") == 2
    page = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert "2 of 3 logs end tracking" in page and "broken has no topic" in page
    assert page.count("<b>x, ending at") == 2
