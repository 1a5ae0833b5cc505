"""Replay of a long MCAP bag, against only reading and deserialising it with rosbags.

Each side is a whole process, start-up included, with a warm cache. The bag holds sensor_msgs/Range, which is
among the cheapest messages to deserialise. Ten million samples need about 12 GB in the temporary folder.
"""

import argparse
import json
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from benchmarks.timing import table

ANCHORS = [[0.0, 0.0, 0.0], [30.0, 0.0, 3.0], [0.0, 30.0, 6.0], [30.0, 30.0, 0.0]]
SETTINGS = {
    "model": {"type": "constant_velocity", "dimensions": 3},
    "observer": {"type": "ekf"},
    "process_noise": {"vx": 0.5, "vy": 0.5, "vz": 0.05},
    "initial": {"x": 25.0, "y": 15.0, "z": 2.0},
    "initial_std": {"x": 1.0, "y": 1.0, "z": 1.0},
    "sensors": {
        f"range_{index}": {"measurement": {"type": "range", "origin": anchor}, "std": 0.1}
        for index, anchor in enumerate(ANCHORS)
    },
}
# It also prints the sum of the ranges, which shows that both sides read the same.
BASELINE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as bag:
    print(sum(bag.deserialize(data, connection.msgtype).range for connection, _, data in bag.messages()))
"""
_RANGE = "sensor_msgs/msg/Range"
_RANGE_BYTES = struct.Struct("<4siII4sB3x5f")  # CDR, with a frame_id of three letters
_PERIOD = 2_500_000  # nanoseconds
_START = 1_700_000_000 * 10**9


class Cost(NamedTuple):
    wall: float
    processor: float
    peak_mib: float
    output: str


class Costs(NamedTuple):
    baseline: Cost
    replay: Cost
    smoothing: Cost


def position(times: np.ndarray) -> np.ndarray:
    return np.column_stack([15 + 10 * np.cos(0.1 * times), 15 + 10 * np.sin(0.1 * times), np.full(len(times), 2.0)])


def write_bag(path: Path, samples: int) -> None:
    random = np.random.default_rng(0)
    with Writer(path, version=8, storage_plugin=StoragePlugin.MCAP) as bag:
        store = get_typestore(Stores.ROS2_JAZZY)
        topics = [bag.add_connection(f"/range_{index}", _RANGE, typestore=store) for index in range(len(ANCHORS))]
        for first in range(0, samples, 100_000):
            numbers = np.arange(first, min(first + 100_000, samples))
            offsets = position(numbers * _PERIOD * 1e-9) - np.array(ANCHORS)[numbers % len(ANCHORS)]
            ranges = np.linalg.norm(offsets, axis=1) + random.normal(0, 0.1, len(numbers))
            for number, value in zip(numbers.tolist(), ranges.tolist(), strict=True):
                stamp = _START + number * _PERIOD
                data = _RANGE_BYTES.pack(b"\0\1", *divmod(stamp, 10**9), 4, b"tag", 0, 0, 0, 100, value, 0)
                bag.write(topics[number % len(topics)], stamp + 10**6, data)


def cost_of(*arguments: object) -> Cost:
    # A small process in between, because a child's peak memory starts from its parent's size.
    probe = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    command = [sys.executable, "-c", probe, sys.executable, *map(str, arguments)]
    started = time.perf_counter()
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    lines = subprocess.run(
        command, check=True, stdout=subprocess.PIPE, text=True, env=environment
    ).stdout.splitlines()
    processor, peak = map(float, lines[-1].split())
    return Cost(time.perf_counter() - started, processor, peak / 1024, lines[0])


def measure(folder: Path, samples: int, repeats: int) -> Costs:
    """Return the quickest of `repeats` runs of the baseline and of the replay, once their results are checked."""
    bag, config, out = folder / "bag", folder / "settings.yaml", folder / "out"
    config.write_text(json.dumps({"/**": {"ros__parameters": SETTINGS}}))
    write_bag(bag, samples)
    baselines, replays = [], []
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        baselines.append(cost_of("-c", BASELINE, bag))
        replays.append(cost_of("-m", "observer_nodes", "replay", config, bag, "--out", out))
    _check(config, bag, out, samples, float(baselines[0].output))
    shutil.rmtree(out)
    smoothing = cost_of("-m", "observer_nodes", "replay", config, bag, "--out", out, "--smooth")
    shutil.rmtree(bag)
    shutil.rmtree(out)
    return Costs(min(baselines), min(replays), smoothing)


def _check(config: Path, bag: Path, out: Path, samples: int, sum_of_ranges: float) -> None:
    from observer_nodes import load_settings
    from observer_nodes.logs import SampleStream, open_log
    from observer_nodes.problem import Problem

    with open_log(bag) as log:
        chunks = SampleStream(log, Problem(load_settings(config)).topic_bindings()).chunks()
        np.testing.assert_allclose(sum(chunk.values.sum() for chunk in chunks), sum_of_ranges, rtol=1e-10)
    with (out / "estimates.csv").open("rb") as file:
        assert sum(1 for _ in file) == 1 + samples
    final = json.loads((out / "summary.json").read_bytes())["final"]["state"]
    truth = position(np.array([(samples - 1) * _PERIOD * 1e-9]))[0]
    np.testing.assert_allclose([final[name] for name in "xyz"], truth, atol=0.5)


def main(sizes: tuple[int, ...] = (1_000_000, 10_000_000)) -> None:
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), 1000, 1)  # compiles
        headings = [
            "samples",
            "rosbags, s",
            "replay, s",
            "ratio",
            "ratio of CPU times",
            "rosbags, MiB",
            "replay, MiB",
        ]
        table(*headings, "`--smooth`, s", "`--smooth`, MiB")
        for samples in sizes:
            theirs, ours, smoothing = measure(Path(name), samples, repeats=3 if samples <= 1_000_000 else 1)
            print(
                f"| {samples:,} | {theirs.wall:.1f} | {ours.wall:.1f} | {ours.wall / theirs.wall:.2f} "
                f"| {ours.processor / theirs.processor:.2f} | {theirs.peak_mib:.0f} | {ours.peak_mib:.0f} "
                f"| {smoothing.wall:.1f} | {smoothing.peak_mib:.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", metavar="SAMPLES", type=int, nargs="*", default=[1_000_000, 10_000_000])
    main(tuple(parser.parse_args().sizes))
