"""Saving a study in the user's folder, as a sheet, traces and a results folder."""

import filecmp
import os
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from kfjax.errors import InputError
from kfjax.gui.fibers import RESULTS, SHEET, TRACES, Fiber, write_study
from kfjax.gui.pictures import own_folder

MARK = ".kfjax-window"  # in a folder that a window saved, and may so save in again


def save_traces(fibers: Sequence[Fiber], folder: Path, may_replace: bool) -> Path:
    """Write the sheet, the traces, and each image that has no file of the user's."""
    taken = [name for name in (SHEET, TRACES, RESULTS) if os.path.lexists(folder / name)]
    if taken and not may_replace:
        raise InputError(f"{folder}: already holds {taken[0]}. Choose an empty folder.")
    copies = {}
    for path in {Path(fiber.image[0]) for fiber in fibers}:
        if path.is_relative_to(own_folder()):
            copies[str(path)] = str(_copied(path, folder / "images" / path.parent.name))
    moved = [own.with_cells(image=copies.get(own.image[0], own.image[0])) for own in fibers]
    sheet = write_study(moved, folder, is_movable=True)
    (folder / MARK).touch()
    return sheet


def copy_fits(source: Path, target: Path) -> None:
    """So that they are reused. Each has a fingerprint, so none can pass for another trace's."""
    with suppress(FileNotFoundError):
        fits = shutil.ignore_patterns(".*", "*.html", "*.svg", "*.png", "fiber.json")
        shutil.copytree(source / "fibers", target / "fibers", ignore=fits, dirs_exist_ok=True)


def _copied(image: Path, folder: Path) -> Path:
    """It may be a long movie, so an earlier copy is kept."""
    folder.mkdir(parents=True, exist_ok=True)
    copy = folder / image.name
    if not copy.exists() or not filecmp.cmp(image, copy):  # first by their sizes and dates
        shutil.copy2(image, copy)
    return copy
