"""The rows in the pages of a damaged SQLite file (https://sqlite.org/fileformat2.html).

SQLite reaches rows only through the pages above them, so one bad page hides hundreds, or all. Its `.recover` is not
in Python. This looks at every page instead.
"""

import contextlib
import struct
from collections.abc import Iterator
from typing import Any, BinaryIO

MAGIC = b"SQLite format 3\0"
Row = tuple[int, list[Any]]  # its number and its columns

_USUAL_PAGE = 4096  # bytes, for a file whose header is lost
_TABLE_LEAF, _TREE_PAGES = 13, (2, 5, 10, 13)  # a page's first byte
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}  # by a column's type
_CONSTANTS = {0: None, 8: 0, 9: 1}
_FIRST_BLOB = 12  # from which even types are bytes, and odd ones text
_DAMAGE = (ValueError, IndexError, struct.error)


class _LostTail(ValueError):
    """A long row begins well, and its further pages are damaged."""


def page_size(header: bytes) -> int:
    size = int.from_bytes(header[16:18], "big")
    size = 65536 if size == 1 else size  # the one size that two bytes cannot hold
    return size if header.startswith(MAGIC) and size >= 512 and size.bit_count() == 1 else _USUAL_PAGE


class Pages:
    def __init__(self, file: BinaryIO) -> None:
        self._file, header = file, file.read(100)
        self._size = page_size(header)
        self._count = file.seek(0, 2) // self._size
        self._known = self._free_pages(header)  # pages that are rightly no part of a tree

    def rows(self) -> Iterator[Row]:
        """Yield the whole rows of every table. Damage may begin inside the row before it, so that is left out."""
        edges = []  # where a row ends a page, and the next page may be damaged
        for number in range(2, self._count + 1):  # the first has only the schema
            if number in self._known or (page := self._page(number))[0] != _TABLE_LEAF:
                continue
            for row, start, end in self._cells(page):
                if end < self._size or number == self._count or self._page(number + 1)[0] in _TREE_PAGES:
                    yield row
                else:
                    edges.append((number, start))
        yield from (
            self._cell(self._page(number), start)[0] for number, start in edges if number + 1 in self._known
        )

    def _cells(self, page: bytes) -> list[tuple[Row, int, int]]:
        count = min(int.from_bytes(page[3:5], "big"), (len(page) - 8) // 2)
        found, bad = [], set()
        for start in struct.unpack_from(f">{count}H", page, 8):
            try:
                row, end = self._cell(page, start)
                found.append((row, start, end))
            except _LostTail:
                continue
            except _DAMAGE:
                bad.add(start)
        return [cell for cell in found if cell[2] not in bad]

    def _cell(self, page: bytes, start: int) -> tuple[Row, int]:
        """Return the row, and where it ends in this page."""
        length, offset = _varint(page, start)
        number, offset = _varint(page, offset)
        most, least = self._size - 35, (self._size - 12) * 32 // 255 - 23  # that a page itself holds of a row
        local = length if length <= most else least + (length - least) % (self._size - 4)
        local = local if local <= most else least
        parts, end = [page[offset : offset + local]], offset + local
        link = page[end : (end := end + 4)] if local < length else b""
        if end > len(page) or number >= 2**63 or length > self._count * self._size:
            raise ValueError
        try:
            parts += self._overflow(link, length - local)
        except ValueError:
            _columns(parts[0].ljust(length, b"\0"))  # which raises if the damage is in this page
            raise _LostTail from None
        return (number, _columns(b"".join(parts))), end

    def _overflow(self, link: bytes, length: int) -> list[bytes]:
        """Return the rest of a long row, from pages that each begin with the number of the next."""
        parts: dict[int, bytes] = {}
        while length > 0:
            if (number := int.from_bytes(link, "big")) in parts:
                raise ValueError
            page = self._page(number)
            link, parts[number], length = page[:4], page[4 : 4 + length], length - (self._size - 4)
        if any(link):
            raise ValueError
        self._known.update(parts)
        return list(parts.values())

    def _free_pages(self, header: bytes) -> set[int]:
        """They may still hold rows that were deleted."""
        found, trunk = set[int](), int.from_bytes(header[32:36], "big")
        with contextlib.suppress(*_DAMAGE):
            while header.startswith(MAGIC) and trunk not in found:
                following, count = struct.unpack_from(">II", page := self._page(trunk))
                found.update((trunk, *struct.unpack_from(f">{count}I", page, 8)))
                trunk = following
        return found

    def _page(self, number: int) -> bytes:
        if not 0 < number <= self._count:
            raise ValueError
        self._file.seek((number - 1) * self._size)
        return self._file.read(self._size)


def _columns(record: bytes) -> list[Any]:
    """Raise ValueError unless they fill the record exactly. No bag has a column of floats."""
    head, offset = _varint(record, 0)
    columns: list[Any] = []
    start = head
    while offset < head:
        kind, offset = _varint(record, offset)
        if kind in _CONSTANTS:
            columns.append(_CONSTANTS[kind])
        elif kind in _INTEGER_BYTES:
            columns.append(
                int.from_bytes(record[start : (start := start + _INTEGER_BYTES[kind])], "big", signed=True)
            )
        elif kind >= _FIRST_BLOB:
            data = record[start : (start := start + (kind - _FIRST_BLOB) // 2)]
            columns.append(data.decode() if kind % 2 else data)
        else:
            raise ValueError
    if start != len(record) or not columns:
        raise ValueError
    return columns


def _varint(content: bytes, offset: int) -> tuple[int, int]:
    """Return a number of one to nine bytes, and where it ends."""
    value = 0
    for end in range(offset, offset + 8):
        value = value << 7 | content[end] & 0x7F
        if content[end] < 0x80:
            return value, end + 1
    return value << 8 | content[offset + 8], offset + 9
