"""A window's own folder, which has the traces after every edit, and outlives a crash."""

import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp

from filelock import FileLock, Timeout

from kfjax.gui.fibers import SHEET, Fiber, write_study
from kfjax.gui.pictures import own_folder


class Backup:
    """That of a window that ended with unsaved traces, or else a new one.

    Attributes:
        sheet: Exists only while there is unsaved work.
        run: Where fits are made, until they are saved.
        images: Where layers that have no file are given one.
    """

    def __init__(self) -> None:
        self._folder, self._lock = _claim()
        self.sheet = self._folder / SHEET
        self.run, self.images = self._folder / "run", self._folder / "images"

    def write(self, fibers: Sequence[Fiber]) -> None:
        write_study(fibers, self._folder)

    def discard(self) -> None:
        self.sheet.unlink(missing_ok=True)

    def close(self) -> None:
        """Unsaved traces stay for the next window."""
        self._lock.release()
        if not self.sheet.exists():
            shutil.rmtree(self._folder, ignore_errors=True)


def _claim() -> tuple[Path, FileLock]:
    (root := own_folder() / "unsaved").mkdir(parents=True, exist_ok=True)
    folders = (sheet.parent for sheet in root.glob(f"*/{SHEET}"))
    while True:
        folder = next(folders, None) or Path(mkdtemp(dir=root))
        with suppress(Timeout):  # a living window has it
            (lock := FileLock(folder / ".lock", timeout=0)).acquire()
            return folder, lock
