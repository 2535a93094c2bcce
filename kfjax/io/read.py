"""From files and folders to checked traces in µm, with an account of how each was read."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.io import landmarks
from kfjax.io.checks import check_trace, flattened
from kfjax.io.clock import on_clock
from kfjax.io.contents import Contents, NoTraceError, RawCurve
from kfjax.io.formats.detect import read_contents
from kfjax.io.formats.imagej import MULTI_POINT, NO_LINE
from kfjax.io.images.opening import WITH_LINES
from kfjax.io.images.placing import image_of, mention_stacks, placed
from kfjax.io.names import unique_names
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
from kfjax.io.reading import FileReading, Reading
from kfjax.io.scale import Evidence, FileScale, TracedImage, find_scale
from kfjax.io.search import Found, companions, search
from kfjax.io.source import naming
from kfjax.io.units import unit_named
from kfjax.traces.trace import Doubt, Points, Trace

_LISTED = 10
_TOO_SHORT = ("empty list of points", "point", "pair of points")
_LANDMARK_NAME = re.compile("pole|junction|bridg|needle|ax[ei]s|centro|mark|point", re.IGNORECASE)
_CLICKS_REMEDY = (
    " Multi-point clicks are a fiber only if four or more run along it in order; else trace it "
    "with the segmented line."
)

log = logging.getLogger("kfjax")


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
    traces = [trace for file in files for trace in file.traces]
    for pattern, field_name in ((needle, "needle_um"), (rest_shape, "rest_um")):
        if pattern and all(getattr(trace, field_name) is None for trace in traces):
            raise InputError(f"{pattern} suits no trace. Check its name, its image and its unit.")
    names = unique_names([(trace.name, trace.source) for trace in traces])
    return [replace(trace, name=name) for trace, name in zip(traces, names, strict=True)]


def read_files(files: Sequence[tuple[Found, ReadOptions]]) -> list[FileReading]:
    """Read each file that is not another's landmarks or image.

    Raises:
        InputError: If every file is passed over.
    """
    landmark_files = {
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
        if found.path.resolve() in landmark_files:
            result = FileReading(passed_over=f"{found.path}: landmarks.")
        elif found.path.resolve() in images:
            result = FileReading(passed_over=f"{found.path}: the image of another file.")
        else:
            result = _attempt(found, options)
        if not result.passed_over:
            named = companions(found.path, options.image, options.root) if options.image else []
            images |= {image.resolve() for image in (*named, found.image) if image}
        read[index] = result
    results = [read[index] for index in range(len(files))]
    landmarks.settle_unoriented(results)
    landmarks.settle_needles(results)
    mention_stacks(
        (trace, files[index][1]) for index, file in read.items() for trace in file.traces
    )
    if results and all(result.passed_over for result in results):
        raise InputError(f"Found no trace in {len(results)} file(s). {results[0].passed_over}")
    return results


def list_passed_over(reasons: Iterable[str], limit: int | None = _LISTED) -> None:
    """Log the files that were not read as traces, each with its reason."""
    listed = sorted(filter(None, reasons))
    for reason in listed[:limit]:
        log.info(f"Passed over {reason}")
    if limit is not None and len(listed) > limit:
        log.info(f"Passed over {len(listed) - limit} more files; kfjax inspect lists them all.")


def _attempt(found: Found, options: ReadOptions) -> FileReading:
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
    if options.unit:
        curves = [replace(curve, unit=unit_named(options.unit)) for curve in curves]
    if None in images:  # as for any table
        curves = on_clock(curves, images[None].stack, options.frame_interval)
    scales = _scales(path, curves, contents.pixel_um, images, options)
    cautions = [f"{path}: {caution}" for caution in contents.cautions]
    for (_, series), scale in scales.items():
        cautions += [*(f"{path}: {caution}" for caution in scale.cautions), images[series].trouble]

    def beside(pattern: str | None) -> list[Path]:
        return companions(path, pattern, options.root) if pattern else []

    poles = beside(options.poles)
    result = FileReading(landmarks=[*poles])
    unflattened: dict[str, Points] = {}
    for number, curve in enumerate(curves, start=1):
        own, scale = curve.name or str(number), scales[curve.unit, curve.series]
        name, label = (f"{path.stem}_{own}", f"{path}, {own}") if curves[1:] else (path.stem, path)
        try:
            trace, projection = _trace(curve, name, str(label), path, scale, options)
        except InputError as error:
            result.failures.append((name, str(error)))
            continue
        if projection:
            unflattened[name] = scale.in_um(curve.points[:, :2])
            cautions.append(f"{label}: {projection}")
        trace, doubts = placed(trace, curve, images[curve.series], scale, options)
        cautions += [f"{label}: {doubt}" for doubt in doubts]
        decided_by = "given" if options.first else "assumed"
        if options.poles:
            try:
                trace = landmarks.oriented(trace, str(label), poles, scale, options)
                decided_by = "poles"
            except InputError as error:
                result.unoriented[name] = str(error)
        result.readings.append(Reading(trace, contents.format, scale, decided_by))
    for caution in filter(None, dict.fromkeys(cautions)):
        log.warning(caution)
    if not result.readings:
        return result
    if files := beside(options.junction):
        landmarks.add_junctions(result, files)
    if files := beside(options.needle):
        landmarks.add_needles(result, files, images[curves[-1].series].stack, unflattened, options)
    if files := beside(options.rest_shape):
        lines = _rest_lines(files, found, result.traces[0], options)
        landmarks.add_rest_shapes(result, files, lines)
    return result


def _scales(
    path: Path,
    curves: list[RawCurve],
    pixel_um: float | None,
    images: dict[int | None, TracedImage],
    options: ReadOptions,
) -> dict[tuple[str | None, int | None], FileScale]:
    """By unit and series. `pixel_um` is the pixel size that the file states."""
    if options.unit:  # that size says nothing of numbers that are given another unit
        pixel_um = None
    scales = {}
    for unit, series in dict.fromkeys((curve.unit, curve.series) for curve in curves):
        alike = [curve.points for curve in curves if (curve.unit, curve.series) == (unit, series)]
        with naming(path):
            scales[unit, series] = find_scale(
                Evidence(alike, unit, pixel_um, images[series]), options
            )
    return scales


def _trace(
    curve: RawCurve, name: str, label: str, path: Path, scale: FileScale, options: ReadOptions
) -> tuple[Trace, str]:
    """The checked curve in µm, and if it is 3-D and was laid flat, words for that."""
    with naming(label), np.errstate(over="ignore"):
        in_um = scale.in_um(curve.points)
        points, projection = flattened(in_um)
    trace = Trace(
        name=name,
        points_um=points,
        first=options.first_end,
        clicks_um=None if curve.clicks is None else scale.in_um(curve.clicks),
        source=str(path),
        pixel_size_um=scale.um_per_unit,
        track=curve.track,
        z_offset_um=0.0 if projection else None,
        time_s=curve.time_s,
        cell=curve.cell,
        doubts=(Doubt("following", curve.doubt),) if curve.doubt else (),
    )
    check_trace(trace, label, options.is_k_fiber)
    if projection and options.is_measured:
        first, last = trace.from_pole(in_um)[[0, -1], 2]
        return replace(trace, points_um=in_um[:, :2].copy(), z_offset_um=float(last - first)), ""
    return trace, projection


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


def _rest_lines(
    files: list[Path], traced: Found, trace: Trace, options: ReadOptions
) -> list[Points]:
    """The lines (µm) in these files, read as if traced on the same image as `trace`."""
    image = trace.image.path if trace.image else None
    alone = replace(options, poles=None, junction=None, needle=None, rest_shape=None, image=image)
    lines = []
    for file in files:
        rest = _read(Found(file, searched=False, image=traced.image), alone)
        if rest.failures:
            raise InputError(rest.failures[0][1])
        lines += [own.points_um for own in rest.traces]
    return lines
