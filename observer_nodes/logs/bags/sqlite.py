"""A ROS 2 bag's SQLite file. Unlike rosbags, this also reads a crash's journal, half a file, and a damaged one."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.sqlite_pages import Pages, page_size
from observer_nodes.logs.bags.streams import Stream, Warn, cut_off, is_intact, nameless
from observer_nodes.logs.batch import Record

_JOURNALS = ("-wal", "-journal")
# The second where SQLite's message quotes damaged text, and the third where a row claims gigabytes
_DAMAGE = (sqlite3.DatabaseError, UnicodeDecodeError, MemoryError)
# Of the rows in any order. The modulus is a prime that keeps the sum within 64 bits.
_FINGERPRINT = "SELECT count(*), sum((timestamp + id) % 2147483647) FROM messages"
_TABLES = """
CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
CREATE TABLE message_definitions(topic_type, encoded_message_definition);
CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
CREATE INDEX timestamp_idx ON messages(timestamp);
"""


class SqliteFile:
    def __init__(self, path: Path, file: Path, cleanup: contextlib.ExitStack, warn: Warn) -> None:
        """`file` is `path`, or its unpacked copy. Neither is ever written to."""
        self._path, self._file, self._cleanup, self._warn = path, file, cleanup, warn
        journals = [
            journal for end in _JOURNALS if (journal := Path(f"{file}{end}")).exists() and journal.stat().st_size
        ]
        if journals:
            self._apply(journals)
            warn(cut_off(path))
        if not self._open_as_sound():
            self._salvage()

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        names, received, number = self._names, -(2**63), 0
        wanted = ",".join(str(topic) for topic, name in names.items() if name in topics)
        query = f"SELECT timestamp, id, topic_id, CAST(data AS BLOB) FROM messages WHERE topic_id IN ({wanted})"
        try:
            for row in self._database.execute(f"{query} ORDER BY timestamp, id"):
                received, number, topic, data = row
                yield received, names[topic], data or b""
        except _DAMAGE:  # in the pages that hold the rest of a long message, which nothing has read before
            self._salvage()
            rest = f"{query} AND (timestamp, id) > (?, ?) ORDER BY timestamp, id"
            yield from ((row[0], names[row[2]], row[3]) for row in self._database.execute(rest, (received, number)))

    def _apply(self, journals: list[Path]) -> None:
        """Go on with a copy, into which SQLite has worked its journals."""
        folder = self._scratch()
        for part in (self._file, *journals):
            shutil.copyfile(part, folder / part.name)
        self._file = folder / self._file.name
        with contextlib.closing(sqlite3.connect(self._file)) as database, contextlib.suppress(*_DAMAGE):
            database.execute("PRAGMA writable_schema = ON")  # or a file shorter than its header says is refused
            database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _open_as_sound(self) -> bool:
        with self._file.open("rb") as file:
            if self._file.stat().st_size % page_size(file.read(100)):
                return False  # SQLite would fill the rest of the page with zeros, and believe them
        self._connect(f"{self._file.absolute().as_uri()}?immutable=1")
        try:
            return not self._read_streams() and self._agrees_with_index()
        except _DAMAGE:
            return False

    def _agrees_with_index(self) -> bool:
        """Messages are read through the index of their times, and SQLite takes that on trust."""
        ask = self._database.execute
        if not ask("SELECT 1 FROM sqlite_master WHERE type = 'index' AND name = 'timestamp_idx'").fetchall():
            return True
        table, index = (
            ask(f"{_FINGERPRINT} {way}").fetchall() for way in ("NOT INDEXED", "INDEXED BY timestamp_idx")
        )
        return table == index

    def _salvage(self) -> None:
        """Go on with a new file of the rows that are whole. Their columns tell which table they are from."""
        self._connect((self._scratch() / "salvaged").as_uri())
        ask = self._database.executescript(_TABLES).execute
        with self._file.open("rb") as file, self._database:
            for number, columns in Pages(file).rows():
                match columns:
                    case [None, int(topic), int(received), bytes(data)]:
                        ask("INSERT OR IGNORE INTO messages VALUES (?, ?, ?, ?)", (number, topic, received, data))
                    case [None, str(name), str(kind), str(encoding), *_] if "/" in kind:
                        ask("INSERT OR IGNORE INTO topics VALUES (?, ?, ?, ?)", (number, name, kind, encoding))
                    case [None, str(kind), str(), str(definition), *_]:
                        ask("INSERT INTO message_definitions VALUES (?, ?)", (kind, definition))
        strays = self._read_streams()
        if not self.streams:
            raise InputError(f"{self._path} is no bag, or has lost its list of topics to damage. Use another copy.")
        self._warn(cut_off(self._path))
        ((kept, last),) = ask("SELECT count(*), ifnull(max(id), 0) FROM messages")
        if kept < last:
            self._warn(f"{self._path} numbers its messages up to {last}, and {last - kept} of those are missing.")
        if strays:
            self._warn(nameless(self._path, strays))

    def _read_streams(self) -> int:
        """Return how many messages belong to no topic."""
        ask = self._database.execute
        counts = dict(ask("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        rows = ask("SELECT id, name, type, serialization_format FROM topics")
        topics = [row for row in rows if isinstance(row[0], int) and is_intact(*row[1:])]
        self._names = {number: name for number, name, *_ in topics}
        definitions = {}
        with contextlib.suppress(*_DAMAGE):  # there is no such table before Iron, and standard types need none
            rows = ask("SELECT topic_type, encoded_message_definition FROM message_definitions")
            definitions = {kind: text for kind, text in rows if isinstance(text, str) and "\0" not in text}
        self.streams = [
            Stream(name, kind, definitions.get(kind, ""), encoding, counts.get(number, 0))
            for number, name, kind, encoding in topics
        ]
        return sum(count for number, count in counts.items() if number not in self._names)

    def _connect(self, uri: str) -> None:
        self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        self._cleanup.callback(self._database.close)

    def _scratch(self) -> Path:
        return Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
