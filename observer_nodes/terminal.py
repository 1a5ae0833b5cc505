"""Keep the names in a recording or a message from acting on the terminal that shows them."""

import contextlib
import re
import sys
from collections.abc import Iterator
from typing import Any, TextIO

# Control characters but tab and newline, those that reverse the text, and a file name's bytes that are no text
_ACTIVE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
_BAR_MOVES = re.compile(r"(\x1b\[A)+\Z|\r?")  # how tqdm goes up to a bar, and back to its start


def visible(text: str) -> str:
    r"""Return text with each character that a terminal would obey spelled out, as `\x1b`."""
    return _ACTIVE.sub(lambda found: ascii(found[0])[1:-1], text)


@contextlib.contextmanager
def visible_output() -> Iterator[None]:
    """Pass all that is printed through `visible`, so that no single `print` can forget to."""
    with contextlib.redirect_stdout(_Visible(sys.stdout)), contextlib.redirect_stderr(_Visible(sys.stderr)):
        yield


class _Visible:
    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream  # None where the process was started with it closed

    def write(self, text: str) -> int:
        if self._stream:
            moves = found.end() if (found := _BAR_MOVES.match(text)) and self._stream.isatty() else 0
            self._stream.write(text[:moves] + visible(text[moves:]))
        return len(text)

    def flush(self) -> None:
        if self._stream:
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
