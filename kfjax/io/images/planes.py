"""Which plane of its image a curve lies in, by ImageJ's rules, and what is in doubt about it."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import RawCurve
from kfjax.io.images.sequence import label_of
from kfjax.io.images.stack import AXES, Stack
from kfjax.io.options import ReadOptions
from kfjax.traces.trace import Plane

_CENTRED_SINCE = "1.52u"


def plane_of(curve: RawCurve, stack: Stack | None, options: ReadOptions) -> tuple[Plane, list[str]]:
    """The plane and the doubts about it. With no image, a stack is taken as a movie."""
    sizes = stack.sizes if stack else {}
    plane, doubts = curve.plane, []
    if curve.leading_axes:
        plane = _by_leading_axes(curve.leading_axes, sizes)
    elif curve.stack_index:
        plane, *others = planes_at_position(curve, sizes)
        if others:
            doubts.append(
                f"it has only the stack position {curve.stack_index}, which is ambiguous in a "
                f"hyperstack. As in ImageJ's ROI Manager, it is placed in {words(plane)}; counting "
                f"all planes would give {words(others[-1])}. To settle it, show its plane in Fiji "
                "and Update the ROI."
            )
    sole = _sole_axis(sizes)
    if stack is None or sole is None:
        is_named_once = not {"Z", "T"} & sizes.keys() and not (plane.slice and plane.frame)
        if options.stack and is_named_once:
            plane = _along(plane, options.stack == "frames", plane.frame or plane.slice)
        return plane, doubts
    own, other = (plane.frame, plane.slice) if sole == "T" else (plane.slice, plane.frame)
    number = _on_sole_axis(own, other)
    if number != own and not (stack.is_plain or options.stack) and (own or sole == "Z"):
        doubts.append(
            f"it is in {words(plane)}, and its image has only {AXES[sole]}s. As in ImageJ, it is "
            f"placed in plane {number}. If that is right, say what the planes are with --stack."
        )
    is_in_time = runs_in_time(stack, options)
    if (own or 1) > 1 and (other or 1) > 1:  # see `doubts_about`
        return plane, doubts
    if number == plane.frame and not options.stack and (sole == "Z" or number == 1):
        return plane, doubts  # the trace itself calls it a frame
    return _along(plane, is_in_time, number), doubts


def runs_in_time(stack: Stack, options: ReadOptions) -> bool:
    """Whether the planes of a stack with one axis besides its channels are frames."""
    if options.stack:
        return options.stack == "frames"
    has_interval = bool(options.frame_interval or stack.nominal_interval_s)
    return "T" in stack.sizes or (stack.is_plain and has_interval)


def positions_in(sizes: Mapping[str, int], plane: Plane) -> dict[str, int]:
    """The plane's index, from 0, on each axis of the image that it names."""
    numbers = {axis: getattr(plane, field) for axis, field in AXES.items()}
    if sole := _sole_axis(sizes):
        numbers[sole] = _on_sole_axis(numbers[sole], numbers["Z" if sole == "T" else "T"])
    positions = {axis: n - 1 for axis, n in numbers.items() if n is not None and axis in sizes}
    for axis, index in positions.items():
        if not 0 <= index < sizes[axis]:
            raise InputError(
                f"the trace is in {AXES[axis]} {index + 1}, and the image has {sizes[axis]}. "
                "Give the stack that was traced."
            )
    return positions


def doubts_about(plane: Plane, stack: Stack) -> list[str]:
    """Where the trace names an axis that the image lacks. Raises if its plane cannot be there."""
    positions = positions_in(stack.sizes, plane)
    named = {axis: n for axis in "TZ" if (n := getattr(plane, AXES[axis]) or 1) > 1}
    lacking = [axis for axis in named if axis not in stack.sizes]
    if not lacking or (len(named) == 1 and positions.keys() & {"T", "Z"}):
        return []
    if stack.is_plain:
        raise InputError(
            f"the trace is in {words(plane)}, and the image is a plain stack. Restore its axes "
            "with Fiji's Image > Hyperstacks > Stack to Hyperstack."
        )
    axis = lacking[0]
    what, parts = f"{AXES[axis]} {named[axis]}", re.split(r"(\d+)", Path(stack.name).stem)
    pattern = "give them all with a pattern, such as --image 'cell_t*.tif'."
    for before, number in zip(parts[::2], parts[1::2], strict=False):
        if label_of(before) == axis and named[axis] - int(number) not in (0, 1):
            raise InputError(
                f"the trace is in {what}, and the image's name says that it is another. If each "
                f"{AXES[axis]} has its own file, {pattern}"
            )
    return [
        f"it is in {what}, and {Path(stack.name).name} has only one {AXES[axis]}, which is used. "
        f"Check that this is {what}. If each has its own file, {pattern}"
    ]


def words(plane: Plane) -> str:
    numbers = {name: getattr(plane, name) for name in ("slice", "frame")}
    return ", ".join(f"{name} {number}" for name, number in numbers.items() if number)


def pixel_centre(curve: RawCurve, imagej_version: str) -> float:
    """The coordinate of the first pixel's centre. A bare table is taken to come from ImageJ.

    ImageJ's lines had it at 0.5 before version 1.52u, and have it at 0 since. The ROIs of 1.52t
    look like later ones, so only an image that 1.52t saved tells them apart.
    """
    if curve.is_roi and imagej_version.startswith("1.52t"):
        return 0.5
    if curve.pixel_centre is not None:
        return curve.pixel_centre
    return 0.0 if imagej_version >= _CENTRED_SINCE else 0.5


def _sole_axis(sizes: Mapping[str, int]) -> str | None:
    axes = [axis for axis in "TZ" if axis in sizes]
    return axes[0] if len(axes) == 1 else None


def _on_sole_axis(own: int | None, other: int | None) -> int | None:
    """In a plain stack, ImageJ takes whichever of a ROI's slice and frame is not 1."""
    return other if other and (own or 1) == 1 else own


def _along(plane: Plane, is_in_time: bool, number: int | None) -> Plane:
    if number == (plane.frame if is_in_time else plane.slice):
        return plane if is_in_time or plane.frame == 1 else replace(plane, frame=None)
    return Plane(plane.channel, frame=number) if is_in_time else Plane(plane.channel, slice=number)


def _by_leading_axes(indices: tuple[int, ...], sizes: Mapping[str, int]) -> Plane:
    axes = list(sizes)
    if len(axes) > len(indices):  # napari can show each channel as its own layer
        axes = [axis for axis in axes if axis != "C"][-len(indices) :]
    if len(axes) < len(indices):
        axes = list(AXES)
    return Plane(**{AXES[axis]: index + 1 for axis, index in zip(axes, indices, strict=False)})


def planes_at_position(curve: RawCurve, sizes: Mapping[str, int]) -> list[Plane]:
    """What a stack index may mean. The ROI Manager takes the first that the image has of a slice,
    a frame and a count of all planes, while scripts and multi-point ROIs mean the count.
    """
    position = curve.stack_index
    if not sizes or position > math.prod(sizes.values()):
        return [Plane(frame=position)]
    axes = [axis for axis in AXES if axis in sizes]
    indices = np.unravel_index(position - 1, [sizes[axis] for axis in axes])
    counted = Plane(**{AXES[a]: int(i) + 1 for a, i in zip(axes, indices, strict=True)})
    if not curve.is_roi or len(axes) == 1 or position == 1:
        return [counted]
    return [*(Plane(**{AXES[a]: position}) for a in "ZT" if position <= sizes.get(a, 0)), counted]
