"""A table's column of times, and the frames that they stand for."""

import math
import re
from dataclasses import replace
from typing import NamedTuple

from kfjax.errors import InputError
from kfjax.io.contents import RawCurve
from kfjax.io.tabular.labels import filled_down
from kfjax.io.tabular.tables import MISSING, Table
from kfjax.io.tabular.values import parse_columns
from kfjax.io.units import SECONDS_PER, folded

_UNIT = "|".join(SECONDS_PER)
_HEADING = re.compile(
    r"(?:(?:elapsed|relative|rel|acquisition|frame|position) )?"
    rf"(?:t|time|time ?stamp|time ?point|elapsed|delta ?t)(?: elapsed)?(?: in)? ?({_UNIT}|mm ss|"
    r"h?h mm ss)?|(seconds|minutes)"
)
_CLOCK = re.compile(r"(?:([0-9]{1,4}):)?([0-9]{1,4}):([0-9]{2}(?:[.,][0-9]{1,9})?)")
_WITH_UNIT = re.compile(rf"(.*[0-9]) ?({_UNIT})")


class Times(NamedTuple):
    column: int
    seconds: list[float | None]


def row_times(table: Table) -> Times | None:
    """From the first column of times whose heading or cells state their unit."""
    for column, text in enumerate(table.header):
        heading = _HEADING.fullmatch(" ".join(re.findall(r"[^\W_]+", folded(text[:200]))))
        if not heading:
            continue
        unit = heading[1] or heading[2] or ""
        texts = [text.lower() for text in filled_down(table, column)]
        filled = [text for text in texts if text not in MISSING]
        if not filled or not (unit or filled[0].count(":") == 2 or _WITH_UNIT.fullmatch(filled[0])):
            continue
        lines = [row.line for row in table.rows]
        parts = [
            _number_and_unit(text, unit, line) for line, text in zip(lines, texts, strict=True)
        ]
        (values,) = parse_columns([[(n, own[0]) for n, own in zip(lines, parts, strict=True)]])
        seconds = [float(value) * own[1] for value, own in zip(values, parts, strict=True)]
        return Times(column, [own if math.isfinite(own) else None for own in seconds])
    return None


def _number_and_unit(text: str, unit: str, line: int) -> tuple[str, float]:
    """The text of a cell's number, and the seconds that 1 of it stands for."""
    if text in MISSING:
        return "nan", 1.0
    if (clock := _CLOCK.fullmatch(text)) and (clock[1] or unit == "mm ss"):
        seconds = 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
        return f"{seconds:.6f}", 1.0
    if found := _WITH_UNIT.fullmatch(text):
        text, unit = found[1], found[2]
    if unit not in SECONDS_PER:
        raise InputError(f"line {line}: {text[:40]!r} is no time. Give it in seconds, as 10 s.")
    return text, SECONDS_PER[unit]


def with_counted_frames(curves: list[RawCurve]) -> list[RawCurve]:
    """Where a table has several times and no frames, each cell's times count as its frames."""
    times: dict[str, set[float]] = {}
    for curve in curves:
        if curve.time_s is not None and curve.plane.frame is None:
            times.setdefault(curve.cell, set()).add(curve.time_s)
    frames = {
        (cell, time_s): frame
        for cell, own in times.items()
        if len(own) > 1
        for frame, time_s in enumerate(sorted(own), start=1)
    }
    return [
        replace(curve, plane=replace(curve.plane, frame=frame), is_frame_counted=True)
        if (frame := frames.get((curve.cell, curve.time_s or 0.0))) and curve.time_s is not None
        else curve
        for curve in curves
    ]
