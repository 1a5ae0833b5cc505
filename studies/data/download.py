"""Download the published recordings from their authors' repositories, by pinned commit and checksum."""

import argparse
import csv
import hashlib
import http.client
import shutil
import sys
import urllib.error
import urllib.request
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.signal import butter, filtfilt

from observer_nodes.files import write_atomically
from studies.data import DATA

HERE = Path(__file__).parent
_SERVER = "https://raw.githubusercontent.com"
_LARGEST = 2**26  # bytes; no listed file is near that
_PATIENCE = 60.0  # s


def listed(manifest: Path) -> list[dict[str, str]]:
    with manifest.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def download(entry: dict[str, str], server: str, folder: Path) -> str:
    """Return what is wrong, or nothing. Of several commits, the first that has the right content serves."""
    target = folder / entry["file"]
    if target.exists():
        is_right = hashlib.sha256(target.read_bytes()).hexdigest() == entry["sha256"]
        return "" if is_right else f"{target} is not the published file. Move it away, and run this again."
    for commit in entry["commits"].split():
        address = f"{server.rstrip('/')}/{entry['repository']}/{commit}/{entry['path']}"
        try:
            with urllib.request.urlopen(address, timeout=_PATIENCE) as response:
                content = response.read(_LARGEST)
        except (urllib.error.HTTPError, http.client.IncompleteRead) as error:
            fault = f"{address}: {error}."
            continue
        if hashlib.sha256(content).hexdigest() == entry["sha256"]:
            target.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(target, content)
            return ""
        fault = (
            f"{address} has another checksum than the file that the figures were measured on, so it is not kept."
        )
    return fault


def complete_arm(folder: Path) -> None:
    """Add a model and its settings, and a truth: the encoders, with their zero-phase derivatives below 30 Hz."""
    for recorded in folder.glob("*/trajectory.csv"):
        if not (truth := recorded.with_name("truth.csv")).exists():
            times, *angles = np.loadtxt(recorded, delimiter=",", skiprows=1, usecols=(0, 1, 2)).T
            speeds = [np.gradient(filtfilt(*butter(4, 30, fs=500), angle), times) for angle in angles]
            np.savetxt(
                truth,
                np.transpose([times, *angles, *speeds]),
                "%.6f",
                ",",
                header="time_s,q1,q2,w1,w2",
                comments="",
            )
    for own in (HERE / "arm").glob("*.*") if folder.is_dir() else ():
        if not (folder / own.name).exists():
            shutil.copyfile(own, folder / own.name)


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="make data", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help="such as uwb_outdoor; by default all")
    parser.add_argument("--into", type=Path, default=DATA, metavar="DIR", help=f"default: {DATA}")
    parser.add_argument("--server", default=_SERVER, metavar="URL", help="a mirror of GitHub's raw files")
    parser.add_argument(
        "--manifest", type=Path, default=HERE / "files.csv", metavar="FILE", help="the files to get"
    )
    options = parser.parse_args(arguments)
    entries = [(Path(entry["file"].partition("/")[0]).stem, entry) for entry in listed(options.manifest)]
    known = list(dict.fromkeys(name for name, _ in entries))
    if unknown := [name for name in options.sets if name not in known]:
        parser.error(f"there is no set '{unknown[0]}'. Choose from {', '.join(known)}.")

    faults = []
    for name in options.sets or known:
        print(f"{name} ...", flush=True)
        try:
            faults += filter(
                None, (download(entry, options.server, options.into) for own, entry in entries if own == name)
            )
        except OSError as error:  # the other files would fail the same way
            faults.append(f"Cannot get {name} from {options.server} into {options.into}: {error}.")
            break
    complete_arm(options.into / "arm")
    for fault in faults:
        print(f"error: {fault}", file=sys.stderr)
    print("Run it again to get what is missing." if faults else f"The recordings are in {options.into}.")
    return 2 * bool(faults)
