"""One sentence, with the command that mends it, for a package that is missing or too old.

This imports nothing from outside the standard library, so that it works when nothing else does.
"""

import functools
import importlib
import importlib.util
import re
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path

from observer_nodes.errors import DependencyError

# By module: the package and its oldest release, as in pyproject.toml
CORE = {
    "numpy": ("numpy", "1.22"),
    "numba": ("numba", "0.59"),
    "sympy": ("sympy", "1.12"),
    "yaml": ("pyyaml", "6.0"),
}
TOOLS = {
    "backports": ("backports.zstd", "1.0"),
    "lz4": ("lz4", "4.0"),
    "matplotlib": ("matplotlib", "3.5"),
    "orjson": ("orjson", "3.6"),
    "PIL": ("pillow", "9.1"),
    "rosbags": ("rosbags", "0.11"),
    "scipy": ("scipy", "1.8"),
    "tqdm": ("tqdm", "4.60"),
}
COVERAGE = ("coverage", "7.6.1")  # which numba does not need, but imports if it is there

clone: Path | None = None  # the sources of a colcon build, whose executables set it


@functools.cache
def check_core() -> None:
    """Raise DependencyError unless all that any estimator needs is there."""
    for module, requirement in CORE.items():
        if fault := _fault(module, *requirement):
            raise DependencyError(_sentence(fault, requirement, "node"))
    if (_release("numba") or ()) >= (0, 61) and _release("coverage") and (fault := _fault("coverage", *COVERAGE)):
        raise DependencyError(_sentence(fault, COVERAGE, "node"))


@contextmanager
def explained_imports() -> Iterator[None]:
    """Check the core at once, and any other package when an import of it fails."""
    check_core()
    try:
        yield
    except ImportError as error:
        module = (error.name or "").partition(".")[0]
        if module in TOOLS and (fault := _fault(module, *TOOLS[module])):
            raise DependencyError(_sentence(fault, TOOLS[module], "tools")) from None
        raise


def run(module: str, source: str) -> int:
    """Run a module's `main` for an executable that colcon has built from the folder `source`."""
    global clone
    clone = Path(source)
    try:
        with explained_imports():
            return importlib.import_module(module).main()
    except DependencyError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2


def _numbers(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def _release(package: str) -> tuple[int, ...] | None:
    try:
        return _numbers(metadata.version(package) or "")
    except metadata.PackageNotFoundError:
        return None


def _fault(module: str, package: str, oldest: str) -> str:
    """A package may be there without its metadata, and is then believed."""
    if not (release := _release(package)):
        is_there = module != "backports" and importlib.util.find_spec(module)
        return "" if is_there else f"{package} is not installed"
    is_old = release < _numbers(oldest)
    return f"{package} {'.'.join(map(str, release))} is older than the {oldest} that is needed" if is_old else ""


def _sentence(fault: str, requirement: tuple[str, str], group: str) -> str:
    is_ours = clone and sys.prefix in (sys.base_prefix, str(clone / ".venv"))  # and not a user's own environment
    if clone and is_ours and (listing := clone / "requirements" / f"{group}.txt").is_file():
        venv, listed = shlex.quote(str(clone / ".venv")), shlex.quote(str(listing))
        command = f"python3 -m venv --system-site-packages {venv} && {venv}/bin/pip install -r {listed}"
    else:
        command = shlex.join([sys.executable, "-m", "pip", "install", ">=".join(requirement)])
    return f"{fault}, so run: {command}"
