"""From files and folders to traces."""

import os
from collections.abc import Iterable
from pathlib import Path

from kfjax.errors import InputError
from kfjax.traces.checks import check_pixel_size, check_trace
from kfjax.traces.names import with_unique_names
from kfjax.traces.table import read_table
from kfjax.traces.trace import End, Trace

PathLike = str | os.PathLike[str]
_SUFFIXES = (".csv", ".tsv", ".txt")


def read_traces(
    paths: PathLike | Iterable[PathLike], pixel_size: float | None = None, first: End = "pole"
) -> list[Trace]:
    """Read traced fibers, each under a name of its own.

    Args:
        paths: Files, or folders to search.
        pixel_size: µm per unit of the files, so 1 for files in µm.
        first: The end at which the tracing started.

    Raises:
        InputError: If any file is unusable.
    """
    check_pixel_size(pixel_size)
    files = find_files([paths] if isinstance(paths, str | os.PathLike) else paths)
    return with_unique_names([t for file in files for t in read_file(file, pixel_size, first)])


def find_files(paths: Iterable[PathLike]) -> list[Path]:
    """The files given and the trace files inside the folders given, each once."""
    files: dict[Path, Path] = {}
    for path in map(Path, paths):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder. Check the path.")
        found = _search(path) if path.is_dir() else [path]
        if not found:
            raise InputError(f"{path}: holds no {', '.join(_SUFFIXES)} file. Check the path.")
        for file in found:
            files.setdefault(file.resolve(), file)
    return list(files.values())


def read_file(path: Path, pixel_size: float | None, first: End) -> list[Trace]:
    """One file's checked traces, named without regard to other files."""
    points = read_table(path)
    if pixel_size is None:
        raise InputError(
            f"{path}: the file does not state its scale. Give the pixel size in µm with "
            "--pixel-size (`pixel_size` in a config or in Python), or 1 if the file is in µm."
        )
    trace = Trace(path.stem, points * pixel_size, first, source=str(path), pixel_size_um=pixel_size)
    check_trace(trace)
    return [trace]


def _search(folder: Path) -> list[Path]:
    found: list[Path] = []
    for parent, children, names in os.walk(folder):
        # The tables in a results folder are not traces.
        children[:] = [
            child
            for child in children
            if not child.startswith(".") and not Path(parent, child, "run.json").exists()
        ]
        visible = (name for name in names if not name.startswith("."))
        found += (Path(parent, name) for name in visible if name.lower().endswith(_SUFFIXES))
    return sorted(found)
