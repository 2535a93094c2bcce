"""The Polyline shapes of OME-XML, in which Bio-Formats and OMERO keep lines. They are in pixels."""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from kfjax.io import limits
from kfjax.io.contents import Contents, RawCurve, tracked_by_name
from kfjax.io.images import tiff
from kfjax.io.source import Source, decoding, parse_xml
from kfjax.io.units import PIXELS
from kfjax.traces.trace import Plane, Points

_FIELDS = {"C": "channel", "Z": "slice", "T": "frame"}
_SHAPES = {"Line": "straight line", "Polyline": "polygon"}  # the last if it is closed


def read(source: Source) -> Contents | None:
    xml = _description(source)
    if "Polyline" not in xml or not re.search(r"<(\w+:)?OME\b", xml):
        return None
    root, contents = parse_xml(xml), Contents("OME-XML", [])
    images = root.findall("{*}Image")
    owners = {
        link.get("ID"): number
        for number, image in enumerate(images, start=1)
        for link in image.findall("{*}ROIRef")
    }
    with decoding("OME-XML"):
        for roi in root.findall("{*}ROI"):
            series = owners.get(roi.get("ID"))
            pixels = images[(series or 1) - 1].find("{*}Pixels") if images else None
            sizes = {} if pixels is None else pixels.attrib
            for shape in roi.findall("{*}Union/*"):
                _add(contents, shape, roi.get("Name", ""), sizes, series if images[1:] else None)
                limits.enforce(len(contents.curves), limits.CURVES, "curves in a file")
    return replace(contents, curves=tracked_by_name(contents.curves)) if contents.curves else None


def _description(source: Source) -> str:
    if not tiff.is_tiff(source):
        return source.text if re.search(r"<(\w+:)?OME\b", source.head) else ""
    with tiff.opened(source.path) as file:
        return file.pages.first.description


def _add(
    contents: Contents, shape: Element, name: str, sizes: dict[str, str], series: int | None
) -> None:
    # Before the schema of 2016, a Shape holds the plane and the transform, and wraps the outline.
    outline = shape
    if _kind(shape) == "Shape":
        outline = next(own for own in shape if _kind(own) not in ("Transform", "AnnotationRef"))
    kind, stated = _kind(outline), shape.attrib | outline.attrib
    name = name or stated.get("Text", "")
    if kind == "Point":
        point = np.array([[stated["X"], stated["Y"]]], dtype=float)
        contents.marks.append(RawCurve(name, _transformed(point, shape), PIXELS))
    if kind != "Polyline" or stated.get("Closed") == "true":
        contents.skipped.append(_SHAPES.get(kind, kind.lower()))
        return
    # OMERO once wrote "points[x,y, x,y] points1[...]".
    listed = stated["Points"].removeprefix("points[").partition("]")[0]
    limits.enforce(listed.count(",") // 2, limits.POINTS, "points in a curve", "Use fewer.")
    points = np.array(listed.replace(",", " ").split(), dtype=float).reshape(-1, 2)
    numbers = {
        field: int(stated[f"The{axis}"]) + 1
        for axis, field in _FIELDS.items()
        if int(stated.get(f"The{axis}", -1)) >= 0
        and (stated[f"The{axis}"], sizes.get(f"Size{axis}")) != ("0", "1")
    }
    plane = Plane(**numbers)
    contents.curves.append(
        RawCurve(name, _transformed(points, shape), PIXELS, plane=plane, track=name, series=series)
    )


def _kind(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _transformed(points: Points, shape: Element) -> Points:
    """x' = A00 x + A01 y + A02, and y' = A10 x + A11 y + A12."""
    if (affine := shape.find("{*}Transform")) is None:
        return points
    matrix = np.array([[affine.attrib[f"A{i}{j}"] for j in range(3)] for i in range(2)], float)
    return points @ matrix[:, :2].T + matrix[:, 2]
