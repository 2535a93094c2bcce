"""NeuronJ's .ndf: tracings made of segments, with x and y on alternate lines, in pixels."""

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import Contents, RawCurve
from kfjax.io.source import Source
from kfjax.io.tabular.values import Cell, parse_columns
from kfjax.io.units import PIXELS
from kfjax.traces.spline import without_repeats


def read(source: Source) -> Contents | None:
    if not source.text.lstrip().startswith("// NeuronJ Data File"):
        return None
    if not source.lines[-1][1].startswith("// End of NeuronJ"):
        raise InputError("the NeuronJ file is cut short. Save the tracings again.")
    tracings: list[tuple[str, list[list[Cell]]]] = []
    for number, line in source.lines[:-1]:
        if line.startswith("// Tracing"):
            tracings.append((line.split()[-1], []))
        elif tracings and line.startswith("// Segment"):
            tracings[-1][1].append([])
        elif tracings and tracings[-1][1]:
            tracings[-1][1][-1].append((number, line))
    curves = []
    for name, segments in tracings:
        if any(len(segment) % 2 for segment in segments):
            raise InputError(f"tracing {name} has an x without a y. Save the tracings again.")
        (values,) = parse_columns([[cell for segment in segments for cell in segment]])
        points = np.reshape(values, (-1, 2))
        points = without_repeats(points) if len(points) else points
        curves.append(RawCurve(name, points, PIXELS, pixel_centre=0.0))
    return Contents("NeuronJ", curves)
