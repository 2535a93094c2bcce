"""Which fibers come from one cell."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kfjax.io.names import unique_names
from kfjax.io.search import name_parts
from kfjax.results.results import FiberResult
from kfjax.traces.trace import Trace

_FIELD = re.compile(r"\{([^{}]*?)(?::\.(\d{1,4}))?\}")  # {folder:.8} is the first 8 characters
_FIELDS = ("folder", "stem", "head", "tail", "fiber")


def origins(traces: Sequence[Trace]) -> list[str]:
    """For each trace a file that stands for all which share its file or its image, or else ""."""
    leaders: dict[str, str] = {}

    def leader(path: str) -> str:
        while path in leaders:
            path = leaders[path]
        return path

    for trace in traces:
        if trace.source and trace.image and leader(trace.source) != leader(trace.image.path):
            leaders[leader(trace.source)] = leader(trace.image.path)
    return [leader(trace.source or (trace.image.path if trace.image else "")) for trace in traces]


def with_cells(fibers: Sequence[FiberResult]) -> list[FiberResult]:
    """Where they have none yet, fibers that share a file or an image get a cell named after it."""
    traces = [fiber.trace for fiber in fibers]
    keys = [
        (Path(origin).stem if origin else fiber.name, origin)
        for fiber, origin in zip(fibers, origins(traces), strict=True)
    ]
    distinct = list(dict.fromkeys(keys))
    names = dict(zip(distinct, unique_names(distinct), strict=True))
    return [replace(f, cell=f.cell or names[key]) for f, key in zip(fibers, keys, strict=True)]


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
