"""One CSV file as people save them: its encoding, delimiter, header and way of writing numbers."""

import codecs
import csv
import functools
import itertools
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

from observer_nodes.errors import InputError
from observer_nodes.logs.tables.csv_headings import is_time_heading

MAX_LINE = 2**20  # characters
_HEAD_ROWS = 1000  # from which the file's habits are learnt
_TITLE_ROWS = 50
_DELIMITERS = ",;\t| "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_VALUE = re.compile(r"[-+−]?[.,]?\d[-+\d.,:'\seEtTzZ/]*")  # a number or a date
_LONE = re.compile(r"[A-Za-z_][\w.\[\]]*")  # the header of a table with one column
_PLAIN = str.maketrans({"−": "-", "–": "-", "'": None, "’": None, "\ufeff": None, "\u200b": None})
_COMMA_DECIMAL = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_POINT_DECIMAL = re.compile(r"[-+]?(\d*|\d{1,3}(,\d{3})+)\.\d+([eE][-+]?\d+)?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}(?P<more>(?P=mark)\d{3})*")
_ACCOUNTANTS_MINUS = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")
_CELL_ERROR = re.compile(r"#[^\sa-z]+")  # a spreadsheet's, in any language: #DIV/0!, #N/A, #WERT!, ####
_SPACED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d+)?")


class Table:
    period = 0.0  # between its rows. A CSV file has no place to say that.

    def __init__(self, path: Path, message_type: str | None = "") -> None:
        """The columns of a file without a header are those of `message_type`. With None, it must have one."""
        self.path = path
        self._encoding = _encoding_of(path)
        lines = list(itertools.islice(self._lines(), _TITLE_ROWS))
        guesses = [(*_find_header(lines, delimiter), delimiter) for delimiter in _DELIMITERS]
        _, self._header_line, self.header, self._delimiter = max(guesses, key=lambda guess: guess[0])
        if (
            message_type is not None
            and not any(map(is_time_heading, self.header))
            and self._take_echo(lines, message_type)
        ):
            return
        if not self.header:
            raise InputError(
                f"{path} has no header. Its first row should name a time column and the fields: stamp,range. "
                "If `ros2 topic echo --csv` wrote it, give its channel the topic's `type` instead."
            )
        line, below = next(self.rows(), (0, []))
        if below and not any(_VALUE.fullmatch(cell.strip("() ")) or cell.lower() == "nan" for cell in below):
            units = [cell.strip("()[] ") for cell in below]  # a row of its own for them
            self.header = [
                f"{name} ({unit})" if unit and not name.endswith(")") else name
                for name, unit in zip(self.header, units, strict=False)
            ]
            self._header_line = line

    def _take_echo(self, lines: list[str], message_type: str) -> bool:
        """Take the columns from the type, if no row above the values is as wide as they are."""
        for number, line in enumerate(lines):
            delimiter = max(_DELIMITERS[:3], key=line.count)
            cells = [cell.strip().strip('"') for cell in line.split(delimiter)]
            if _VALUE.fullmatch(cells[0]):
                if self.header and (self._delimiter == delimiter or len(cells) == 1 or self._delimiter != " "):
                    return False
                from observer_nodes.logs.tables.echo_columns import echo_columns  # which loads rosbags

                if columns := echo_columns(cells, message_type, self.path):
                    self.header, self._header_line, self._delimiter = columns, number, delimiter
                return bool(columns)
        return False

    @functools.cached_property
    def head(self) -> list[list[str]]:
        return [row for _, row in itertools.islice(self.rows(), _HEAD_ROWS)]

    @functools.cached_property
    def _decimal_marks(self) -> str:
        """A lone mark before three digits is a decimal one only if the file's other numbers agree."""
        cells = [cell.strip() for row in self.head for cell in row if not _GROUPED.fullmatch(cell.strip())]
        commas, points = (any(map(pattern.fullmatch, cells)) for pattern in (_COMMA_DECIMAL, _POINT_DECIMAL))
        return "," * (commas or (self._delimiter == ";" and not points)) + "." * (points or not commas)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the cells of each row below the header, but for blank rows and comments."""
        lines = itertools.islice(self._lines(), self._header_line, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True)
        line = self._header_line + 1  # where the next row begins
        try:
            for row in reader:
                text = "".join(row)
                if "\n" in text and re.search(rf"\n\d.*{re.escape(self._delimiter)}", text):
                    raise csv.Error("a cell takes in the rows below it")
                if text.strip(" \t\xa0\x1a") and not _is_comment(row):
                    yield line, row + [""] * (len(self.header) - len(row))
                line = self._header_line + reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.path}, line {line}: {error}. Look for an unclosed quote.") from None

    def plain(self, cell: str) -> str:
        """Return a cell with any number in it written as Python reads it."""
        text = cell.strip()
        if not text.isascii() or "'" in text:
            text = unicodedata.normalize("NFKC", text).translate(_PLAIN).strip()
        if text.endswith((")", "-")) and (negative := _ACCOUNTANTS_MINUS.fullmatch(text)):
            text = f"-{negative[1] or negative[2]}"
        if " " in text and _SPACED.fullmatch(text):
            text = text.replace(" ", "")
        if "," not in text and "." in self._decimal_marks and text.count(".") < 2:
            return text
        if grouped := _GROUPED.fullmatch(text):
            if grouped["more"]:
                return text.replace(grouped["mark"], "")
            if grouped["mark"] == "." or "," not in self._decimal_marks:
                raise InputError(
                    f"{self.path}: '{text}' may be a decimal or a number of thousands. "
                    "Save the file without thousands separators, and with one decimal mark throughout."
                )
        if _COMMA_DECIMAL.fullmatch(text):
            return text.replace(".", "").replace(",", ".")
        return text.replace(",", "") if _POINT_DECIMAL.fullmatch(text) else text

    def _lines(self) -> Iterator[str]:
        # Times, numbers and field names are ASCII. A byte of a legacy code page is kept for `µs` and `°`.
        with self.path.open(encoding=self._encoding, errors="observer_nodes.latin1") as file:
            while line := file.readline(MAX_LINE + 1):
                if len(line) > MAX_LINE:
                    raise InputError(f"{self.path} has a line of over {MAX_LINE} characters. Is it a CSV file?")
                yield line.replace(
                    "\0", ""
                )  # a crash leaves a run of them, and before Python 3.11 csv refuses them


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not (_CELL_ERROR.fullmatch(row[0].strip()) and any(row[1:]))


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive. Save it as CSV text.")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig"


def _as_latin1(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("latin-1"), error.end


codecs.register_error("observer_nodes.latin1", _as_latin1)


def _find_header(lines: list[str], delimiter: str) -> tuple[int, int, list[str]]:
    """Return how many names this delimiter finds, the header's line number and its cells.

    Among the rows above the values, the header is one that names a time, then the widest, then the last.
    """
    best: tuple[int, int, list[str]] = (0, 0, [])
    rank = (False, 0)
    for number, line in enumerate(lines, 1):
        try:
            cells = [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            ]
        except csv.Error:
            break
        names = [cell for cell in cells if cell and not _VALUE.fullmatch(cell)]
        if len(names) < len(list(filter(None, cells))):
            if rank[0]:
                break
        elif (len(names) > 1 or (names and not best[2] and _LONE.fullmatch(line.strip()))) and (
            any(map(is_time_heading, names)),
            len(names),
        ) >= rank:
            if not rank[0] and rank == (any(map(is_time_heading, names)), len(names)) and best[1] == number - 1:
                continue  # a row of units, in a table without times
            rank = (any(map(is_time_heading, names)), len(names))
            # Spaces part cells only as a last resort, because titles and headings have them too.
            best = (rank[0] * MAX_LINE + (1 if delimiter == " " else len(names)), number, cells)
    return best
