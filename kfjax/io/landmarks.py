"""Landmarks that come with a trace: the spindle's poles, bridging-fiber junctions, the needle."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import check_finite
from kfjax.io.contents import RawCurve
from kfjax.io.formats.detect import read_contents
from kfjax.io.images.planes import plane_of
from kfjax.io.images.stack import Stack
from kfjax.io.options import ReadOptions
from kfjax.io.scale import FileScale
from kfjax.io.source import naming
from kfjax.io.units import MICROMETRES_PER, PIXELS
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import distances
from kfjax.traces.trace import End, Points, Trace

JUNCTION_REACH_UM = 1.0
_CLEARLY_NEARER = 0.8  # the pole end's distance from a pole, over the other end's
_MOST_MARKS = 1000
_SAME_FIBER = 0.1  # of a needle's reach: how far two tracings of one fiber may be apart

log = logging.getLogger("kfjax")


def read_marks(files: Sequence[Path], scale: FileScale) -> Points:
    """The points (µm) in landmark files. Those that state no unit share the trace's."""
    return np.concatenate([_in_um(file, mark, scale) for file in files for mark in _marks(file)])


def _marks(file: Path) -> list[RawCurve]:
    contents = read_contents(file)
    for plane in ("frame", "slice") if contents.format == "table" else ():
        with suppress(InputError):  # one row in each frame would otherwise pass for one curve
            contents = read_contents(file, ("x", "y", plane))
            break
    lines_only = contents.format.startswith(("ImageJ", "TIFF"))
    marks = contents.marks or ([] if lines_only else contents.curves)
    if not 0 < sum(len(mark.points) for mark in marks) <= _MOST_MARKS:
        raise InputError(f"{file}: holds no landmarks. Give point ROIs or a table of X and Y.")
    return marks


def _in_um(file: Path, mark: RawCurve, scale: FileScale) -> Points:
    sizes = {PIXELS: scale.pixel_um, **MICROMETRES_PER}
    if (size := sizes[mark.unit] if mark.unit else scale.um_per_unit) is None:
        raise InputError(
            f"{file}: is in pixels, and the trace is not. Give the calibrated image with "
            "--image, or the landmarks in the trace's unit."
        )
    with naming(file):
        check_finite(mark.points)
    stretch = {PIXELS: scale.aspect, None: scale.stretch}.get(mark.unit, 1.0)
    return mark.points[:, :2] * size * [1.0, stretch]


def read_placed_marks(
    files: Sequence[Path], scale: FileScale, stack: Stack | None, options: ReadOptions
) -> list[tuple[int | None, Points]]:
    """Each mark's frame, if it names one, and its x and y (µm). `stack` has the image's axes."""
    return [
        (plane_of(mark, stack, options)[0].frame, point)
        for file in files
        for mark in _marks(file)
        for point in _in_um(file, mark, scale)
    ]


def needle_marks(
    traces: Sequence[Trace],
    files: Sequence[Path],
    scale: FileScale,
    stack: Stack | None,
    options: ReadOptions,
) -> list[Points | None]:
    """Each trace's nearest mark in its own frame: the contact, where the centre is marked too."""

    def assigned(read_as: FileScale) -> list[Points | None]:
        marks = read_placed_marks(files, read_as, stack, options)
        frames = np.array([frame or 0 for frame, _ in marks])
        points = np.array([point for _, point in marks])
        gaps = np.array([distances(points, trace.points_um) for trace in traces])
        own = np.array([[trace.plane.frame or 0] for trace in traces])
        gaps[(own != frames) & (own * frames > 0)] = np.inf
        reach = np.array([[trace.needle_reach_um] for trace in traces])
        gaps[gaps > np.minimum(gaps.min(axis=0), reach)] = np.inf
        return [points[row.argmin()] if row.min() < np.inf else None for row in gaps]

    # Fiji's Measure writes µm and its ROI list writes pixels, and neither says so.
    for size in dict.fromkeys(filter(None, (scale.um_per_unit, 1.0, scale.pixel_um))):
        found = assigned(scale._replace(um_per_unit=size))
        if any(mark is not None for mark in found):
            if size != scale.um_per_unit:
                log.warning(
                    f"{files[0]}: states no unit, and lies by the fiber only at {size:g} µm per "
                    "unit, so it was read so. Check the mark with kfjax inspect."
                )
            return found
    return found


def lacking_the_needle(traces: Sequence[Trace]) -> list[Trace]:
    """Those whose mark lies clearly nearer to a fiber of another file in the same folder."""
    sharing = defaultdict(list)
    for trace in traces:
        if (mark := trace.needle_um) is not None:
            gap = distances(mark[None], trace.points_um)[0]
            sharing[Path(trace.source).parent, trace.plane.frame, *mark].append((gap, trace))
    return [
        trace
        for rivals in sharing.values()
        for gap, trace in rivals
        if gap > min(own for own, _ in rivals) + _SAME_FIBER * trace.needle_reach_um
    ]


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
