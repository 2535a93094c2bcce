"""Nikon's ND2, Zeiss's CZI and Leica's LIF, through libraries that are imported on first use."""

import math
import mmap
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kfjax.errors import InputError
from kfjax.io.images.stack import (
    Index,
    MissingPlaneError,
    Opened,
    Samples,
    Stack,
    check_size,
    flat_index,
    samples_at,
)
from kfjax.io.source import parse_xml, refuse_entities
from kfjax.io.units import micrometres, pixel_sizes, seconds

_LZW, _ZSTD, _ZSTD_WITH_HEADER = 2, 5, 6  # a CZI's kinds of compression


def read_nd2(path: Path) -> list[Stack]:
    from nd2 import ND2File

    with ND2File(path) as file:
        if file.is_legacy:
            raise InputError("an ND2 of the old JPEG 2000 kind. Save it as TIFF in Fiji.")
        lengths, loops = dict(file.sizes), file.experiment
        volumes = [channel.volume for channel in file.metadata.channels or ()]
        saved = file.attributes.sequenceCount
    within = "".join(axis for axis in "CYXS" if axis in lengths)
    looped = {axis: n for axis, n in lengths.items() if axis not in within}

    def read(opened: Opened, at: Index) -> Samples:
        if (index := flat_index(looped, at)) >= saved:
            raise MissingPlaneError("the acquisition ended before this plane.")
        check_size(math.prod(lengths[axis] for axis in within))
        # A copy, since the frame is mapped from a file that will close.
        return samples_at(opened(ND2File, path).read_frame(index), within, at).copy()

    def stamp(opened: Opened, at: Index) -> float | None:
        if (index := flat_index(looped, at)) >= saved:
            return None
        taken = opened(ND2File, path).frame_metadata(index).channels[0].time
        return seconds(taken.relativeTimeMs, "ms")

    sides = [own.axesCalibration[:2] for own in volumes if all(own.axesCalibrated[:2])]
    periods = [own.parameters.periodMs for own in loops if own.type == "TimeLoop"]
    sizes = {axis: n for axis, n in lengths.items() if axis not in "YXS"}
    return [
        Stack(
            "ND2",
            sizes,
            lengths["X"],
            lengths["Y"],
            read,
            stamp=stamp,
            pixel_um=sides[0] if sides else None,
            nominal_interval_s=seconds(periods[0], "ms") if periods else None,
        )
    ]


class _Block(NamedTuple):
    """One tile of one plane of a CZI: its place in the directory, and its extent on each axis."""

    number: int
    start: dict[str, int]
    size: dict[str, int]


def read_czi(path: Path) -> list[Stack]:
    """From the directory of blocks, which is all that czifile's releases have in common."""
    from czifile import CziFile

    with CziFile(path) as file:
        metadata = parse_xml(file.metadata() or "<none/>")
        scenes = defaultdict(list)
        has_full_size = any(own.stored_shape == own.shape for own in file.subblock_directory)
        for number, entry in enumerate(file.subblock_directory):
            if entry.stored_shape != entry.shape and has_full_size:  # a level of a pyramid
                continue
            axes = _czi_axes(entry)
            start, size = (dict(zip(axes, own, strict=True)) for own in (entry.start, entry.shape))
            scene = getattr(entry, "scene_index", start.get("S", 0))
            # Phases, views and the like are other images of the same scene.
            others = sorted((a, n) for a, n in start.items() if a not in "TZCYXSM0" and n)
            scenes[scene, *others].append(_Block(number, start, size))
        attachments = file.attachments() if file.header.attachment_directory_position else ()
        attached = [own for own in attachments if own.attachment_entry.name == "TimeStamps"]
        stamps = [float(stamp) for stamp in attached[0].data()] if attached else []
    sides = (metadata.findtext(f".//Scaling/Items/Distance[@Id='{a}']/Value") for a in "XY")
    pixel_um = pixel_sizes(*(micrometres(side, "m") for side in sides))
    interval = seconds(metadata.findtext(".//Dimensions/T/Positions/Interval/Increment"))
    return [_czi_scene(path, scenes[key], pixel_um, stamps, interval) for key in sorted(scenes)]


def _czi_axes(entry: Any) -> str:
    """With 0 for the samples, as in the release of 2019, where S is the scene."""
    return entry.axes if hasattr(entry, "axes") else "".join(entry.dims[:-1]) + "0"


def _czi_pixels(file: Any, entry: Any) -> np.ndarray:
    """The release of 2019 knows no Zstandard, which ZEN now uses, and its LZW needs NumPy 1."""
    from imagecodecs import lzw_decode, zstd_decode

    if not hasattr(entry, "data_segment"):
        return np.reshape(entry.read_segment_data(file).data(), entry.shape)
    if entry.compression not in (_LZW, _ZSTD, _ZSTD_WITH_HEADER):
        return entry.data_segment().data()
    packed, kind = entry.data_segment().data(raw=True), np.dtype(entry.dtype).base
    start = packed[0] if entry.compression == _ZSTD_WITH_HEADER else 0
    decode = lzw_decode if entry.compression == _LZW else zstd_decode
    size = math.prod(entry.shape) * kind.itemsize
    data = np.frombuffer(decode(packed[start:], out=size), np.uint8)
    if start > 2 and packed[2] & 1 and kind.itemsize == 2:  # all low bytes, then all high ones
        data = data.reshape(2, -1).T.ravel()
    return data.view(kind).reshape(entry.shape)[..., 2::-1]  # blue is stored first


def _czi_scene(
    path: Path,
    blocks: list[_Block],
    pixel_um: tuple[float, float] | None,
    stamps: list[float],
    interval: float | None,
) -> Stack:
    from czifile import CziFile

    low = {a: min(own.start.get(a, 0) for own in blocks) for a in "TZCYX"}
    lengths = {
        a: max(own.start.get(a, 0) + own.size.get(a, 1) for own in blocks) - low[a] for a in low
    }

    def read(opened: Opened, at: Index) -> Samples:
        file, plane = opened(CziFile, path), None
        for block in blocks:
            inner = {a: at.get(a, 0) + low[a] - block.start.get(a, 0) for a in "TZC"}
            if not all(0 <= inner[a] < block.size.get(a, 1) for a in inner):
                continue
            check_size(max(math.prod(block.size.values()), lengths["Y"] * lengths["X"]))
            entry = file.subblock_directory[block.number]
            axes = _czi_axes(entry).replace("S", "s").replace("0", "S")
            tile = samples_at(_czi_pixels(file, entry), axes, inner)[:3]
            if plane is None:
                plane = np.zeros((len(tile), lengths["Y"], lengths["X"]), tile.dtype)
            top, left = (block.start[axis] - low[axis] for axis in "YX")
            plane[:, top : top + tile.shape[1], left : left + tile.shape[2]] = tile
        if plane is None:
            raise MissingPlaneError("this plane was never saved. Check the trace's plane.")
        return plane

    def stamp(_: Opened, at: Index) -> float | None:
        # A cropped movie may keep the stamps of the whole.
        index = at.get("T", 0) + (0 if len(stamps) == lengths["T"] else low["T"])
        return stamps[index] if index < len(stamps) else None

    sizes, width, height = {a: lengths[a] for a in "TZC"}, lengths["X"], lengths["Y"]
    return Stack("CZI", sizes, width, height, read, stamp, pixel_um, nominal_interval_s=interval)


def read_lif(path: Path) -> list[Stack]:
    from liffile import LifFile

    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        check_size(length := int.from_bytes(data[9:13], "little"))  # of its XML, in characters
        refuse_entities(data[13 : 13 + 2 * length])
    with LifFile(path) as file:
        found = [(n, own) for n, own in enumerate(file.images) if {"X", "Y"} <= set(own.sizes)]
        return [_lif_image(path, number, own) for number, own in found if not own.is_flim]


def _lif_image(path: Path, number: int, image: Any) -> Stack:
    from liffile import LifFile

    lengths = dict(image.sizes)
    looped = {axis: n for axis, n in lengths.items() if axis not in "YXS"}
    # The bands of a spectrum are channels, where it has no others.
    spectral = [axis for axis in looped if axis in "λΛ" and "C" not in looped][:1]
    own_axis = {"C" if axis in spectral else axis: axis for axis in looped}
    within = "".join(axis for axis in lengths if axis in "YXS")
    steps = {
        a: abs(float(c[1] - c[0])) for a, c in image.coords.items() if a in "TYX" and c[1:].size
    }
    taken = () if image.timestamps is None else image.timestamps
    stamps = np.asarray(taken, "datetime64[us]").astype(float) / 1e6

    def place(at: Index) -> dict[str, int]:
        return {own: at.get(axis, 0) for axis, own in own_axis.items()}

    def read(opened: Opened, at: Index) -> Samples:
        check_size(lengths["Y"] * lengths["X"])
        return samples_at(opened(LifFile, path).images[number].frame(**place(at)), within, {})

    def stamp(_: Opened, at: Index) -> float | None:
        is_whole = len(stamps) == math.prod(looped.values())
        return stamps[flat_index(looped, place(at))] if is_whole else None

    return Stack(
        "LIF",
        {axis: looped[own] for axis, own in own_axis.items()},
        lengths["X"],
        lengths["Y"],
        read,
        stamp=stamp,
        pixel_um=pixel_sizes(*(micrometres(steps.get(axis), "m") for axis in "XY")),
        nominal_interval_s=steps.get("T"),
        title=image.name,
    )
