"""One file for each frame, slice or channel, told apart by the numbers in their names."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.images.stack import Index, MissingPlaneError, Opened, Samples, Stack

_LABELS = {
    "T": "t|tp|time|timepoint|frame",
    "Z": "z|slice",
    "C": "c|ch|channel|w",
    "P": "s|p|xy|pos|position|series",
}
_NARROW = "Give a pattern that matches the frames of one movie, such as 'cell1_t*.tif'."
_WHOLE = f"its files are whole images, and not the parts of one. {_NARROW}"


def numbering(files: Sequence[Path]) -> dict[str, list[int]]:
    """Each file's number on each axis along which they differ. An unlabelled one is under "?"."""
    # MetaMorph puts a channel's name after its number.
    names = [re.sub(r"(_w\d)[^_.]*", r"\1", f"{own.parent.name}/{own.stem}") for own in files]
    # Micro-Manager 1.4 labels neither the frame nor the slice.
    names = [re.sub(r"/img_(\d{9})_(.*)_(\d{3})$", r"/t\1_\2_z\3", name) for name in names]
    parts = [re.split(r"(\d+)", name) for name in names]
    if len({tuple(own[::2]) for own in parts}) > 1:
        raise InputError(
            f"the names of its {len(files)} files differ in more than numbers. {_NARROW}"
        )
    found: dict[str, list[int]] = {}
    for place in range(1, len(parts[0]), 2):
        numbers = [int(own[place]) for own in parts]
        if len(set(numbers)) > 1:
            axis = label_of(parts[0][place - 1])
            if found.setdefault(axis, numbers) != numbers:
                raise InputError(f"its files' names hold several running numbers. {_NARROW}")
    return found


def label_of(before: str) -> str:
    """The axis that the text before a number names, or "?"."""
    word = re.split(r"[^a-z]", before.lower().rstrip("_-= "))[-1]
    return next((axis for axis, words in _LABELS.items() if re.fullmatch(words, word)), "?")


def read(files: Sequence[Path], open_file: Callable[[Path], list[Stack]]) -> list[Stack]:
    """As in ImageJ's Import > Image Sequence, the files are the frames in order of number."""
    limits.enforce(len(files), limits.ROWS, "files in a movie")
    numbers, (first, *others) = numbering(files), open_file(files[0])
    is_plain = "?" in numbers and not {"T", "Z"} & {*numbers, *first.sizes}
    if "?" in numbers:
        spare = [axis for axis in "TZ" if axis not in (*numbers, *first.sizes)]
        if not spare:
            raise InputError(_WHOLE)
        numbers[spare[0]] = numbers.pop("?")
    ranks = {a: {n: rank for rank, n in enumerate(sorted(set(own)))} for a, own in numbers.items()}
    sizes = {axis: len(ranks[axis]) for axis in "PTZC" if axis in ranks}
    places = {tuple(ranks[a][numbers[a][n]] for a in sizes): file for n, file in enumerate(files)}
    if first.format == "OME-TIFF" and all(first.sizes.get(a) == n for a, n in sizes.items()):
        return [first, *others]  # its own metadata joins them
    if others or len(places) < len(files) or sizes.keys() & first.sizes.keys():
        raise InputError(_WHOLE)

    def part(at: Index) -> tuple[Stack | None, Index]:
        file = places.get(tuple(at.get(axis, 0) for axis in sizes))
        own = None if file is None else open_file(file)[0]
        if own and (own.sizes, own.pixel_um) != (first.sizes, first.pixel_um):
            raise InputError(f"{file} differs from {files[0].name} in its axes or scale. {_NARROW}")
        return own, {axis: index for axis, index in at.items() if axis not in sizes}

    def read_plane(_: Opened, at: Index) -> Samples:
        own, within = part(at)
        if own is None:
            raise MissingPlaneError("the file of this plane is missing. Put it with the others.")
        with own.reading() as opened:  # one at a time, as a movie may have thousands
            return own.read(opened, within)

    def stamp(_: Opened, at: Index) -> float | None:
        own, within = part(at)
        if own is None or own.stamp is None:
            return None
        with own.reading() as opened:
            return own.stamp(opened, within)

    cautions = first.cautions
    if len({after - before for before, after in pairwise(ranks.get("T", ()))}) > 1:
        cautions += (
            "its files' numbers have gaps, and frames count the files that are there. Check the "
            "frames and their times.",
        )
    whole = replace(first, sizes=sizes | first.sizes, read=read_plane, stamp=stamp)
    return [replace(whole, is_plain=is_plain, cautions=cautions)]
