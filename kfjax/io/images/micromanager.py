"""Micro-Manager's stacks. Each stage position is another cell, so it is a series of its own."""

import glob
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kfjax.io.images import ome, tiff
from kfjax.io.images.stack import Index, MissingPlaneError, Opened, Samples, Stack, samples_at
from kfjax.io.units import micrometres, pixel_sizes, seconds

_PLANE_TAG = 51123

Pages = dict[tuple[int, ...], tuple[Path, int]]  # the file and page of each channel, slice, frame


def is_stack(file: Any) -> bool:
    return bool(file.is_micromanager) and len(_index(file)) > 0


def read(path: Path, file: Any) -> list[Stack]:
    """The positions in this file, with the files that continue it after each 4 GB."""
    positions: dict[int, Pages] = {int(place): {} for place in np.unique(_index(file)[:, 3])}
    start = re.sub(r"(_\d+)?(\.ome)?\.tiff?$", "", path.name, flags=re.IGNORECASE)
    others = path.parent.glob(f"{glob.escape(start)}[._]*") if "_MMStack" in start else ()
    parts = sorted(own for own in others if own.suffix == path.suffix and own != path)
    is_part = re.compile(rf"{re.escape(start)}(_\d+)?\.").match
    for part in (*(own for own in parts if is_part(own.name)), path):
        with tiff.opened(part) as own:
            for page, (*plane, place, _) in enumerate(_index(own).tolist()):
                if place in positions:
                    positions[place][tuple(plane)] = (part, page)
    return [_position(path, file, pages) for pages in positions.values()]


def with_tags(stack: Stack, path: Path, file: Any) -> Stack:
    """For a plane that Micro-Manager saved as a file of its own."""
    tags = _tags(file.pages.first)
    elapsed = seconds(tags.get("ElapsedTime-ms"), "ms")
    size = micrometres(tags.get("PixelSizeUm"))
    stamp = stack.stamp if len(file.pages) > 1 else lambda *_: elapsed
    return replace(stack, pixel_um=stack.pixel_um or pixel_sizes(size, size), stamp=stamp)


def _index(file: Any) -> np.ndarray:
    """Each page's channel, slice, frame, position and offset, in the file's order."""
    rows = np.reshape((file.micromanager_metadata or {}).get("IndexMap", ()), (-1, 5))
    rows = rows[rows[:, 4] > 0]
    return rows[rows[:, 4].argsort()]


def _tags(page: Any) -> dict[str, Any]:
    tags = None if page is None else page.tags.valueof(_PLANE_TAG)
    return tags if isinstance(tags, dict) else {}


def _position(path: Path, file: Any, pages: Pages) -> Stack:
    def located(opened: Opened, at: Index) -> tuple[Any, Any]:
        if (found := pages.get(tuple(at.get(axis, 0) for axis in "CZT"))) is None:
            return None, None
        own = opened(tiff.opened, found[0])
        return own, tiff.page_at(own, found[1])

    def read(opened: Opened, at: Index) -> Samples:
        own, page = located(opened, at)
        if own is None:
            raise MissingPlaneError("this plane was never saved, or its file is not beside it.")
        return samples_at(tiff.page_pixels(own, page), page.axes, {})

    def stamp(opened: Opened, at: Index) -> float | None:
        return seconds(_tags(located(opened, at)[1]).get("ElapsedTime-ms"), "ms")

    first, summary = file.pages.first, file.micromanager_metadata.get("Summary", {})
    channels, slices, frames = (np.max(list(pages), axis=0) + 1).tolist()
    size = micrometres(_tags(first).get("PixelSizeUm") or summary.get("PixelSize_um"))
    pixel_um = pixel_sizes(size, size) or tiff.calibration(file)[0]
    if pixel_um is None and file.is_ome:
        pixel_um = next((own.pixel_um for own in ome.read(path, file)), None)
    return Stack(
        "TIFF",
        {"T": frames, "Z": slices, "C": channels},
        first.imagewidth,
        first.imagelength,
        read,
        stamp=stamp,
        pixel_um=pixel_um,
        nominal_interval_s=seconds(summary.get("Interval_ms"), "ms"),
    )
