"""Print the tables of docs/inertial.md. Name parts to run those alone."""

import importlib
import sys

from studies.scoring import DATA

for part in sys.argv[1:] or ["tumbling", *(["drive", "flights", "attitude"] if DATA.is_dir() else [])]:
    importlib.import_module(f"studies.inertial.{part}").main()
    print()
