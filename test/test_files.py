from pathlib import Path

import pytest

from observer_nodes.files import write_behind


def test_parts_are_written_in_order(tmp_path):
    parts = [bytes([index]) * (index * 997) for index in range(100)]
    with write_behind(tmp_path / "file") as append:
        for part in parts:
            append(part)
    assert (tmp_path / "file").read_bytes() == b"".join(parts)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("count", [1, 3])
def test_a_full_disk_is_not_passed_over(count):
    with pytest.raises(OSError, match="No space"), write_behind(Path("/dev/full")) as append:
        for _ in range(count):
            append(bytes(10**6))
