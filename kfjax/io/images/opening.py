"""From a file, a folder, a pattern or an array to its `Stack`. Files are known by their content."""

import glob
import os
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from kfjax.errors import InputError
from kfjax.io.images import arrays, ome, sequence, tiff, tiff_kinds, vendors
from kfjax.io.images.stack import Stack, series_along
from kfjax.io.source import Source, decoding, naming

TIFFS = (".tif", ".tiff")
WITH_LINES = (*TIFFS, ".tf8", ".btf", ".companion.ome")  # these may also hold traces
_SUFFIXES = (*WITH_LINES, ".stk", ".lsm", ".nd2", ".czi", ".lif", ".zarr", ".png")
_SERIES_LISTED = 6
# Each format's name, which is also its suffix, its first bytes and its reader.
_READERS: list[tuple[str, tuple[bytes, ...], Callable[[Path], list[Stack]]]] = [
    ("TIFF", tiff.STARTS, tiff_kinds.read),
    ("ND2", (b"\xda\xce\xbe\x0a", b"\0\0\0\x0cjP"), vendors.read_nd2),
    ("CZI", (b"ZISRAWFILE",), vendors.read_czi),
    ("LIF", (b"\x70\0\0\0",), vendors.read_lif),
    ("PNG", (b"\x89PNG",), arrays.read_png),
    ("OME", (b"<?xml", b"<OME"), ome.read_companion),
]


class SeveralSeriesError(InputError):
    """None was chosen. `pixel_um` is the calibration that they all share, if they do."""

    pixel_um: tuple[float, float] | None = None
    count = 0


def open_stack(source: Any, series: int | None = None) -> Stack:
    """One series (from 1) of an image. No pixels of a file are read."""
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else arrays.named(source)
    with naming(name):
        if array := arrays.held(name):
            stacks = _numbered([array.stack], array)
        else:
            path = Path(name).absolute()
            # A pattern's files change with their folder.
            state = next(own for own in (path, *path.parents) if own.exists()).stat()
            stacks = _cached(str(path), state.st_mtime_ns, state.st_size)
        if series is not None and not 1 <= series <= len(stacks):
            raise InputError(
                f"it holds {len(stacks)} image(s), so there is no series {series}. They count "
                "from 1."
            )
    if series is None and stacks[1:]:
        raise _several(name, stacks)
    return stacks[(series or 1) - 1]


def is_image(path: Path) -> bool:
    return path.name.lower().endswith(_SUFFIXES)


def _several(name: str, stacks: list[Stack]) -> SeveralSeriesError:
    def described(number: int, own: Stack) -> str:
        scale = f" pixels of {own.pixel_um[0]:.4g} µm" if own.pixel_um else " pixels"
        return f"{number}: {own.title[:40]} ({own.width} × {own.height}{scale})".replace("  ", " ")

    listed = [described(n, own) for n, own in enumerate(stacks[:_SERIES_LISTED], start=1)]
    error = SeveralSeriesError(
        f"{name}: holds {len(stacks)} images (series), such as {'; '.join(listed)}. Choose the "
        "one that was traced with --series N (`series` in a config or in Python)."
    )
    error.count = len(stacks)
    if len({own.pixel_um for own in stacks}) == 1:
        error.pixel_um = stacks[0].pixel_um
    return error


@lru_cache(maxsize=8)
def _cached(name: str, modified: int, size: int) -> list[Stack]:
    path = Path(name)
    if path.is_dir() and arrays.is_zarr(path):
        with decoding("OME-Zarr"):
            found = arrays.read_zarr(path)
    elif path.is_dir() or not path.exists():
        matches = path.iterdir() if path.is_dir() else map(Path, glob.glob(name))  # noqa: PTH207
        files = sorted(own for own in matches if is_image(own) and own.name[0] != ".")
        if not files:
            raise InputError("there is no such image, on disk or in memory. Check the path.")
        found = sequence.read(files, _file) if files[1:] else _file(files[0])
    else:
        found = _file(path)
    return _numbered(found, name)


def _numbered(found: list[Stack], name: str) -> list[Stack]:
    stacks = [own for whole in found for own in series_along(whole)]
    numbers = range(1, len(stacks) + 1) if stacks[1:] else [None]
    return [replace(own, name=name, series=n) for own, n in zip(stacks, numbers, strict=True)]


def _file(path: Path) -> list[Stack]:
    source = Source(path)
    for format, starts, reader in _READERS:
        if source.start.startswith(starts):
            with decoding(format):
                stacks = [own for whole in reader(path) for own in series_along(whole)]
            if not stacks:
                raise InputError(f"the {format} holds no image in x and y. Give the traced image.")
            return stacks
    if is_image(path):
        format = "TIFF" if path.suffix.lower() in TIFFS else path.suffix[1:].upper()
        raise InputError(f"the {format} is damaged, or is not a {format}. Copy or save it again.")
    raise InputError("not a TIFF, ND2, CZI, LIF, OME-Zarr or PNG. Save the image as TIFF in Fiji.")
