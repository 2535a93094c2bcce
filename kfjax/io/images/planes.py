"""Which plane of its image a curve lies in, from the several ways in which files say so."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import RawCurve
from kfjax.traces.trace import Plane

_FIELDS = {"T": "frame", "Z": "slice", "C": "channel"}  # in ImageJ's order, the slowest first
_CENTRED_SINCE = "1.52t"


def plane_of(curve: RawCurve, stack: Mapping[str, int]) -> Plane:
    """`stack` has the lengths of the image's axes. Without them, a stack is taken as a movie."""
    if curve.leading_axes:
        axes = list(stack)
        if len(axes) > len(curve.leading_axes):  # napari can show each channel as its own layer
            axes = [axis for axis in axes if axis != "C"][-len(curve.leading_axes) :]
        if len(axes) < len(curve.leading_axes):
            axes = list(_FIELDS)
        numbered = zip(axes, curve.leading_axes, strict=False)
        return Plane(**{_FIELDS[axis]: index + 1 for axis, index in numbered})
    if curve.stack_index:
        if not stack or curve.stack_index > math.prod(stack.values()):
            return Plane(frame=curve.stack_index)
        axes = [axis for axis in _FIELDS if axis in stack]
        indices = np.unravel_index(curve.stack_index - 1, [stack[axis] for axis in axes])
        return Plane(**{_FIELDS[a]: int(i) + 1 for a, i in zip(axes, indices, strict=True)})
    plane = curve.plane
    if "T" in stack and "Z" not in stack and plane.frame is None:
        return replace(plane, slice=None, frame=plane.slice)
    return plane


def positions_in(stack: Mapping[str, int], plane: Plane) -> dict[str, int]:
    """The plane's index, from 0, on each axis of the image that it names."""
    numbers = {axis: getattr(plane, field) for axis, field in _FIELDS.items()}
    if "T" not in stack and plane.slice is None:
        numbers["Z"] = plane.frame  # a movie that was saved as slices
    positions = {axis: n - 1 for axis, n in numbers.items() if n is not None and axis in stack}
    for axis, index in positions.items():
        if not 0 <= index < stack[axis]:
            raise InputError(
                f"the trace is in {_FIELDS[axis]} {index + 1}, and the image has {stack[axis]}. "
                "Give the stack that was traced."
            )
    return positions


def pixel_centre(curve: RawCurve, imagej_version: str) -> float:
    """The coordinate of the first pixel's centre. A bare table is taken to come from ImageJ.

    ImageJ's lines had it at 0.5 before version 1.52t, and have it at 0 since.
    """
    if curve.pixel_centre is not None:
        return curve.pixel_centre
    return 0.0 if imagej_version >= _CENTRED_SINCE else 0.5
