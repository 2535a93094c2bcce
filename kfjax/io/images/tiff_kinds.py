"""TIFFs that stand alone: ImageJ's, MetaMorph's, Zeiss's LSM, and those that name no maker."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from kfjax.errors import InputError
from kfjax.io.images import micromanager, ome, tiff
from kfjax.io.images.stack import Index, Opened, Samples, Stack, flat_index, samples_at
from kfjax.io.source import parse_xml
from kfjax.io.units import micrometres, pixel_sizes, seconds


def read(path: Path) -> list[Stack]:
    with tiff.opened(path) as file, tiff.logged("tifffile") as errors:
        if micromanager.is_stack(file):
            return micromanager.read(path, file)
        if file.is_ome:
            return ome.read(path, file)
        if file.is_lsm:
            stacks = [_lsm(path, file)]
        elif file.is_stk:
            stacks = [_stk(path, file)]
        elif file.is_imagej:
            stacks = [_imagej(path, file)]
        elif tiff.is_cut_short(file):
            raise InputError("the file is cut short, so its planes cannot be told. Copy it again.")
        elif file.is_metaseries:
            stacks = [_metaseries(path, file)]
        else:
            stacks = _unnamed(path, file)
        if file.is_micromanager:
            stacks = [micromanager.with_tags(stack, path, file) for stack in stacks]
    if errors:
        caution = "it is cut short or damaged, so some of its planes may be missing. Copy it again."
        return [replace(stack, cautions=(caution,)) for stack in stacks]
    return stacks


def _paged(path: Path, file: Any, sizes: dict[str, int], page_axes: str = "") -> Stack:
    """`sizes` are the axes along which the planes follow one another."""
    page = file.pages.first
    axes = page_axes or page.axes
    within = {a: n for a, n in zip(axes, page.shape, strict=True) if a not in "SYX"}
    pixel_um, unit = tiff.calibration(file)

    def read(opened: Opened, at: Index) -> Samples:
        pixels = tiff.plane_pixels(opened(tiff.opened, path), flat_index(sizes, at))
        return samples_at(pixels, axes, at)

    width, height = page.imagewidth, page.imagelength
    return Stack("TIFF", sizes | within, width, height, read, pixel_um=pixel_um, unit=unit)


def _imagej(path: Path, file: Any) -> Stack:
    stated, page = file.imagej_metadata, file.pages.first
    names = {"T": "frames", "Z": "slices", "C": "channels"}
    order = str(stated.get("order", "")).upper()[::-1]
    sizes = {
        a: int(stated.get(names[a], 1)) for a in (order if set(order) == set(names) else names)
    }
    count, axes = int(stated.get("images", 0)), page.axes
    if 1 < page.samplesperpixel == sizes["C"] and (
        axes[0] == "S" or count != math.prod(sizes.values())
    ):  # Bio-Formats counts the samples of a page as channels
        del sizes["C"]
        axes = axes.replace("S", "C")
    # ImageJ calls the planes of any plain stack slices, and omits a spacing of 1.
    is_plain = sizes["T"] == 1 < sizes["Z"] and "spacing" not in stated
    if math.prod(sizes.values()) == 1 and "C" not in axes:
        sizes["T"] = max(count, len(file.pages))
        is_plain = sizes["T"] > 1
    elif page.is_final and page.dataoffsets[0] + count * page.nbytes > file.filehandle.size:
        tiff.page_at(file, count - 1)  # tifffile then logs where the file ends
    return replace(
        _paged(path, file, sizes, axes),
        origin=(float(stated.get("xorigin", 0)), float(stated.get("yorigin", 0))),
        inverts_y=stated.get("inverty") is True,
        nominal_interval_s=seconds(stated.get("finterval"), stated.get("tunit")),
        is_plain=is_plain,
        imagej=str(stated.get("ImageJ", "")),
    )


def _stk(path: Path, file: Any) -> Stack:
    stated = file.stk_metadata
    count, created = stated["NumberPlanes"], stated.get("DatetimeCreated")
    is_depth = count > 1 and bool(np.all(stated["ZDistance"] != 0))
    stack = _paged(path, file, {"Z" if is_depth else "T": count})
    if stated.get("SpatialCalibration", True):
        unit = stated.get("CalibrationUnits") or "um"
        sizes = pixel_sizes(*(micrometres(stated.get(f"{a}Calibration"), unit) for a in "XY"))
        stack = replace(stack, pixel_um=sizes or stack.pixel_um)
    if created is not None:
        stamps = created.astype("datetime64[us]").astype(float) / 1e6
        stack = replace(stack, stamp=lambda _, at: stamps[at.get("T", 0)])
    return replace(stack, format="STK", is_plain=count > 1 and not is_depth and not stack.times_s)


def _metaseries(path: Path, file: Any) -> Stack:
    def properties(page: Any) -> dict[str, str]:
        text = "" if page is None else page.description
        found = parse_xml(text).iter() if text.startswith("<MetaData>") else ()
        return {own.get("id", ""): own.get("value", "") for own in found}

    def stamp(opened: Opened, at: Index) -> float | None:
        stated = properties(tiff.page_at(opened(tiff.opened, path), at.get("T", 0)))
        text = stated.get("acquisition-time-local", "")
        with suppress(ValueError):
            taken = datetime.strptime(text, "%Y%m%d %H:%M:%S.%f" if "." in text else "%Y%m%d %X")
            return taken.replace(tzinfo=UTC).timestamp()
        return None

    count = len(file.pages)
    first, *others = (properties(tiff.page_at(file, n)) for n in range(min(count, 3)))
    heights = [own.get("z-position") for own in (first, *others)]
    # Autofocus also moves a movie, but not in even steps.
    steps = np.diff([float(z or 0) for z in heights])
    is_depth = count > 1 and steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.2)
    stack = _paged(path, file, {"Z" if is_depth else "T": count})
    if first.get("spatial-calibration-state", "on").lower() in ("on", "true", "1"):
        unit = first.get("spatial-calibration-units") or "um"
        sides = (micrometres(first.get(f"spatial-calibration-{a}"), unit) for a in "xy")
        stack = replace(stack, pixel_um=pixel_sizes(*sides) or stack.pixel_um)
    return replace(stack, stamp=stamp, is_plain=count > 1 and not all(heights))


def _lsm(path: Path, file: Any) -> Stack:
    """Its second series is of thumbnails."""
    stated = file.lsm_metadata
    stack, stamps = _series(path, file, 0), stated.get("TimeStamps", ())
    frames = stack.sizes.get("T", 1)
    return replace(
        stack,
        format="LSM",
        pixel_um=pixel_sizes(*(micrometres(stated.get(f"VoxelSize{a}"), "m") for a in "XY")),
        nominal_interval_s=seconds(stated.get("TimeIntervall")),
        stamp=(lambda _, at: stamps[at.get("T", 0)]) if len(stamps) == frames else None,
    )


def _unnamed(path: Path, file: Any) -> list[Stack]:
    found = {n: own for n, own in enumerate(file.series) if n == 0 or not own.keyframe.is_reduced}
    # A movie that was written a page at a time is one stack to ImageJ.
    shapes = {own.shape for own in found.values()}
    if len(found) == len(file.pages) > 1 and shapes == {file.pages.first.shape}:
        return [replace(_paged(path, file, {"T": len(found)}), is_plain=True)]
    return [_series(path, file, number) for number in found]


def _series(path: Path, file: Any, number: int) -> Stack:
    """As tifffile understands it, with unnamed axes taken as time and then depth."""
    series = file.series[number]
    shape, page = series.shape, series.keyframe
    if not {"Y", "X"} <= set(series.axes):
        raise InputError("it is a line scan, and not an image in x and y. Give the traced image.")
    spare = iter(axis for axis in "TZC" if axis not in series.axes)
    named = zip(series.axes, shape, strict=True)
    axes = "".join(next(spare, a) if a in "IQ" and n > 1 else a for a, n in named)
    outer = next(n for n in range(len(shape)) if math.prod(shape[n:]) == page.size)
    paged = {a: n for a, n in zip(axes[:outer], shape, strict=False) if n > 1}
    is_truncated = len(series.pages) < math.prod(paged.values())

    def read(opened: Opened, at: Index) -> Samples:
        own, index = opened(tiff.opened, path), flat_index(paged, at)
        if is_truncated and number == 0:
            pixels = tiff.plane_pixels(own, index)
        else:
            pixels = tiff.page_pixels(own, own.series[number][index])
        return samples_at(pixels.reshape(shape[outer:]), axes[outer:], at)

    lengths = dict(zip(axes, shape, strict=True))
    sizes = {axis: n for axis, n in lengths.items() if axis not in "SYX" and n > 1}
    pixel_um, unit = tiff.calibration(file)
    stack = Stack("TIFF", sizes, lengths["X"], lengths["Y"], read, pixel_um=pixel_um, unit=unit)
    return replace(stack, is_plain=axes != series.axes and not {"T", "Z"} <= set(sizes))
