"""SWC trees, as SNT exports them: lines of `id type x y z radius parent`."""

import re

import numpy as np

from kfjax.errors import InputError
from kfjax.io.contents import Contents, RawCurve
from kfjax.io.formats.snt import calibrated
from kfjax.io.source import Source
from kfjax.io.tabular.values import parse_columns
from kfjax.io.units import declared_unit, if_unknown, unit_named
from kfjax.traces.trace import Plane, Points

_ROOT = re.compile(r"\d+\s+\d+(?:\s+\S+){4}\s+-1")
_SIZE = r"\d+(?:\.\d*)?(?:[eE][+-]?\d+)?"
_VOXEL = re.compile(rf"Voxel separation \(x,y,z\): *({_SIZE}), *{_SIZE}, *({_SIZE})")
_REMEDY = "Export each fiber as one unbranched path."


def read(source: Source) -> Contents | None:
    lines = [(number, line) for number, line in source.lines if not line.startswith("#")]
    if not lines or not _ROOT.fullmatch(lines[0][1]):
        return None
    rows = [(number, line.split()) for number, line in lines]
    nodes: dict[str, int] = {}
    child: dict[str, str] = {}
    for position, (number, words) in enumerate(rows):
        if len(words) != 7 or nodes.setdefault(words[0], position) != position:
            raise InputError(f"line {number}: not an SWC node with an id of its own. {_REMEDY}")
        if words[6] != "-1" and child.setdefault(words[6], words[0]) != words[0]:
            raise InputError(f"the tree branches at node {words[6]}, and a fiber cannot. {_REMEDY}")
    points = np.column_stack(parse_columns([[(n, w[c]) for n, w in rows] for c in (2, 3, 4)]))
    paths = [[words[0]] for _, words in rows if words[6] == "-1"]
    for path in paths:
        while path[-1] in child:
            path.append(child[path[-1]])
    if sum(map(len, paths)) < len(nodes):
        raise InputError(f"some nodes lead to no root. {_REMEDY}")
    remarks = [line for _, line in source.lines if line.startswith("#")]
    voxel = next(filter(None, map(_VOXEL.search, remarks)), None)
    stated = declared_unit(remarks)
    unit, pixel_um = calibrated(unit_named(stated), float(voxel[1]) if voxel else None)
    contents = Contents("SWC", [], cautions=if_unknown(stated), pixel_um=pixel_um)
    for number, path in enumerate(paths, start=1):
        own = points[[nodes[node] for node in path]]
        plane = _plane(own[:, 2], float(voxel[2])) if voxel else Plane()
        contents.curves.append(RawCurve(f"path{number}", own, unit, plane=plane, pixel_centre=0.0))
    return contents


def _plane(depths: Points, spacing: float) -> Plane:
    """A depth of 0 may only mean that the image was flat."""
    indices = np.unique((depths / spacing).round())
    return (
        Plane(slice=int(indices[0]) + 1) if len(indices) == 1 and 0 < indices[0] < 1e9 else Plane()
    )
