"""Which files to read as traces, which image goes with each, and what is passed over."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.images.arrays import is_zarr
from kfjax.io.images.opening import TIFFS, is_image
from kfjax.io.options import PathLike

_TRACES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xy", ".xls", ".xlsx", ".xlsm"),
    *(".roi", ".zip", ".swc", ".ndf", ".snakes", ".traces", ".am", ".geojson", ".json"),
)


class Found(NamedTuple):
    """A file to read. One that was `searched` for in a folder need not be a trace."""

    path: Path
    searched: bool
    image: Path | None = None

    @property
    def is_image(self) -> bool:
        return is_image(self.path) or is_zarr(self.path)


@dataclass
class FileListing:
    files: list[Found] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)


def search(paths: Iterable[PathLike]) -> FileListing:
    """The files given and those inside the folders given, each once."""
    result = FileListing()
    files: dict[Path, Found] = {}
    for path in map(Path, paths):
        if not os.path.exists(path):  # noqa: PTH110  (Path.exists raises on an overlong name)
            raise InputError(f"{path}: no such file or folder. Check the path.")
        is_folder = path.is_dir() and not is_zarr(path)
        found = list(_walk(path, result.passed_over)) if is_folder else [path]
        if not found:
            raise InputError(f"{path}: holds no trace file, such as .csv or .roi. Check the path.")
        for file in found:
            if file is path or file.resolve() not in files:
                files[file.resolve()] = Found(file, file is not path)
    images = [file for file in files.values() if file.is_image]
    by_folder: dict[Path, list[Found]] = {}
    for image in images:
        by_folder.setdefault(image.path.absolute().parent, []).append(image)
    given = [image for image in images if not (image.searched and _is_png(image))]
    sole = given[0].path if len(given) == 1 and not given[0].searched else None
    for own in files.values():
        drawn_on = own.path if own.is_image else _image_of(own.path, by_folder) or sole
        result.files.append(own._replace(image=drawn_on))
    return result


def name_parts(stem: str) -> dict[str, str]:
    """What a pattern may use: a file's `stem`, and its `head` and `tail` around the last "_"."""
    head, _, tail = stem.rpartition("_")
    return {"stem": stem, "head": head or stem, "tail": tail}


def companions(trace: Path, pattern: str, root: Path) -> list[Path]:
    """The files that a pattern names, beside the trace or else in `root`."""
    return matching(trace, pattern, root)[1]


def matching(trace: Path, pattern: str, root: Path) -> tuple[str, list[Path]]:
    """The pattern with its folder and its parts filled in, and the files that it names."""
    parts = name_parts(trace.stem)
    for folder in (trace.parent, root):
        if os.path.exists(folder / pattern):  # noqa: PTH110
            return str(folder / pattern), [folder / pattern]
        filled = re.sub(r"\{(stem|head|tail)\}", lambda part: glob.escape(parts[part[1]]), pattern)
        if matches := sorted(glob.glob(filled, root_dir=folder)):  # noqa: PTH207
            whole = Path(glob.escape(str(folder.absolute())), filled)
            return str(whole), [folder / match for match in matches]
    return pattern, []


def _image_of(trace: Path, by_folder: dict[Path, list[Found]]) -> Path | None:
    """The image in the trace's folder whose name starts the trace's, or the only one there.

    A TIFF goes before the microscope's own file, as it was more likely exported to be traced. A
    PNG goes last, and only by its name, as it is more likely a figure.
    """
    beside = by_folder.get(trace.absolute().parent, [])
    tiffs = [own.path for own in beside if own.path.suffix.lower() in TIFFS]
    raw = [own.path for own in beside if not _is_png(own)]
    stems = {own.path: re.sub(r"(\.companion|\.ome)$", "", own.path.stem) for own in beside}
    # cell1.tif goes with cell1_a.roi, but not with cell12.roi.
    named = [i for i in stems if re.match(rf"{re.escape(stems[i])}(?![^\W_])", trace.stem)]
    if best := [image for image in named if image in raw]:
        return max(best, key=lambda image: (len(stems[image]), image in tiffs))
    if len(tiffs or raw) == 1:
        return (tiffs or raw)[0]
    return max(named, key=lambda image: len(stems[image]), default=None)


def _is_png(image: Found) -> bool:
    return image.path.suffix.lower() == ".png"


def _walk(folder: Path, passed_over: list[str]) -> Iterator[Path]:
    for parent, children, names in os.walk(folder):
        # The tables in a results folder are not traces.
        children[:] = sorted(
            child
            for child in children
            if not child.startswith((".", "__MACOSX"))
            and not os.path.exists(Path(parent, child, "run.json"))  # noqa: PTH110
        )
        stores = [child for child in children if is_zarr(Path(parent, child))]
        children[:] = [child for child in children if child not in stores]
        yield from (Path(parent, store) for store in stores)
        for name in sorted(names):
            if name.startswith((".", "~$")):
                passed_over.append(f"{Path(parent, name)}: a hidden file.")
            elif name.lower().removesuffix(".gz").endswith(_TRACES) or is_image(Path(name)):
                yield Path(parent, name)
            else:
                passed_over.append(f"{Path(parent, name)}: not a kind of trace file.")
