"""What dropped files are: images, traces, sheets and results folders."""

import logging
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from kfjax.errors import InputError
from kfjax.gui.fibers import (
    RESULTS,
    SHEET,
    Fiber,
    Row,
    cells_of,
    fibers_in,
    stored_fibers,
    unread_fiber,
)
from kfjax.gui.pictures import ImageKey, Picture
from kfjax.io.images.opening import WITH_LINES, SeveralSeriesError
from kfjax.io.search import Found, search
from kfjax.results.folder import load
from kfjax.study.sheet.rows import plain_rows

log = logging.getLogger("kfjax")


@dataclass
class Opened:
    """`results` is the folder that may hold these fibers' fits, and `sheet` is where they stood."""

    pictures: dict[ImageKey, Picture] = field(default_factory=dict)
    fibers: list[Fiber] = field(default_factory=list)
    sheet: Path | None = None
    results: Path | None = None

    @classmethod
    def of(cls, paths: list[Path], on_screen: Row) -> "Opened":
        """A trace that comes without an image lies on the one whose cells are `on_screen`."""
        opened, files = cls(), []
        for path in (path.absolute() for path in paths):
            try:
                if not opened._add_study(path):
                    search([path])
                    files.append(path)
            except InputError as error:
                log.warning(error)
        found = search(files).files
        traced = {own.image for own in found if not own.is_image}
        for own in sorted(found, key=lambda own: not own.is_image):
            try:
                opened._add_file(own, on_screen, own.path in traced)
            except InputError as error:
                log.log(logging.INFO if own.searched else logging.WARNING, error)
        for key in dict.fromkeys(fiber.image for fiber in opened.fibers if fiber.image[0]):
            try:
                opened.pictures[key] = opened.pictures.get(key) or Picture.of(*key)
            except InputError as error:
                log.warning(error)
        return opened

    def _add_study(self, path: Path) -> bool:
        sheet, defaults = path / SHEET if path.is_dir() else path, {}
        if (path / "run.json").is_file():
            results, self.results = load(path), path
            config = results.run.get("config", {})
            sheet, defaults = Path(config.get("sheet") or path / SHEET), cells_of(config)
            if path.name == RESULTS and (path.parent / SHEET).is_file():  # it may have been moved
                sheet = path.parent / SHEET
            if not sheet.is_file():
                self.fibers += stored_fibers(results)
                return True
        try:
            rows = plain_rows(sheet) if sheet.suffix.lower() in (".csv", ".xlsx") else []
        except InputError:  # it has no column `file`
            return False
        if not rows or any(key.casefold().split()[0] == "x" for key in rows[0]):
            return False
        for row in (defaults | row for row in rows):
            try:
                self.fibers += fibers_in(row)
            except InputError as error:  # the row is kept, to be mended or left out
                log.log(logging.INFO if "exclude" in row else logging.WARNING, error)
                self.fibers.append(unread_fiber(row))
        self.sheet = sheet
        if not self.results and (sheet.parent / RESULTS / "run.json").is_file():
            self.results = sheet.parent / RESULTS
        return True

    def _add_file(self, found: Found, on_screen: Row, is_traced: bool) -> None:
        row = {"file": str(found.path)} | (
            {"image": str(found.image)} if found.image else on_screen
        )
        if not found.is_image:
            self.fibers += fibers_in(row)
            return
        try:
            pictures = [Picture.of(found.path)]
        except SeveralSeriesError as error:
            pictures = [Picture.of(found.path, series + 1) for series in range(error.count)]
        self.pictures |= {own.key: own for own in pictures}
        if not is_traced and found.path.name.lower().endswith(WITH_LINES):
            with suppress(InputError):  # most images hold no line
                self.fibers += fibers_in(row)
