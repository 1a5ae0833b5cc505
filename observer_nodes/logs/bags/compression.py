"""Decompress what there is of a block or a file, even if its end is missing."""

import bz2
import sys
from pathlib import Path

import lz4.frame

from observer_nodes.errors import InputError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

MAX_BLOCK = 2**30  # bytes
_UNKNOWN_SIZE = 2**28  # bytes: more than any message, or a chunk that was never closed
PLAIN = ("", "none")  # as MCAP and ROS 1 call no compression
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_DECOMPRESSORS = {"zstd": zstd.ZstdDecompressor, "lz4": lz4.frame.LZ4FrameDecompressor, "bz2": bz2.BZ2Decompressor}


def decompress(data: bytes, method: str, size: int = 0) -> bytes:
    """Return nothing if the data is damaged. `size` is that of the result, if it is known."""
    if method in PLAIN:
        return data
    if method not in _DECOMPRESSORS:
        raise InputError(
            f"The bag is compressed with '{method[:20]}'. Convert it to {' or '.join(_DECOMPRESSORS)}."
        )
    if size > MAX_BLOCK:
        raise InputError(f"The bag has a chunk of over {MAX_BLOCK >> 20} MiB. Convert it to smaller chunks.")
    try:
        # With room for one more byte, it goes on to the checksum at the end.
        return _DECOMPRESSORS[method]().decompress(data, (size or _UNKNOWN_SIZE) + 1)
    except (zstd.ZstdError, RuntimeError, OSError):  # one for each method
        return b""


def decompress_file(source: Path, target: Path) -> bool:
    """Unpack a zstd file, and return whether it was whole."""
    with zstd.open(source) as packed, target.open("wb") as unpacked:
        try:
            while part := packed.read1(2**20):
                unpacked.write(part)
        except (zstd.ZstdError, EOFError):
            return False
    return True
