"""Which fibers come from one cell, and which are copies of one another."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from kfjax.io.names import unique_names
from kfjax.io.search import name_parts
from kfjax.results.fiber import TracedFiber
from kfjax.traces.trace import Trace

Fiber = TypeVar("Fiber", bound=TracedFiber)

_SAME_UM = 1e-3
_FIELD = re.compile(r"\{([^{}]*?)(?::\.(\d{1,4}))?\}")  # {folder:.8} is the first 8 characters
_FIELDS = ("folder", "stem", "head", "tail", "fiber")

log = logging.getLogger("kfjax")


def origins(traces: Sequence[Trace]) -> list[str]:
    """For each trace a file that stands for all which share its file or its image, or else ""."""
    leaders: dict[str, str] = {}

    def leader(path: str) -> str:
        while path in leaders:
            path = leaders[path]
        return path

    for trace in traces:
        if trace.origin and trace.image and leader(trace.origin) != leader(trace.image.path):
            if trace.sequence:  # which may have an image for each frame
                leaders[leader(trace.image.path)] = leader(trace.origin)
            else:
                leaders[leader(trace.origin)] = leader(trace.image.path)
    return [leader(trace.origin or (trace.image.path if trace.image else "")) for trace in traces]


def with_cells(fibers: Sequence[Fiber]) -> list[Fiber]:
    """Where they have none yet, fibers that share a file or an image get a cell named after it."""
    fibers = _with_stated_cells(fibers)
    traces = [fiber.trace for fiber in fibers]
    keys = [
        (Path(origin).stem if origin else fiber.name, origin)
        for fiber, origin in zip(fibers, origins(traces), strict=True)
    ]
    distinct = list(dict.fromkeys(keys))
    names = dict(zip(distinct, unique_names(distinct), strict=True))
    return [f if f.cell else replace(f, cell=names[k]) for f, k in zip(fibers, keys, strict=True)]


def _with_stated_cells(fibers: Sequence[Fiber]) -> list[Fiber]:
    """With the cells that their files name. A file of several cells may number them anew."""
    listed = defaultdict(set)
    for fiber in fibers:
        if fiber.trace.cell:
            listed[fiber.trace.origin].add(fiber.trace.cell)
    homes = Counter(cell for cells in listed.values() for cell in cells)
    files = dict(zip(listed, unique_names([(Path(f).stem, f) for f in listed]), strict=True))
    local = {
        (file, cell): f"{files[file]}_{cell}"
        for file, cells in listed.items()
        for cell in sorted(cells)
        if file and len(cells) > 1 and homes[cell] > 1
    }
    if local:
        (_, cell), name = next(iter(local.items()))
        log.warning(
            f"Several files list a cell {cell}. They are taken as different cells, such as {name}. "
            "If they are one, give them one cell in a sheet."
        )
    return [
        replace(
            f, cell=local.get((f.trace.origin, f.trace.cell), f.trace.cell), cell_is_stated=True
        )
        if f.trace.cell and not f.cell
        else f
        for f in fibers
    ]


def cell_by_pattern(pattern: str, trace: Trace) -> str:
    """A trace with no file has its name as a stem, and no folder."""
    file = Path(trace.source).absolute() if trace.source else None
    parts = name_parts(file.stem if file else trace.name)
    parts |= {"folder": file.parent.name if file else trace.name, "fiber": trace.name}
    return _FIELD.sub(lambda field: parts[field[1]][: int(field[2]) if field[2] else None], pattern)


def checked_pattern(pattern: str | None) -> str | None:
    if pattern == "" or any(field[1] not in _FIELDS for field in _FIELD.finditer(pattern or "")):
        fields = ", ".join(f"{{{field}}}" for field in _FIELDS)
        raise ValueError(f"{pattern!r} is no pattern for a cell. Build it from {fields}")
    return pattern


def copies_among(fibers: Sequence[TracedFiber]) -> Iterator[str]:
    """A warning for each. A ROI and its export agree only up to rounding, so near copies count."""
    originals: dict[tuple[int, int], list[TracedFiber]] = {}
    for fiber in fibers:
        points = np.asarray(fiber.trace.points_um)
        cell = int(points[0].sum() / _SAME_UM)
        near = (
            other
            for step in range(-2, 3)
            for other in originals.get((len(points), cell + step), ())
        )
        same = next((o for o in near if abs(o.trace.points_um - points).max() < _SAME_UM), None)
        if same is None:
            originals.setdefault((len(points), cell), []).append(fiber)
        elif not fiber.track or fiber.track != same.track:
            yield f"{fiber.name} has the same points as {same.name}. Count only one of them."
