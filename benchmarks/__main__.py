import os
import subprocess
import sys

NAMES = (
    "filter",
    "van_der_pol",
    "inertial",
    "node",
    "replay",
    "tails",
    "search",
    "scaling",
    "compiling",
    "starting",
    "identify",
)

# A process each, so that none inherits another's heap or loaded kernels.
for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"No benchmark '{name}'. Choose from: {', '.join(NAMES)}.")
    print(f"\n## {name}\n", flush=True)
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True, env=environment)
