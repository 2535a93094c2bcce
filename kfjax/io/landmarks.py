"""Landmarks that come with a trace: the spindle's poles, and bridging-fiber junctions."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import check_finite
from kfjax.io.formats.detect import read_contents
from kfjax.io.scale import FileScale
from kfjax.io.source import naming
from kfjax.io.units import MICROMETRES_PER, PIXELS
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import distances
from kfjax.traces.trace import End, Points

JUNCTION_REACH_UM = 1.0
_CLEARLY_NEARER = 0.8  # the pole end's distance from a pole, over the other end's
_MOST_MARKS = 1000


def read_marks(files: Sequence[Path], scale: FileScale) -> Points:
    """The points (µm) in landmark files. Those that state no unit share the trace's."""
    points = []
    for file in files:
        contents = read_contents(file)
        lines_only = contents.format.startswith(("ImageJ", "TIFF"))
        marks = contents.marks or ([] if lines_only else contents.curves)
        if not 0 < sum(len(mark.points) for mark in marks) <= _MOST_MARKS:
            raise InputError(f"{file}: holds no landmarks. Give point ROIs or a table of X and Y.")
        for mark in marks:
            sizes = {PIXELS: scale.pixel_um, **MICROMETRES_PER}
            if (size := sizes[mark.unit] if mark.unit else scale.um_per_unit) is None:
                raise InputError(
                    f"{file}: is in pixels, and the trace is not. Give the calibrated image with "
                    "--image, or the landmarks in the trace's unit."
                )
            with naming(file):
                check_finite(mark.points)
            points.append(mark.points[:, :2] * size)
    return np.concatenate(points)


def first_end(points: Points, poles: Points) -> End:
    """Which end of the fiber its first point is: the pole, if it is the end nearer to one."""
    first, last = np.linalg.norm(points[[0, -1], None] - poles, axis=-1).min(axis=1)
    nearer, farther = sorted([first, last])
    if nearer > _CLEARLY_NEARER * farther or nearer > arc_lengths(points)[-1]:
        raise InputError(
            f"its ends are {first:.3g} and {last:.3g} µm from the nearest pole, which does not "
            "tell which is the pole end. Check that the poles come from the same image and are in "
            "the same unit, or give --first in place of --poles."
        )
    return "pole" if first < last else "kinetochore"


def junctions_of(curves: Sequence[Points], marks: Points) -> list[Points | None]:
    """Each mark belongs to the nearest curve, and each curve takes its nearest mark in reach."""
    gaps = np.array([distances(marks, curve) for curve in curves])
    gaps[gaps > np.minimum(gaps.min(axis=0), JUNCTION_REACH_UM)] = np.inf
    return [marks[own.argmin()] if own.min() < np.inf else None for own in gaps]
