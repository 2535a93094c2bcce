"""From files and folders to checked traces in µm, with an account of how each was read."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io.checks import check_trace, flattened
from kfjax.io.clock import on_clock, refuse_counted
from kfjax.io.contents import Contents, NoTraceError, RawCurve
from kfjax.io.formats.detect import read_contents
from kfjax.io.formats.imagej import MULTI_POINT, NO_LINE
from kfjax.io.images.opening import WITH_LINES
from kfjax.io.images.placing import image_of, mention_stacks, placed, plane_in
from kfjax.io.images.stack import Stack
from kfjax.io.landmarks import (
    JUNCTION_REACH_UM,
    first_end,
    junctions_of,
    lacking_the_needle,
    needle_marks,
    read_marks,
)
from kfjax.io.names import with_unique_names
from kfjax.io.options import (
    FirstEnd,
    ImageLike,
    PathLike,
    ReadOptions,
    StackKind,
    anchored,
    column_names,
    image_name,
)
from kfjax.io.scale import Evidence, FileScale, find_scale
from kfjax.io.search import Found, companions, search
from kfjax.io.source import naming
from kfjax.io.units import unit_named
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points, Trace

_LISTED = 10
_TOO_SHORT = ("empty list of points", "point", "pair of points")
_LANDMARK_NAME = re.compile("pole|junction|bridg|needle|ax[ei]s|centro|mark|point", re.IGNORECASE)
_CLICKS_REMEDY = (
    " Multi-point clicks are a fiber only if four or more run along it in order; else trace it "
    "with the segmented line."
)

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class Reading:
    """A trace, its file's format, and what decided its scale and its pole end."""

    trace: Trace
    format: str
    scale: FileScale
    first_source: str


@dataclass
class FileReading:
    """One file's outcome.

    Attributes:
        failures: The name and message of each fiber, or of the whole file, that is unusable.
        passed_over: Why a file that was found in a folder is no trace, or "".
        unoriented: By fiber, why the poles do not tell its pole end.
        landmarks: The files of poles and junctions that were used.
    """

    readings: list[Reading] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)
    passed_over: str = ""
    unoriented: dict[str, str] = field(default_factory=dict)
    landmarks: list[Path] = field(default_factory=list)


def read_traces(
    paths: PathLike | Iterable[PathLike],
    pixel_size: float | None = None,
    first: FirstEnd | None = None,
    *,
    poles: PathLike | None = None,
    junction: PathLike | None = None,
    image: ImageLike | None = None,
    unit: str | None = None,
    columns: str | Iterable[str | int] | None = None,
    needle: PathLike | None = None,
    rest_shape: PathLike | None = None,
    series: int | None = None,
    stack: StackKind | None = None,
) -> list[Trace]:
    """Read traced fibers, each under a name of its own. See docs/reference/formats.md.

    Args:
        paths: Files, or folders to search.
        pixel_size: µm per unit of the files, so 1 for files in µm. It is not applied to a file
            that states a unit of length.
        first: The end at which the tracing started; by default the pole.
        poles: A file of pole positions, which then decide `first`.
        junction: A file of bridging-fiber junctions.
        image: The image that was traced, for its calibration and for the report. These three may
            be patterns, such as "{stem}_poles.csv", for a file beside each trace. An image may
            also be a 2-D array, a pair such as `(array, "TYX")`, or an `xarray.DataArray`.
        unit: The unit of the files' numbers ("px", "nm", "um"), in place of what they state.
        columns: A table's x and y columns, then any that tell its curves apart, by heading or by
            number from 1.
        needle: A file that marks the needle's contact or its centre, or a pattern.
        rest_shape: A file with the fiber traced without its loads, or a pattern.
        series: Which of an image file's several images was traced, from 1.
        stack: Whether the planes of a plain stack are a movie's "frames" or "slices" in depth.

    Raises:
        InputError: If any file or curve is unusable.
    """
    options = ReadOptions(
        pixel_size=pixel_size,
        first=first,
        unit=unit,
        columns=column_names(columns),
        poles=anchored(poles),
        junction=anchored(junction),
        needle=anchored(needle),
        rest_shape=anchored(rest_shape),
        image=image_name(image),
        series=series,
        stack=stack,
    )
    found = search([paths] if isinstance(paths, str | os.PathLike) else paths)
    files = read_files([(file, options) for file in found.files])
    list_passed_over(found.passed_over + [file.passed_over for file in files])
    for file in files:
        for _, message in file.failures:
            raise InputError(message)
    traces = [reading.trace for file in files for reading in file.readings]
    for pattern, field_name in ((needle, "needle_um"), (rest_shape, "rest_um")):
        if pattern and all(getattr(trace, field_name) is None for trace in traces):
            raise InputError(f"{pattern} suits no trace. Check its name, its image and its unit.")
    return with_unique_names(traces)


def read_files(files: Sequence[tuple[Found, ReadOptions]]) -> list[FileReading]:
    """Read each file that is not another's landmarks or image.

    Raises:
        InputError: If every file is passed over.
    """
    landmarks = {
        file.resolve()
        for found, options in files
        for pattern in filter(
            None, (options.poles, options.junction, options.needle, options.rest_shape)
        )
        for file in companions(found.path, pattern, options.root)
    }
    read: dict[int, FileReading] = {}
    images: set[Path] = set()
    # Images go last, since the lines stored in one count only where no other file traces it.
    for index, (found, options) in sorted(enumerate(files), key=lambda file: file[1][0].is_image):
        if found.path.resolve() in landmarks:
            result = FileReading(passed_over=f"{found.path}: landmarks.")
        elif found.path.resolve() in images:
            result = FileReading(passed_over=f"{found.path}: the image of another file.")
        else:
            result = read_file(found, options)
        if not result.passed_over:
            named = companions(found.path, options.image, options.root) if options.image else []
            images |= {image.resolve() for image in (*named, found.image) if image}
        read[index] = result
    results = [read[index] for index in range(len(files))]
    _settle_unoriented(results)
    _settle_needles(results)
    mention_stacks(
        (own.trace, files[index][1]) for index, file in read.items() for own in file.readings
    )
    if results and all(result.passed_over for result in results):
        raise InputError(f"Found no trace in {len(results)} file(s). {results[0].passed_over}")
    return results


def _settle_needles(results: list[FileReading]) -> None:
    """A needle pulls one fiber, though its file may match the files of several."""
    unmarked = lacking_the_needle([own.trace for file in results for own in file.readings])
    for file in results:
        for index, own in enumerate(file.readings):
            if own.trace in unmarked:
                file.readings[index] = replace(own, trace=replace(own.trace, needle_um=None))


def _settle_unoriented(results: list[FileReading]) -> None:
    """Poles that suit no fiber are a mistake. Those that suit only some cost the others nothing."""
    suit_some = any(own.first_source == "poles" for file in results for own in file.readings)
    for file in results:
        for name, why in file.unoriented.items():
            if suit_some:
                log.warning(f"{why} Until then, {name} is fitted in the order that `first` gives.")
            else:
                file.readings = [own for own in file.readings if own.trace.name != name]
                file.failures.append((name, why))


def list_passed_over(reasons: Iterable[str], limit: int | None = _LISTED) -> None:
    """Log the files that were not read as traces, each with its reason."""
    listed = sorted(filter(None, reasons))
    for reason in listed[:limit]:
        log.info(f"Passed over {reason}")
    if limit is not None and len(listed) > limit:
        log.info(f"Passed over {len(listed) - limit} more files; kfjax inspect lists them all.")


def read_file(found: Found, options: ReadOptions) -> FileReading:
    """One file's traces, named without regard to other files. One bad curve costs no other."""
    try:
        return _read(found, options)
    except InputError as error:
        if found.searched and isinstance(error, NoTraceError):
            cause = str(error).removeprefix(f"{found.path}: ").split(". ")[0]
            return FileReading(passed_over=f"{found.path}: {cause}.")
        return FileReading(failures=[(found.path.stem, str(error))])


def _read(found: Found, options: ReadOptions) -> FileReading:
    path = found.path
    if found.is_image and not path.name.lower().endswith(WITH_LINES):
        raise NoTraceError(f"{path}: {NO_LINE}")
    contents = read_contents(path, options.columns)
    is_landmark_name = _LANDMARK_NAME.search(path.stem.lower().replace("point", ""))
    if found.searched and contents.format == MULTI_POINT and is_landmark_name:
        raise NoTraceError("landmarks")
    curves = _lines(path, contents)
    images = {n: image_of(found, options, curves, n) for n in {curve.series for curve in curves}}
    poles = companions(path, options.poles, options.root) if options.poles else []
    result = FileReading(landmarks=poles)
    cautions = [f"{path}: {caution}" for caution in contents.cautions]
    if options.unit:
        curves = [replace(curve, unit=unit_named(options.unit)) for curve in curves]
    if None in images:  # as for any table
        curves = on_clock(curves, images[None].stack, options.frame_interval)
    scales = {}
    for unit, series in dict.fromkeys((curve.unit, curve.series) for curve in curves):
        alike = [curve.points for curve in curves if (curve.unit, curve.series) == (unit, series)]
        # A pixel size that the file states says nothing of numbers that are given another unit.
        evidence = Evidence(
            alike, unit, None if options.unit else contents.pixel_um, images[series]
        )
        with naming(path):
            scales[unit, series] = find_scale(evidence, options)
        cautions += [f"{path}: {caution}" for caution in scales[unit, series].cautions]
        if images[series].trouble:
            cautions.append(images[series].trouble)
    seen: dict[str, Points] = {}
    for number, curve in enumerate(curves, start=1):
        own, scale = curve.name or str(number), scales[curve.unit, curve.series]
        image, stack = images[curve.series].path, images[curve.series].stack
        plane, doubts = plane_in(curve, stack, options)
        name, label = (f"{path.stem}_{own}", f"{path}, {own}") if curves[1:] else (path.stem, path)
        try:
            with naming(label), np.errstate(over="ignore"):
                points, projection = flattened(scale.in_um(curve.points))
            clicks = None if curve.clicks is None else scale.in_um(curve.clicks)
            trace = Trace(
                name=name,
                points_um=points,
                first=options.first_end,
                clicks_um=clicks,
                source=str(path),
                pixel_size_um=scale.um_per_unit,
                plane=plane,
                track=curve.track,
                time_s=curve.time_s,
                cell=curve.cell,
            )
            check_trace(trace, str(label), options.is_k_fiber)
        except InputError as error:
            result.failures.append((name, str(error)))
            continue
        if projection and options.is_measured:
            first, last = trace.from_pole(scale.in_um(curve.points))[[0, -1], 2]
            points = scale.in_um(curve.points[:, :2])
            trace = replace(trace, points_um=points, z_offset_um=float(last - first))
        elif projection:
            trace, seen[name] = (
                replace(trace, z_offset_um=0.0),
                scale.in_um(curve.points[:, :2]),
            )
            cautions.append(f"{label}: {projection}")
        if stack:
            try:
                refuse_counted(curve, stack)
                trace, more = placed(trace, curve, stack, scale)
                cautions += [f"{label}: {doubt}" for doubt in (*doubts, *more)]
            except InputError as error:
                cautions.append(f"{label}: will not be drawn over {image}, since {error}")
        decided_by = "given" if options.first else "assumed"
        if options.poles:
            try:
                trace, decided_by = _oriented(trace, str(label), poles, scale, options), "poles"
            except InputError as error:
                result.unoriented[name] = str(error)
        result.readings.append(Reading(trace, contents.format, scale, decided_by))
    for caution in dict.fromkeys(cautions):
        log.warning(caution)
    if options.junction and result.readings:
        _add_junctions(result, companions(path, options.junction, options.root))
    if options.needle and result.readings:
        files = companions(path, options.needle, options.root)
        _add_needles(result, files, stack, seen, options)
    if options.rest_shape and result.readings:
        _add_rest_shapes(result, companions(path, options.rest_shape, options.root), found, options)
    return result


def _lines(path: Path, contents: Contents) -> list[RawCurve]:
    """The curves with enough points for a shape. The rest are counted."""
    lines = [curve for curve in contents.curves if len(curve.points) > 2]
    sizes = [len(curve.points) for curve in contents.curves if len(curve.points) <= 2]
    kinds = Counter(contents.skipped + [_TOO_SHORT[size] for size in sizes])
    counted = ", ".join(f"{count} × {kind}" for kind, count in kinds.items())
    if not lines:
        # A table of two points may be a trace cut short, which must not vanish from a study.
        is_trace = sizes and not _LANDMARK_NAME.search(path.stem)
        refusal = InputError if is_trace else NoTraceError
        clicks = any(len(mark.points) > 2 for mark in contents.marks)
        raise refusal(
            f"{path}: holds no open line of at least three points, only {counted or 'a header'}. "
            "Give the traced line or its XY coordinates, and landmarks with --poles or --junction."
            + (_CLICKS_REMEDY if clicks else "")
        )
    if kinds:
        log.warning(f"{path}: skipped {kinds.total()} that cannot be a fiber: {counted}.")
    return lines


def _oriented(
    trace: Trace, label: str, poles: list[Path], scale: FileScale, options: ReadOptions
) -> Trace:
    with naming(label):
        if not poles:
            raise InputError(f"no poles file matches {options.poles}. Check --poles.")
        first = first_end(trace.points_um, read_marks(poles, scale))
    if options.first and options.first_end != first:
        log.warning(f"{label}: the poles put the {first} first, and overrule `first`.")
    return replace(trace, first=first)


def _add_junctions(result: FileReading, files: list[Path]) -> None:
    if not files:
        return
    traces = [reading.trace for reading in result.readings]
    marks = read_marks(files, result.readings[0].scale)
    junctions = junctions_of([trace.points_um for trace in traces], marks)
    if all(junction is None for junction in junctions):
        log.warning(
            f"{traces[0].source}: no point of {files[0]} is within {JUNCTION_REACH_UM:g} µm of the "
            "trace. Check that both come from the same image and are in the same unit."
        )
    result.landmarks = [*result.landmarks, *files]
    result.readings = [
        replace(reading, trace=replace(reading.trace, junction_um=junction))
        for reading, junction in zip(result.readings, junctions, strict=True)
    ]


def _add_needles(
    result: FileReading,
    files: list[Path],
    stack: Stack | None,
    seen: dict[str, Points],
    options: ReadOptions,
) -> None:
    """`seen` holds the x and y of each 3-D trace before it was laid flat, as a mark has them."""
    if not files:
        return
    traces = [reading.trace for reading in result.readings]
    shown = [replace(own, points_um=seen.get(own.name, own.points_um)) for own in traces]
    marks = needle_marks(shown, files, result.readings[0].scale, stack, options)
    for index, (trace, mark) in enumerate(zip(traces, marks, strict=True)):
        if mark is not None and trace.name in seen:  # it moves as its nearest point was moved
            nearest = np.linalg.norm(seen[trace.name] - mark, axis=1).argmin()
            mark = mark + trace.points_um[nearest] - seen[trace.name][nearest]
        result.readings[index] = replace(
            result.readings[index], trace=replace(trace, needle_um=mark)
        )
    result.landmarks = [*result.landmarks, *files]


def _add_rest_shapes(
    result: FileReading, files: list[Path], traced: Found, options: ReadOptions
) -> None:
    """Each trace takes the line whose ends are nearest to its own, turned to run as it does."""
    alone = replace(options, poles=None, junction=None, needle=None, rest_shape=None, image=None)
    image = result.readings[0].trace.image
    alone = replace(alone, image=image.path) if image else alone
    lines = []
    for file in files:
        rest = _read(Found(file, searched=False, image=traced.image), alone)
        if rest.failures:
            raise InputError(rest.failures[0][1])
        lines += [reading.trace.points_um for reading in rest.readings]
    for index, reading in enumerate(result.readings if lines else ()):
        trace = reading.trace
        ends = trace.from_pole(trace.points_um)[[0, -1]]
        both_ways = [line[::step] for line in lines for step in (1, -1)]
        line = min(both_ways, key=lambda line: np.sum((line[[0, -1]] - ends) ** 2))
        length, at_rest = (arc_lengths(points)[-1] for points in (trace.points_um, line))
        if not 0.5 < length / at_rest < 2.0:
            raise InputError(
                f"{files[0]}: the rest shape is {at_rest:.3g} µm long, and {trace.name} is "
                f"{length:.3g} µm. Trace the same fiber from end to end, in the same unit."
            )
        result.readings[index] = replace(reading, trace=replace(trace, rest_um=line))
    result.landmarks = [*result.landmarks, *files]
