"""Images that are an array with named axes: in memory, in an OME-Zarr, or in a PNG."""

import json
import math
import re
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from kfjax.errors import InputError
from kfjax.io.images.stack import Index, Opened, Samples, Stack, check_size, samples_at
from kfjax.io.source import Source
from kfjax.io.units import micrometres, pixel_sizes, seconds

_AXIS_WORDS = {
    **dict.fromkeys(["time", "frame", "frames"], "T"),
    **dict.fromkeys(["channel", "channels", "ch"], "C"),
    **dict.fromkeys(["slice", "slices", "depth"], "Z"),
    **dict.fromkeys(["position", "series", "scene"], "P"),
    "rgb": "S",
}
_ZARR_DEPTH = 3  # a plate's row, well and field
_GIVE_AXES = 'Give it with its axes, as in image=(array, "TYX"), from T, Z, C, Y, X and S for RGB.'


class ArrayName(str):
    """Stands for an array wherever a path would, and keeps it alive. It is stored as plain text."""

    stack: Stack

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str(self),)


_named: WeakValueDictionary[str, ArrayName] = WeakValueDictionary()
_latest: deque[ArrayName] = deque(maxlen=1)  # so that the results of a fit can still be drawn on it


def named(image: Any) -> ArrayName:
    """For a 2-D array, an array and its axes, or an `xarray.DataArray`."""
    stack = _in_memory(image)
    checksum = 0
    with stack.reading() as opened:
        for share in (0, 0.5, 1):
            at = {axis: int(share * (n - 1)) for axis, n in stack.sizes.items()}
            checksum = zlib.crc32(stack.read(opened, at).tobytes(), checksum)
    shape = "x".join(map(str, [*stack.sizes.values(), stack.height, stack.width]))
    name = ArrayName(f"array_{shape}_{checksum:08x}")
    name.stack = stack
    _named[str(name)] = name
    _latest.append(name)
    return name


def held(name: str) -> ArrayName | None:
    """The array of this name, which a config has made plain text, if it is still in memory."""
    return name if isinstance(name, ArrayName) else _named.get(name)


def _in_memory(image: Any) -> Stack:
    array, names = image if isinstance(image, tuple) and len(image) == 2 else (image, None)
    if not (hasattr(array, "shape") and hasattr(array, "dtype")):
        raise InputError(f"`image` must be a path or an array, not {type(array).__name__}.")
    if names is None and not hasattr(array, "dims") and len(array.shape) != 2:
        raise InputError(f"The image has shape {array.shape}, so its axes are open. {_GIVE_AXES}")
    stack = _stack("array", array, axes := _letters(names or getattr(array, "dims", "YX")))
    if not hasattr(array, "dims"):
        return stack
    # A coordinate counts only if it states its unit, since most are mere indices.
    coords = {a: array[d] for a, d in zip(axes, array.dims, strict=True) if d in array.coords}
    units = {a: own.attrs.get("units") or own.attrs.get("unit") for a, own in coords.items()}
    steps = {
        axis: micrometres(abs(coords[axis][1] - coords[axis][0]), units[axis])
        for axis in "XY"
        if units.get(axis) and coords[axis].size > 1
    }
    stack = replace(stack, pixel_um=pixel_sizes(steps.get("X"), steps.get("Y")))
    if "T" in coords and ((times := coords["T"].to_numpy()).dtype.kind in "mM" or units["T"]):
        is_dated = times.dtype.kind in "mM"
        stamps = (times - times[0]) / np.timedelta64(1, "s") if is_dated else times
        unit = "s" if is_dated else units["T"]
        return replace(stack, stamp=lambda _, at: seconds(stamps[at.get("T", 0)], unit))
    return stack


def _letters(names: Any) -> str:
    return "".join(_AXIS_WORDS.get(str(name).lower(), str(name).upper()) for name in names)


def _stack(format: str, array: Any, axes: str) -> Stack:
    is_known = {"Y", "X"} <= set(axes) <= set("PTZCYXS")
    if not is_known or not len(set(axes)) == len(axes) == len(array.shape):
        remedy = _GIVE_AXES if format == "array" else "Save it as TIFF in Fiji."
        raise InputError(f"An image of shape {array.shape} cannot have the axes {axes}. {remedy}")
    if np.dtype(array.dtype).kind not in "buif" or 0 in array.shape:
        raise InputError(f"The image must hold real numbers, not {array.shape} of {array.dtype}.")
    lengths = dict(zip(axes, map(int, array.shape), strict=True))

    def read(_: Opened, at: Index) -> Samples:
        check_size(math.prod(lengths.get(axis, 1) for axis in "SYX"))
        return samples_at(array, axes, at)

    sizes = {axis: n for axis, n in lengths.items() if axis not in "SYX"}
    return Stack(format, sizes, lengths["X"], lengths["Y"], read)


def read_png(path: Path) -> list[Stack]:
    """Its dots per inch are a printer's, so it has no calibration."""
    width, height = struct.unpack(">II", Source(path).start[16:24])

    def read(_: Opened, at: Index) -> Samples:
        from imagecodecs import png_decode

        check_size(width * height)
        pixels = samples_at(np.atleast_3d(png_decode(Source(path).content)), "YXS", at)
        return pixels[: 3 if len(pixels) > 2 else 1]  # without its transparency

    return [Stack("PNG", {}, width, height, read)]


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in (".zattrs", ".zgroup", ".zarray", "zarr.json"))


def read_zarr(path: Path) -> list[Stack]:
    """The finest level of each image, also in a plate or in bioformats2raw's layout."""
    if stacks := [_zarr_image(path, *own) for own in _multiscales(path, _ZARR_DEPTH)]:
        return stacks
    raise InputError("a Zarr with no OME image. Give the folder whose metadata has `multiscales`.")


def _json_in(folder: Path, *names: str) -> dict[str, Any]:
    files = [folder / name for name in names if (folder / name).is_file()]
    return json.loads(Source(files[0]).content) if files else {}


def _multiscales(folder: Path, depth: int) -> Iterator[tuple[Path, dict[str, Any]]]:
    stated = _json_in(folder, "zarr.json", ".zattrs")
    stated = stated.get("attributes", stated)
    if images := stated.get("ome", stated).get("multiscales"):
        yield folder, images[0]
    elif depth:
        children = [own for own in folder.iterdir() if own.name != "labels" and is_zarr(own)]
        for child in sorted(children, key=lambda own: (len(own.name), own.name)):
            yield from _multiscales(child, depth - 1)


def _zarr_image(root: Path, folder: Path, image: dict[str, Any]) -> Stack:
    import zarr

    finest = image["datasets"][0]
    if not (level := (folder / finest["path"]).resolve()).is_relative_to(root.resolve()):
        raise InputError("its pixels lie outside its folder, and are not read. Save it again.")
    for name in ("zarr.json", ".zarray"):
        if re.search("pickle", json.dumps(_json_in(level, name)), re.IGNORECASE):
            raise InputError("its pixels are pickled, which can run code. Save it as TIFF.")
    array = zarr.open_array(level, mode="r")
    check_size(math.prod(array.chunks))
    listed = [own if isinstance(own, dict) else {"name": own} for own in image.get("axes", "tczyx")]
    axes = _letters({"time": "t", "channel": "c"}.get(a.get("type", ""), a["name"]) for a in listed)
    steps = np.ones(len(axes))
    for owner in (finest, image):
        for change in owner.get("coordinateTransformations", ()):
            steps = steps * change.get("scale", 1.0)
    stated = {
        axis: (step, own["unit"])
        for axis, step, own in zip(axes, steps, listed, strict=True)
        if own.get("unit")
    }
    return replace(
        _stack("OME-Zarr", array, axes),
        pixel_um=pixel_sizes(*(micrometres(*stated[a]) if a in stated else None for a in "XY")),
        nominal_interval_s=seconds(*stated["T"]) if "T" in stated else None,
        title="" if folder == root else folder.relative_to(root).as_posix(),
    )
