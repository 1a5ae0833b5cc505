"""Keep an estimator's state in a file while the node runs."""

import glob
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from observer_nodes.errors import SettingsError
from observer_nodes.estimator import Estimator
from observer_nodes.files import write_atomically
from observer_nodes.messages.frames.geodesy import TangentPlane
from observer_nodes.messages.frames.lookup import Frames


class Snapshots:
    """Writes in another thread, because a sync can take an SD card longer than many samples can wait."""

    def __init__(self, estimator: Estimator, frames: Frames) -> None:
        settings = estimator.settings
        self.path = settings.folder / Path(settings.node.snapshot).expanduser()
        self.problem = ""
        self._estimator, self._frames, self._writer = estimator, frames, ThreadPoolExecutor(1)
        self._writing = self._writer.submit(lambda: None)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise SettingsError(f"node.snapshot = {settings.node.snapshot!r}: {error.strerror}.") from None

    def restore(self) -> bool:
        """Go on from the file, and return whether there is one."""
        self._writing.result()
        for partial in self.path.parent.glob(f".{glob.escape(self.path.name)}.*.partial"):  # left by a crash
            if os.access(partial.parent, os.W_OK):
                partial.unlink(missing_ok=True)
        if exists := self.path.exists():
            self._estimator.restore(self.path)
            self._frames.forget()
            if (datum := self._estimator.datum) is not self._estimator.settings.node.datum:  # it is the file's
                self._frames.place(TangentPlane(*datum))
        return exists

    def save(self, content: bytes) -> None:
        """Begin to write, unless the last one is still being written."""
        if self._writing.done():
            self._writing = self._writer.submit(self._replace, content)

    def save_now(self) -> None:
        self._writer.submit(self._replace, self.content()).result()

    def discard(self) -> None:
        """After a reset, a restart must not bring the old state back."""
        self._writing = self._writer.submit(self._replace, None)

    def content(self) -> bytes:
        self._estimator.datum = self._frames.earth.datum if self._frames.earth else ()
        return self._estimator.snapshot()

    def _replace(self, content: bytes | None) -> None:
        try:
            if content:
                write_atomically(self.path, content)
            else:
                self.path.unlink(missing_ok=True)
            self.problem = ""
        except OSError as error:
            self.problem = f"Cannot write the snapshot {self.path}: {error.strerror}."
