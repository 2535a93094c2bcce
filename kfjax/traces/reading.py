"""From one file to checked traces in µm, with an account of how each was read."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kfjax.errors import InputError
from kfjax.traces.checks import check_trace
from kfjax.traces.marks import JUNCTION_REACH_UM, first_end, junctions_of, read_marks
from kfjax.traces.options import ReadOptions
from kfjax.traces.plane import flattened
from kfjax.traces.readers.contents import Contents, Curve, NoTraceError
from kfjax.traces.readers.detect import read_contents
from kfjax.traces.readers.headers import unit_named
from kfjax.traces.readers.source import naming
from kfjax.traces.readers.tiff import Geometry, read_geometry
from kfjax.traces.scale import Scale, find_scale, lies_within
from kfjax.traces.search import Found, companions
from kfjax.traces.trace import Image, Trace

_TOO_SHORT = ("empty list of points", "point", "pair of points")
_LANDMARK_NAME = re.compile("pole|junction|bridg|needle|ax[ei]s|centro|mark|point", re.IGNORECASE)

log = logging.getLogger("kfjax")


@dataclass(frozen=True)
class Reading:
    """A trace, its file's format, and what decided its scale and its pole end."""

    trace: Trace
    format: str
    scale: Scale
    first_source: str


@dataclass
class FileReading:
    """One file's outcome.

    Attributes:
        failures: The name and message of each fiber, or of the whole file, that is unusable.
        passed_over: Why a file that was found in a folder is no trace, or "".
        landmarks: The files of poles and junctions that were used.
    """

    readings: list[Reading] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)
    passed_over: str = ""
    landmarks: list[Path] = field(default_factory=list)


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
    contents = read_contents(path, options.columns)
    curves = _lines(path, contents)
    image, geometry = _image(found, options)
    poles = companions(path, options.poles, options.root) if options.poles else []
    if options.poles and not poles:
        raise InputError(f"{path}: no poles file matches {options.poles}. Check --poles.")
    result = FileReading(landmarks=poles)
    cautions = [f"{path}: {caution}" for caution in contents.cautions]
    for number, curve in enumerate(curves, start=1):
        own = curve.name or str(number)
        name, label = (f"{path.stem}_{own}", f"{path}, {own}") if curves[1:] else (path.stem, path)
        curve = replace(curve, unit=unit_named(options.unit)) if options.unit else curve
        with naming(path):
            scale = find_scale(curve, options.pixel_size, image, geometry)
        try:
            with naming(label), np.errstate(over="ignore"):
                points, projection = flattened(curve.points * scale.um_per_unit)
            clicks = None if curve.clicks is None else curve.clicks * scale.um_per_unit
            trace = Trace(name, points, options.first or "pole", clicks)
            trace = replace(trace, source=str(path), pixel_size_um=scale.um_per_unit)
            check_trace(trace, str(label))
            if poles:
                trace = _oriented(trace, str(label), poles, scale, options)
        except InputError as error:
            result.failures.append((name, str(error)))
            continue
        cautions += [f"{path}: {scale.caution}"] * bool(scale.caution)
        cautions += [f"{label}: {projection}"] * bool(projection)
        if geometry and scale.pixel_um and lies_within(points / scale.pixel_um, geometry):
            drawn_on = Image(str(Path(str(image)).absolute()), scale.pixel_um, curve.frame)
            trace = replace(trace, image=drawn_on)
        elif geometry:
            why = "the trace lies outside it" if scale.pixel_um else "its pixel size is unknown"
            cautions.append(f"{label}: will not be drawn over {image}, since {why}.")
        decided_by = "poles" if poles else "given" if options.first else "assumed"
        result.readings.append(Reading(trace, contents.format, scale, decided_by))
    for caution in dict.fromkeys(cautions):
        log.warning(caution)
    if options.junction and result.readings:
        _add_junctions(result, companions(path, options.junction, options.root))
    return result


def _lines(path: Path, contents: Contents) -> list[Curve]:
    """The curves with enough points for a shape. The rest are counted."""
    lines = [curve for curve in contents.curves if len(curve.points) > 2]
    sizes = [len(curve.points) for curve in contents.curves if len(curve.points) <= 2]
    kinds = Counter(contents.skipped + [_TOO_SHORT[size] for size in sizes])
    counted = ", ".join(f"{count} × {kind}" for kind, count in kinds.items())
    if not lines:
        # A table of two points may be a trace cut short, which must not vanish from a study.
        is_trace = sizes and not _LANDMARK_NAME.search(path.stem)
        refusal = InputError if is_trace else NoTraceError
        raise refusal(
            f"{path}: holds no open line of at least three points, only {counted or 'a header'}. "
            "Give the traced line or its XY coordinates, and landmarks with --poles or --junction."
        )
    if kinds:
        log.warning(f"{path}: skipped {kinds.total()} that cannot be a fiber: {counted}.")
    return lines


def _image(found: Found, options: ReadOptions) -> tuple[Path | None, Geometry | None]:
    """An image is not needed to fit, so trouble with it is only warned of."""
    image = found.image
    if options.image:
        matches = companions(found.path, options.image, options.root)
        image = matches[0] if len(matches) == 1 else None
        if image is None:
            log.warning(f"{found.path}: {len(matches)} images match {options.image}; none is used.")
    if image is None:
        return None, None
    try:
        with naming(image):
            return image, read_geometry(image)
    except InputError as error:
        log.warning(str(error))
        return None, None


def _oriented(
    trace: Trace, label: str, poles: list[Path], scale: Scale, options: ReadOptions
) -> Trace:
    with naming(label):
        first = first_end(trace.points_um, read_marks(poles, scale))
    if options.first not in (None, first):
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
