"""OME-TIFF, in one file or several. Only files in the given one's folder are ever opened.

tifffile's own reader follows any path in the XML, and fills a missing plane with zeros.
"""

import math
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

from kfjax.errors import InputError
from kfjax.io.images import tiff
from kfjax.io.images.stack import (
    Index,
    MissingPlaneError,
    Opened,
    Samples,
    Stack,
    flat_index,
    samples_at,
)
from kfjax.io.source import Source, parse_xml
from kfjax.io.units import micrometres, pixel_sizes, seconds, unit_named


class _Run(NamedTuple):
    """Planes that follow one another in one file."""

    planes: range
    path: Path
    first_page: int


def read(path: Path, file: Any) -> list[Stack]:
    """The series that have planes in this file, so one for a file of one stage position."""
    root = parse_xml(file.ome_metadata)
    uuid = root.get("UUID")
    if (link := root.find("{*}BinaryOnly")) is not None:
        root = _metadata_in(_beside(path, link.get("MetadataFile", "")))
    found = _images(root, path, uuid, tiff.calibration(file))
    own = [stack for stack, runs in found if any(run.path == path for run in runs)]
    return own or [stack for stack, _ in found]


def read_companion(path: Path) -> list[Stack]:
    return [stack for stack, _ in _images(_metadata_in(path), path, None, (None, "um"))]


def _metadata_in(path: Path) -> Element:
    if not path.is_file():
        raise InputError(f"its axes are in {path.name}, which is missing. Put that beside it.")
    if not tiff.is_tiff(source := Source(path)):
        return parse_xml(source.text)
    with tiff.opened(path) as file:
        return parse_xml(file.ome_metadata)


def _beside(path: Path, name: str) -> Path:
    return path.parent / PureWindowsPath(name).name


def _images(
    root: Element, path: Path, uuid: str | None, tagged: tiff.Calibration
) -> list[tuple[Stack, list[_Run]]]:
    links = {_link(data) for data in root.findall(".//{*}TiffData")} - {("", "")}
    files = {link: _beside(path, link[1] or path.name) for link in (*links, ("", ""))}
    # A file that was renamed is known by its UUID, or by being the only one.
    own = [link for link in links if link[0] == uuid] or list(links)
    if len(own) == 1 and (own[0][0] == uuid or not files[own[0]].exists()):
        files[own[0]] = path
    found, start = [], 0
    for image in root.findall("{*}Image"):
        if (pixels := image.find("{*}Pixels")) is not None:
            sizes = _sizes(pixels)
            count = math.prod(sizes.values())
            runs = [_run(data, sizes, files) for data in pixels.findall("{*}TiffData")]
            runs = runs or [_Run(range(count), path, start)]
            found.append((_stack(image.get("Name", ""), pixels, runs, tagged), runs))
            start += count
    return found


def _link(data: Element) -> tuple[str, str]:
    """The UUID and the name of the file that holds some planes."""
    link = data.find("{*}UUID")
    return ("", "") if link is None else ((link.text or "").strip(), link.get("FileName", ""))


def _sizes(pixels: Element) -> dict[str, int]:
    """The axes along which pages follow one another. SizeC also counts a page's samples."""
    order = pixels.get("DimensionOrder", "XYCZT")[:1:-1]
    sizes = {axis: int(pixels.get(f"Size{axis}", 1)) for axis in order}
    channel = pixels.find("{*}Channel")
    samples = 1 if channel is None else int(channel.get("SamplesPerPixel", 1))
    return sizes | {"C": max(sizes["C"] // samples, 1)}


def _run(data: Element, sizes: dict[str, int], files: dict[tuple[str, str], Path]) -> _Run:
    first = flat_index(sizes, {axis: int(data.get(f"First{axis}", 0)) for axis in sizes})
    count = int(data.get("PlaneCount", 0)) or (
        1 if "IFD" in data.attrib else math.prod(sizes.values())
    )
    path = files[_link(data)]
    return _Run(range(first, first + count), path, int(data.get("IFD", 0)))


def _stack(title: str, pixels: Element, runs: list[_Run], tagged: tiff.Calibration) -> Stack:
    sizes, width, height = _sizes(pixels), int(pixels.attrib["SizeX"]), int(pixels.attrib["SizeY"])

    def read(opened: Opened, at: Index) -> Samples:
        index = flat_index(sizes, at)
        # A run that states no count reaches up to the next.
        holders = [run for run in runs if index in run.planes]
        if not holders:
            raise MissingPlaneError("this plane was never saved. Check the trace's plane.")
        run = max(holders, key=lambda run: run.planes.start)
        if not run.path.is_file():
            raise MissingPlaneError(
                f"this plane is in {run.path.name}, which is missing. Put that beside it."
            )
        file = opened(tiff.opened, run.path)
        page = tiff.page_at(file, run.first_page + index - run.planes.start)
        return samples_at(tiff.page_pixels(file, page), page.axes, {})

    stamps: dict[int, float] = {}
    for plane in pixels.findall("{*}Plane"):
        if (taken := seconds(plane.get("DeltaT"), plane.get("DeltaTUnit"))) is not None:
            frame = int(plane.get("TheT", 0))
            stamps[frame] = min(taken, stamps.get(frame, math.inf))
    units = {axis: pixels.get(f"PhysicalSize{axis}Unit", "um") for axis in "XY"}
    stated = pixel_sizes(*(micrometres(pixels.get(f"PhysicalSize{a}"), units[a]) for a in "XY"))
    return Stack(
        "OME-TIFF",
        sizes,
        width,
        height,
        read,
        stamp=lambda _, at: stamps.get(at.get("T", 0)),
        pixel_um=stated or tagged[0],
        unit=(unit_named(units["X"]) or "um") if stated else tagged[1],
        nominal_interval_s=seconds(pixels.get("TimeIncrement"), pixels.get("TimeIncrementUnit")),
        title=title,
    )
