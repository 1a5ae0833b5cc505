"""A folder of results, which appear whole or not at all."""

import contextlib
import itertools
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import orjson

from observer_nodes.errors import InputError


@contextlib.contextmanager
def staged(folder: Path, names: Sequence[str], overwrite: bool, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """Yield an empty folder to write in. If all goes well, what it holds then moves into `folder`.

    `names` are the results that a run of this kind may leave, as relative paths. With `overwrite`, all those
    of an earlier run go, so that old and new never mix. Nothing else in `folder` is touched,
    and none of the `inputs` is ever replaced.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder for the results.")
    if not overwrite and (earlier := [name for name in names if (folder / name).exists()]):
        raise InputError(f"{folder / earlier[0]} exists. Give another folder, or --overwrite to replace it.")
    for path, name in itertools.product(inputs, names):
        if path.resolve().is_relative_to((folder / name).resolve()):
            raise InputError(f"The results would replace {path}, which is read to make them. Give another folder.")
    made = [each for each in (folder, *folder.parents) if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as name:
            yield Path(name)
            for old in (folder / name for name in reversed(names)):
                shutil.rmtree(old) if old.is_dir() and not old.is_symlink() else old.unlink(missing_ok=True)
            for result in (result for result in names if Path(name, result).exists()):
                (folder / result).parent.mkdir(exist_ok=True)
                Path(name, result).replace(folder / result)
    finally:
        for each in made:
            with contextlib.suppress(OSError):  # it holds results
                each.rmdir()


def write_summary(folder: Path, summary: Mapping[str, Any]) -> None:
    (folder / "summary.json").write_bytes(orjson.dumps(_storable(summary), option=orjson.OPT_INDENT_2) + b"\n")


def _storable(value: Any) -> Any:
    """orjson refuses a whole number beyond 64 bits, such as a long seed. As text it keeps all its digits."""
    if isinstance(value, Mapping):
        return {key: _storable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item) for item in value]
    return str(value) if isinstance(value, int) and not -(2**63) <= value < 2**64 else value
