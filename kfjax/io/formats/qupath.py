"""QuPath's GeoJSON, in pixels from the image's top left corner."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from kfjax.errors import InputError
from kfjax.io import limits
from kfjax.io.contents import Contents, NoTraceError, RawCurve, tracked_by_name
from kfjax.io.source import Source, decoding
from kfjax.io.units import PIXELS
from kfjax.traces.trace import Plane, Points

_START = re.compile(r'(?:\[\s*)?\{\s*"|\[\s*\]')
_NO_SHAPES = "JSON with no shapes. Give QuPath's export of the lines as GeoJSON."


def read(source: Source) -> Contents | None:
    if source.path.suffix.lower() != ".json" and not _START.match(source.head):
        return None
    if not source.head or '"coordinates"' not in source.text:
        raise NoTraceError(_NO_SHAPES)
    limits.enforce(source.text.count(","), limits.CELLS, "cells")
    contents = Contents("GeoJSON", [])
    with decoding("GeoJSON"):
        for geometry, properties in _geometries(json.loads(source.text), {}):
            kind, name = str(geometry["type"]), str(properties.get("name") or "")
            if kind in ("LineString", "MultiLineString"):
                lines = geometry["coordinates"]
                for line in [lines] if kind == "LineString" else lines:
                    curve = RawCurve(name, _points(line), PIXELS, track=name, pixel_centre=0.5)
                    contents.curves.append(replace(curve, plane=_plane(geometry, properties)))
                limits.enforce(len(contents.curves), limits.CURVES, "curves in a file")
                continue
            contents.skipped.append(kind.lower()[:20])
            if kind in ("Point", "MultiPoint"):
                contents.marks.append(RawCurve(name, _points(geometry["coordinates"]), PIXELS))
    if not contents.curves and not contents.skipped:
        raise NoTraceError(_NO_SHAPES)
    contents.curves[:] = tracked_by_name(contents.curves)
    return contents


def _geometries(node: Any, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each shape with its feature's properties. QuPath writes a collection, or a bare list."""
    if isinstance(node, list):
        for child in node:
            yield from _geometries(child, properties)
    elif isinstance(node, dict) and {"type", "coordinates"} <= set(node):
        yield node, properties
    elif isinstance(node, dict):
        children = [node.get(key) for key in ("features", "geometry", "geometries")]
        yield from _geometries(children, node.get("properties") or properties)


def _points(coordinates: Any) -> Points:
    points = np.array(coordinates, dtype=float, ndmin=2)
    if points.size and (points.ndim != 2 or points.shape[1] not in (2, 3)):
        raise InputError("a line's coordinates are not pairs of x and y. Export it again.")
    return points if points.size else np.empty((0, 2))


def _plane(geometry: dict[str, Any], properties: dict[str, Any]) -> Plane:
    """QuPath counts from 0, has -1 for every channel, and does not write the first plane."""
    stated = geometry.get("plane") or ({"z": 0, "t": 0} if "objectType" in properties else {})
    channel, z, frame = (max(int(stated.get(axis, -1)) + 1, 0) or None for axis in "czt")
    return Plane(channel, z, frame)
