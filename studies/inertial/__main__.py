"""Print the tables of docs/results/inertial.md. Name parts to run those alone."""

import importlib
import sys

from studies.data import is_there

NEEDS = {
    "tumbling": (),
    "drive": ("gnss_imu",),
    "flights": ("quadrotor", "crazyflie"),
    "attitude": ("broad",),
    "cars": ("highway",),
    "px4": ("px4",),
}

for part in sys.argv[1:] or NEEDS:
    if is_there(*NEEDS[part]):
        importlib.import_module(f"studies.inertial.{part}").main()
    print()
