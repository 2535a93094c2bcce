"""Lengths and times as metadata states them: a number or its text, and a unit in any spelling."""

from contextlib import suppress
from typing import Any

from kfjax.io.units import MICROMETRES_PER, SECONDS_PER, folded, unit_named

_SECONDS_PER = SECONDS_PER | {"μs": 1e-6, "us": 1e-6, "microsecond": 1e-6, "ns": 1e-9}


def seconds(value: Any, unit: Any = None) -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        return float(value) * _SECONDS_PER[folded(str(unit or "s"))]
    return None


def micrometres(value: Any, unit: Any = "um") -> float | None:
    with suppress(KeyError, TypeError, ValueError):
        return float(value) * MICROMETRES_PER[unit_named(str(unit)) or ""]
    return None


def pixel_sizes(x: float | None, y: float | None) -> tuple[float, float] | None:
    """A file that states only one side has square pixels."""
    sizes = [size for size in (x, y) if size]
    return (sizes[0], sizes[-1]) if sizes else None
