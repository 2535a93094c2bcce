"""ImageJ's ROIs: alone, in a set, in a TIFF's overlay, or listed by the ROI Manager."""

import re
from dataclasses import replace
from pathlib import PurePosixPath
from zipfile import ZipFile

import numpy as np
from roifile import ROI_OPTIONS, ImagejRoi

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError, RawCurve, joined, tracked_by_name
from kfjax.io.images import tiff
from kfjax.io.source import Source, decoding, naming
from kfjax.io.tabular.splitting import grouped
from kfjax.io.tabular.tables import Table
from kfjax.io.units import PIXELS
from kfjax.traces.axes import arc_lengths
from kfjax.traces.spline import imagej_spline, without_repeats
from kfjax.traces.trace import Plane, Points

MULTI_POINT = "ImageJ multi-point ROI"
NO_LINE = (
    "an image with no line in it. Trace the fiber with Fiji's segmented line, save that as a ROI, "
    "and give both files."
)
_CENTRED_SINCE = 228  # of ROIs; see `planes.pixel_centre`
_FRAME_IN_NAME = re.compile(r"_t\d{3,}$")  # as `kfjax follow` names the lines of one fiber
_MANAGERS_NAME = re.compile(r"(\d{4,6})-\d{4,6}-\d{4,6}")  # the plane, then y and x
_DOUBT = re.compile(r"^kfjax_doubt: (-?\d+\.\d+) (-?\d+\.\d+) (.+)$", re.MULTILINE)
_UNMOVED = 0.02  # pixels, summed over a line's handles
_SHAPES = {"RECT": "rectangle", "LINE": "straight line", "FREEHAND": "freehand outline"}


def read_roi(source: Source) -> Contents | None:
    if not source.start.startswith(b"Iout"):
        return None
    contents = _contents("ImageJ ROI", [("", source.content)])
    curves = [_in_named_plane(curve, source.path.stem) for curve in contents.curves]
    return replace(contents, curves=curves)


def read_roi_set(source: Source) -> Contents | None:
    if source.archive is None:
        return None
    if not (packed := rois_in(source.archive)):
        raise NoTraceError(
            "an archive with no ImageJ ROI. Unpack it, or save a spreadsheet as .xlsx or CSV."
        )
    return _contents("ImageJ ROI set", packed)


def rois_in(archive: ZipFile) -> list[tuple[str, bytes]]:
    """The name and bytes of each ROI in a set."""
    paths = {member: PurePosixPath(member.filename) for member in archive.infolist()}
    # macOS adds a hidden "._" twin of each file that it packs.
    members = [m for m, p in paths.items() if p.suffix.lower() == ".roi" and p.name[0] != "."]
    limits.enforce(len(members), limits.CURVES, "ROIs in a set")
    with decoding("archive"):
        return [(paths[member].stem, archive.read(member)) for member in members]


def read_overlay(source: Source) -> Contents | None:
    """The overlay of a TIFF, and the selection that was saved with it."""
    if not tiff.is_tiff(source):
        return None
    packed = tiff.stored_rois(source.path)
    if not packed:
        raise NoTraceError(NO_LINE)
    return _contents("TIFF overlay", [("", content) for content in packed])


def read_roi_list(table: Table) -> Contents | None:
    """The ROI Manager's List, which gives the corner of each ROI's bounding box in pixels."""
    names = table.names
    if not {"name", "type", "x", "y", "width", "height"} <= set(names):
        return None
    columns = [names.index(name) for name in ("x", "y", "width", "height")]
    boxes = table.numbers(columns)
    contents = Contents("ImageJ ROI Manager list", [])
    for row, box in zip(table.rows, boxes, strict=True):
        kind = row.cell(names.index("type")).lower()
        if kind == "point" and box[2:].max() <= 2:
            frame = row.cell(names.index("t")) if "t" in names else ""
            plane = Plane(frame=int(frame) or None) if frame.isdecimal() else Plane()
            contents.marks.append(RawCurve("", box[None, :2], PIXELS, plane=plane))
        contents.skipped.append(f"bounding box of a {kind}" if kind != "point" else kind)
    return contents


def _contents(format: str, packed: list[tuple[str, bytes]]) -> Contents:
    contents, clicked = Contents(format, []), []
    for name, content in packed:
        with decoding(f"ROI {name}".strip()), tiff.logged("roifile"):
            roi = ImagejRoi.frombytes(content)
            kind = roi.roitype.name
            if kind in ("POLYLINE", "FREELINE", "POINT"):
                points = np.asarray(roi.coordinates(), dtype=float).reshape(-1, 2)
                if not np.isfinite(points).all():
                    raise ValueError("a coordinate is not finite")
        if kind not in ("POLYLINE", "FREELINE"):
            contents.skipped.append(_SHAPES.get(kind, kind.lower()))
            if kind == "POINT":
                contents.marks.extend(_marks(roi, name, points))
                clicked.append(_clicked_curves(roi, name, points))
            continue
        clicks = None
        if roi.options & ROI_OPTIONS.SPLINE_FIT and len(np.unique(points, axis=0)) > 2:
            with naming(f"ROI {name}".strip()):
                clicks = without_repeats(points)
                points = _exported_spline(clicks)
        contents.curves.append(replace(_curve(roi, name, points), clicks=clicks))
    # Beside lines, points are more likely landmarks.
    if not contents.curves and any(clicked):
        contents = replace(contents, format=MULTI_POINT)
        for curves in filter(None, clicked):
            contents.skipped.remove("point")
            contents.curves.extend(curves)
        contents.cautions.append("its multi-point clicks were joined in their order, as a fiber.")
    return replace(contents, curves=tracked_by_name(contents.curves))


def _clicked_curves(roi: ImagejRoi, name: str, points: Points) -> list[RawCurve]:
    """A multi-point ROI's clicks of each counter and plane, if any of them run along a fiber."""
    counters, indices = (
        [0] * len(points) if own is None else own.tolist()
        for own in (roi.counters, roi.counter_positions)
    )
    whole, curves = _curve(roi, name, points), []
    for (counter, index), rows in grouped(zip(counters, indices, strict=False)).items():
        track = f"counter{counter}" if len(set(counters)) > 1 else ""
        label = joined(whole.name, track, f"plane{index}" if len(set(indices)) > 1 else "")
        curve = replace(whole, name=label, points=points[rows], track=track or whole.track)
        counted = replace(curve, plane=Plane(), stack_index=index, is_roi=False)
        curves.append(counted if index else curve)
    return curves if any(_runs_along(curve.points) for curve in curves) else []


def _marks(roi: ImagejRoi, name: str, points: Points) -> list[RawCurve]:
    """The multi-point tool stores the stack index of each point."""
    whole, indices = _curve(roi, name, points), roi.counter_positions
    if indices is None or len(indices) != len(points) or not indices.any():
        return [whole]
    return [
        replace(whole, points=points[indices == index], plane=Plane(), stack_index=int(index))
        for index in np.unique(indices)
    ]


def _runs_along(points: Points) -> bool:
    """Whether there are more clicks than a spindle has landmarks, and they never turn back."""
    steps = np.diff(without_repeats(points), axis=0)
    return len(steps) >= 3 and bool((np.sum(steps[1:] * steps[:-1], axis=1) > 0).all())


def _curve(roi: ImagejRoi, name: str, points: Points) -> RawCurve:
    """A ROI of a hyperstack has its channel, slice and frame, and any other its stack index."""
    positions = (roi.c_position, roi.z_position, roi.t_position)
    channel, z, frame = (n if n > 0 else None for n in positions)
    curve = RawCurve(
        name=name or roi.name,
        points=points,
        unit=PIXELS,
        plane=Plane(channel, z, frame),
        stack_index=0 if channel or z or frame else max(roi.position, 0),
        track=_FRAME_IN_NAME.sub("", roi.name),
        pixel_centre=0.0 if roi.version >= _CENTRED_SINCE else 0.5,
        is_roi=True,
        doubt=_standing_doubt(roi),
    )
    return _in_named_plane(_in_named_plane(curve, name), roi.name)


def record_doubt(roi: ImagejRoi, text: str) -> None:
    """Among its properties, which ImageJ keeps, with the sums of its coordinates."""
    x, y = np.sum(roi.coordinates(), axis=0, dtype=float)
    roi.props = f"kfjax_doubt: {x:.3f} {y:.3f} {' '.join(text.split())}\n"


def _standing_doubt(roi: ImagejRoi) -> str:
    """Moving a handle is a correction, and ends the doubt."""
    if not (found := _DOUBT.search(roi.props)):
        return ""
    moves = np.sum(roi.coordinates(), axis=0, dtype=float) - [float(found[1]), float(found[2])]
    return found[3] if np.abs(moves).max() < _UNMOVED else ""


def _in_named_plane(curve: RawCurve, name: str) -> RawCurve:
    """The ROI Manager shows a ROI that has no position in the plane that starts its name."""
    if curve.stack_index or curve.plane != Plane() or not (named := _MANAGERS_NAME.match(name)):
        return curve
    return replace(curve, stack_index=int(named[1]))


def _exported_spline(clicks: Points) -> Points:
    """ImageJ puts a point every two pixels, but at least 100."""
    limits.enforce(len(clicks), limits.CLICKS, "clicks in a spline", "Save it without Fit Spline.")
    count = max(100, int(arc_lengths(clicks)[-1] / 2))
    limits.enforce(count, limits.POINTS, "points in a curve", "Check the ROI in ImageJ.")
    try:
        return imagej_spline(clicks, count)
    except np.linalg.LinAlgError as error:
        raise InputError("no spline passes through its clicks. Check it in ImageJ.") from error
