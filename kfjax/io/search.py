"""Which files to read as traces, which image goes with each, and what is passed over."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.options import PathLike

TIFFS = (".tif", ".tiff")
_TRACES = (
    *(".csv", ".tsv", ".txt", ".dat", ".xy", ".xls", ".xlsx", ".xlsm"),
    *(".roi", ".zip", ".swc", ".ndf", ".snakes", ".traces", ".am", ".geojson", ".json", *TIFFS),
)


class Found(NamedTuple):
    """A file to read. One that was `searched` for in a folder need not be a trace."""

    path: Path
    searched: bool
    image: Path | None = None

    @property
    def is_image(self) -> bool:
        return self.path.suffix.lower() in TIFFS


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
        found = list(_walk(path, result.passed_over)) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no trace file, such as .csv or .roi. Check the path.")
        for file in found:
            if file is path or file.resolve() not in files:
                files[file.resolve()] = Found(file, file is not path)
    images = [file for file in files.values() if file.is_image]
    by_folder: dict[Path, list[Path]] = {}
    for image in images:
        by_folder.setdefault(image.path.absolute().parent, []).append(image.path)
    sole = images[0].path if len(images) == 1 and not images[0].searched else None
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
    parts = name_parts(trace.stem)
    for folder in (trace.parent, root):
        if os.path.isfile(folder / pattern):  # noqa: PTH113
            return [folder / pattern]
        filled = re.sub(r"\{(stem|head|tail)\}", lambda part: glob.escape(parts[part[1]]), pattern)
        if matches := sorted(glob.glob(filled, root_dir=folder)):  # noqa: PTH207
            return [folder / match for match in matches]
    return []


def _image_of(trace: Path, by_folder: dict[Path, list[Path]]) -> Path | None:
    """The image in the trace's folder whose name starts the trace's, or the only one there."""
    beside = by_folder.get(trace.absolute().parent, [])
    stems = {image: re.sub(r"\.ome$", "", image.stem) for image in beside}
    # cell1.tif goes with cell1_a.roi, but not with cell12.roi.
    named = [i for i in beside if re.match(rf"{re.escape(stems[i])}(?![^\W_])", trace.stem)]
    if named:
        return max(named, key=lambda image: len(stems[image]))
    return beside[0] if len(beside) == 1 else None


def _walk(folder: Path, passed_over: list[str]) -> Iterator[Path]:
    for parent, children, names in os.walk(folder):
        # The tables in a results folder are not traces.
        children[:] = sorted(
            child
            for child in children
            if not child.startswith((".", "__MACOSX"))
            and not os.path.exists(Path(parent, child, "run.json"))  # noqa: PTH110
        )
        for name in sorted(names):
            if name.startswith((".", "~$")):
                passed_over.append(f"{Path(parent, name)}: a hidden file.")
            elif name.lower().removesuffix(".gz").endswith(_TRACES):
                yield Path(parent, name)
            else:
                passed_over.append(f"{Path(parent, name)}: not a kind of trace file.")
