"""A ROS 2 bag's SQLite file. Unlike rosbags, this also reads what a crash leaves: a journal, or half a file."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Collection, Iterator
from pathlib import Path

from observer_nodes.errors import InputError
from observer_nodes.logs.bags.streams import Stream, Warn, cut_off
from observer_nodes.logs.batch import Record

MAGIC = b"SQLite format 3\0"
_JOURNALS = ("-wal", "-journal")


class SqliteFile:
    def __init__(self, path: Path, file: Path, cleanup: contextlib.ExitStack, warn: Warn) -> None:
        """`file` is `path`, or its unpacked copy. Neither is ever written to."""
        self._path, self._messages = path, "main.messages"
        journals = [
            journal for end in _JOURNALS if (journal := Path(f"{file}{end}")).exists() and journal.stat().st_size
        ]
        if not journals and _whole_pages(file) == file.stat().st_size:
            self._connect(f"{file.absolute().as_uri()}?immutable=1", cleanup)
            with contextlib.suppress(sqlite3.DatabaseError):
                self.streams = self._read_streams()
                return
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        for part in (file, *journals):
            shutil.copyfile(part, folder / part.name)
        with (folder / file.name).open("r+b") as copy:
            copy.truncate(_whole_pages(file))  # SQLite would fill the rest of a page with zeros, and believe them
        self._connect((folder / file.name).as_uri(), cleanup)
        try:
            self._salvage(folder / "salvaged")
            self.streams = self._read_streams()
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is no bag, or is too damaged to read ({error}).") from None
        warn(cut_off(path))

    def records(self, topics: Collection[str]) -> Iterator[Record]:
        numbers = ",".join(str(int(number)) for number, name in self._names.items() if name in topics)
        query = f"SELECT timestamp, topic_id, data FROM {self._messages} WHERE topic_id IN ({numbers})"
        try:
            for received, number, data in self._database.execute(f"{query} ORDER BY timestamp, id"):
                yield received, self._names[number], data
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self._path} is damaged ({error}). Mend it with sqlite3's .recover.") from None

    def _connect(self, uri: str, cleanup: contextlib.ExitStack) -> None:
        self._database = sqlite3.connect(uri, uri=True, check_same_thread=False)
        cleanup.callback(self._database.close)

    def _read_streams(self) -> list[Stream]:
        ask = self._database.execute
        definitions = {}
        with contextlib.suppress(sqlite3.OperationalError):  # there is no such table before Iron
            definitions = dict(ask("SELECT topic_type, encoded_message_definition FROM message_definitions"))
        counts = dict(ask(f"SELECT topic_id, count(*) FROM {self._messages} GROUP BY topic_id"))
        topics = ask("SELECT id, name, type, serialization_format FROM topics").fetchall()
        self._names = {number: name for number, name, *_ in topics}
        return [
            Stream(name, kind, definitions.get(kind, ""), encoding, counts.get(number, 0))
            for number, name, kind, encoding in topics
        ]

    def _salvage(self, target: Path) -> None:
        """Copy the messages, as far as they can be read, into a sound table."""
        ask = self._database.execute
        ask("PRAGMA writable_schema = ON")  # which lets SQLite open a file that is shorter than its header says
        with contextlib.closing(sqlite3.connect(target)) as sound, sound:
            sound.execute("CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)")
            sound.execute("CREATE INDEX arrival ON messages(timestamp)")
            with contextlib.suppress(sqlite3.DatabaseError):
                rows = ask("SELECT id, topic_id, timestamp, data FROM messages ORDER BY id")
                sound.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        ask("ATTACH ? AS sound", [str(target)])
        self._messages = "sound.messages"


def _whole_pages(path: Path) -> int:
    """Return how many of a database's bytes are in whole pages."""
    with path.open("rb") as file:
        page = int.from_bytes(file.read(18)[16:], "big")
    page = 65536 if page <= 1 else page  # the one size that two bytes cannot hold
    return path.stat().st_size // page * page
