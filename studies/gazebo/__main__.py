"""Print the runs behind docs/gazebo.md: python -m studies.gazebo [SEED...]"""

import math
import sys
import tempfile
from pathlib import Path

from studies.gazebo.programs import lack, trial

SEEDS = range(111, 121)  # the settings were chosen with 1, and 101 to 110


def main(seeds):
    print("| seed | found after, s | off by, m | room to the fence, m | rover's RMSE, m | tracking | misleading |")
    print("|---" * 7 + "|")
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            run = trial(seed, Path(folder))
        lengths = " | ".join(
            f"{math.nan if run[key] is None else run[key]:.2f}" for key in ("miss", "fence_margin", "rmse")
        )
        print(
            f"| {seed} | {run['seconds']:.0f} | {lengths} | {run['tracking']:.1%} | {run['misleading']:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    if reason := lack():
        print(reason)
    else:
        main([int(seed) for seed in sys.argv[1:]] or SEEDS)
