"""From files and folders to spindles."""

import os
from collections.abc import Iterable
from pathlib import Path

from kfjax.errors import InputError
from kfjax.io.checks import check_pixel_size
from kfjax.io.images.opening import TIFFS
from kfjax.io.names import unique_names
from kfjax.io.options import PathLike
from kfjax.prc1.binding import Spindle
from kfjax.prc1.image import read_image, roi_set_of
from kfjax.prc1.tables import holds_tables, read_tables


def find_spindles(paths: PathLike | Iterable[PathLike]) -> dict[str, Path]:
    """Each spindle's TIFF or folder of tables, under a name of its own.

    A folder is searched for folders of tables, and elsewhere for TIFFs with an ROI set beside
    them. A table stands for its folder.
    """
    found: dict[Path, Path] = {}
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        home = _home(path)
        inside = _search(home) if path.is_dir() else [home]
        if not inside:
            raise InputError(
                f"{path}: holds no spindle. Give a folder with prc1.csv, tub.csv and the regions' "
                "tables, or a TIFF with its ROI set."
            )
        for spindle in inside:
            found.setdefault(spindle.resolve(), spindle)
    names = unique_names([(_name(path), str(path)) for path in found.values()])
    return dict(zip(names, found.values(), strict=True))


def read_spindle(
    path: PathLike,
    pixel_size: float | None = None,
    *,
    prc1_channel: int | None = None,
    rois: PathLike | None = None,
) -> Spindle:
    """Read a folder of ImageJ's tables, or measure a two-channel TIFF.

    Args:
        path: The folder or the TIFF.
        pixel_size: µm per pixel. Left out, the file must state its scale.
        prc1_channel: For a TIFF, the channel that shows PRC1: 1 or 2. The other shows tubulin.
        rois: For a TIFF, its ROI set. Left out, the set beside it or else its overlay.
    """
    check_pixel_size(pixel_size)
    home = _home(Path(path))
    if home.is_dir():
        return read_tables(home, _name(home), pixel_size)
    return read_image(home, Path(rois) if rois else roi_set_of(home), prc1_channel, pixel_size)


def _home(path: Path) -> Path:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder. Check the path.")
    if path.is_dir() or path.suffix.lower() in TIFFS:
        return path
    if path.stem.lower().startswith(("prc1", "tub")) and holds_tables(path.parent):
        return path.parent
    raise InputError(f"{path}: not a spindle. Give a TIFF, or a folder of ImageJ's tables.")


def _name(home: Path) -> str:
    return home.resolve().name if home.is_dir() else home.stem


def _search(folder: Path) -> list[Path]:
    found: list[Path] = []
    for parent, children, names in os.walk(folder):
        children[:] = [child for child in children if not child.startswith(".")]
        if holds_tables(Path(parent)):
            found.append(Path(parent))
        else:
            files = (Path(parent, name) for name in names if not name.startswith("."))
            found += (file for file in files if file.suffix.lower() in TIFFS and roi_set_of(file))
    return sorted(found)
