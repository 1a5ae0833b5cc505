import pkgutil
import subprocess
import sys
from pathlib import Path

_NO_STUDIES = ("__main__", "data", "scoring")
NAMES = [
    found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if found.name not in _NO_STUDIES
]

for name in sys.argv[1:] or NAMES:
    if name not in NAMES:
        sys.exit(f"No study '{name}'. Choose from: {', '.join(NAMES)}.")
    print(f"\n## {name}\n", flush=True)
    subprocess.run([sys.executable, "-m", f"studies.{name}"], check=True)
