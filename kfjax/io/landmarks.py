"""What comes with a trace: the poles, bridging-fiber junctions, the needle and the rest shape."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import check_finite
from kfjax.io.contents import RawCurve
from kfjax.io.formats.detect import read_contents
from kfjax.io.images.planes import plane_of
from kfjax.io.images.stack import Stack
from kfjax.io.options import ReadOptions
from kfjax.io.reading import FileReading
from kfjax.io.scale import FileScale
from kfjax.io.source import naming
from kfjax.io.units import MICROMETRES_PER, PIXELS
from kfjax.traces.axes import arc_lengths
from kfjax.traces.polyline import distances
from kfjax.traces.trace import Points, Trace

_JUNCTION_REACH_UM = 1.0
_CLEARLY_NEARER = 0.8  # the pole end's distance from a pole, over the other end's
_MOST_MARKS = 1000
_SAME_FIBER = 0.1  # of a needle's reach: how far two tracings of one fiber may be apart

log = logging.getLogger("kfjax")


def _read_marks(files: Sequence[Path], scale: FileScale) -> Points:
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


def oriented(
    trace: Trace, label: str, poles: list[Path], scale: FileScale, options: ReadOptions
) -> Trace:
    """The trace with its pole at the end that is nearer to one."""
    with naming(label):
        if not poles:
            raise InputError(f"no poles file matches {options.poles}. Check --poles.")
        gaps = trace.points_um[[0, -1], None] - _read_marks(poles, scale)
        first, last = np.linalg.norm(gaps, axis=-1).min(axis=1)
        nearer, farther = sorted([first, last])
        if nearer > _CLEARLY_NEARER * farther or nearer > arc_lengths(trace.points_um)[-1]:
            raise InputError(
                f"its ends are {first:.3g} and {last:.3g} µm from the nearest pole, which does not "
                "tell which is the pole end. Check that the poles come from the same image and are "
                "in the same unit, or give --first in place of --poles."
            )
    trace = replace(trace, first="pole" if first < last else "kinetochore")
    if options.first and options.first_end != trace.first:
        log.warning(f"{label}: the poles put the {trace.first} first, and overrule `first`.")
    return trace


def settle_unoriented(results: list[FileReading]) -> None:
    """Poles that suit no fiber are a mistake. Those that suit only some cost the others nothing."""
    suit_some = any(own.first_source == "poles" for file in results for own in file.readings)
    for file in results:
        for name, why in file.unoriented.items():
            if suit_some:
                log.warning(f"{why} Until then, {name} is fitted in the order that `first` gives.")
            else:
                file.readings = [own for own in file.readings if own.trace.name != name]
                file.failures.append((name, why))


def add_junctions(result: FileReading, files: list[Path]) -> None:
    traces, marks = result.traces, _read_marks(files, result.readings[0].scale)
    gaps = np.array([distances(marks, trace.points_um) for trace in traces])
    junctions = _shared_out(marks, gaps, _JUNCTION_REACH_UM)
    if all(junction is None for junction in junctions):
        log.warning(
            f"{traces[0].source}: no point of {files[0]} is within {_JUNCTION_REACH_UM:g} µm of "
            "the trace. Check that both come from the same image and are in the same unit."
        )
    pairs = zip(traces, junctions, strict=True)
    result.replace_traces(replace(trace, junction_um=junction) for trace, junction in pairs)
    result.landmarks += files


def _shared_out(marks: Points, gaps: Points, reach: float | Points) -> list[Points | None]:
    """Each mark belongs to the nearest trace, and each trace takes its nearest mark in reach.

    `gaps` has a row for each trace and a column for each mark.
    """
    gaps = np.where(gaps > np.minimum(gaps.min(axis=0), reach), np.inf, gaps)
    return [marks[own.argmin()] if own.min() < np.inf else None for own in gaps]


def add_needles(
    result: FileReading,
    files: list[Path],
    stack: Stack | None,
    unflattened: dict[str, Points],
    options: ReadOptions,
) -> None:
    """`unflattened` has the x and y of each 3-D trace before it was laid flat, as a mark has."""
    seen = [
        replace(own, points_um=unflattened.get(own.name, own.points_um)) for own in result.traces
    ]
    marks, marked = _needle_marks(seen, files, result.readings[0].scale, stack, options), []
    for trace, mark in zip(result.traces, marks, strict=True):
        if mark is not None and trace.name in unflattened:  # it moves as its nearest point did
            nearest = np.linalg.norm(unflattened[trace.name] - mark, axis=1).argmin()
            mark = mark + trace.points_um[nearest] - unflattened[trace.name][nearest]
        marked.append(replace(trace, needle_um=mark))
    result.replace_traces(marked)
    result.landmarks += files


def _needle_marks(
    traces: Sequence[Trace],
    files: Sequence[Path],
    scale: FileScale,
    stack: Stack | None,
    options: ReadOptions,
) -> list[Points | None]:
    """Each trace's nearest mark in its own frame: the contact, where the centre is marked too."""
    own = np.array([[trace.plane.frame or 0] for trace in traces])
    reach = np.array([[trace.needle_reach_um] for trace in traces])
    # Fiji's Measure writes µm and its ROI list writes pixels, and neither says so.
    for size in dict.fromkeys(filter(None, (scale.um_per_unit, 1.0, scale.pixel_um))):
        marks = read_placed_marks(files, scale._replace(um_per_unit=size), stack, options)
        frames = np.array([frame or 0 for frame, _ in marks])
        points = np.array([point for _, point in marks])
        gaps = np.array([distances(points, trace.points_um) for trace in traces])
        gaps[(own != frames) & (own * frames > 0)] = np.inf
        found = _shared_out(points, gaps, reach)
        if any(mark is not None for mark in found):
            if size != scale.um_per_unit:
                log.warning(
                    f"{files[0]}: states no unit, and lies by the fiber only at {size:g} µm per "
                    "unit, so it was read so. Check the mark with kfjax inspect."
                )
            break
    return found


def settle_needles(results: list[FileReading]) -> None:
    """A needle pulls one fiber, though its file may match the files of several in one folder."""
    sharing = defaultdict(list)
    for trace in (trace for file in results for trace in file.traces):
        if (mark := trace.needle_um) is not None:
            gap = distances(mark[None], trace.points_um)[0]
            sharing[Path(trace.source).parent, trace.plane.frame, *mark].append((gap, trace))
    unmarked = {
        trace
        for rivals in sharing.values()
        for gap, trace in rivals
        if gap > min(own for own, _ in rivals) + _SAME_FIBER * trace.needle_reach_um
    }
    for file in results:
        file.replace_traces(
            replace(trace, needle_um=None) if trace in unmarked else trace for trace in file.traces
        )


def add_rest_shapes(result: FileReading, files: list[Path], lines: list[Points]) -> None:
    """Each trace takes the line whose ends are nearest to its own, turned to run as it does."""
    both_ways = [line[::step] for line in lines for step in (1, -1)]

    def with_rest(trace: Trace) -> Trace:
        ends = trace.from_pole(trace.points_um)[[0, -1]]
        line = min(both_ways, key=lambda line: np.sum((line[[0, -1]] - ends) ** 2))
        length, at_rest = (arc_lengths(points)[-1] for points in (trace.points_um, line))
        if not 0.5 < length / at_rest < 2.0:
            raise InputError(
                f"{files[0]}: the rest shape is {at_rest:.3g} µm long, and {trace.name} is "
                f"{length:.3g} µm. Trace the same fiber from end to end, in the same unit."
            )
        return replace(trace, rest_um=line)

    result.replace_traces(map(with_rest, result.traces))
    result.landmarks += files
