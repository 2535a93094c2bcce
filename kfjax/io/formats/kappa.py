"""Fiji's Kappa."""

from dataclasses import replace

from kfjax.errors import InputError
from kfjax.io.contents import Contents, NoTraceError
from kfjax.io.formats import xy
from kfjax.io.source import Source
from kfjax.io.tabular.columns import find_axes
from kfjax.io.tabular.tables import Table
from kfjax.io.tabular.values import is_number, names_x_and_y

_HEADINGS = {"curve name", "curve length"}
_REMEDY = "In Kappa, press the toolbar button Export All Points, and give that CSV."


def read(table: Table) -> Contents | None:
    if not set(table.names) >= _HEADINGS:
        return None
    caution = (
        "Kappa's µm are pixels times the scale factor typed into it, 0.16 unless changed. If that "
        "factor was wrong, give --unit px and as --pixel-size the true pixel size divided by it."
    )
    axes = [table.names[column] for column in find_axes(table)[0].columns[:2]]
    contents = xy.read(table, (*axes, "curve name"))
    return replace(contents, format="Kappa", cautions=[caution])


def refuse_averages(table: Table) -> None:
    """They have the headings of the points, but each row lacks the cell for the sign."""
    names = set(table.names)
    is_short = table.rows and all(len(row.cells) < len(table.names) for row in table.rows)
    if names >= _HEADINGS and (
        not names_x_and_y(table.names) or ("point curvature sign" in names and is_short)
    ):
        raise NoTraceError(
            "Kappa's averages, with one row for each piece of a spline, and not the points of the "
            f"curves. {_REMEDY}"
        )


def refuse_control_points(source: Source) -> None:
    """A .kapp file has one number a line: four or more counts, and then coordinates."""
    lines = [line for _, line in source.lines[:12]]
    if len(lines) == 12 and all(map(str.isdigit, lines[:4])) and all(map(is_number, lines)):
        raise InputError(
            "a single column of numbers, as in Kappa's .kapp file, whose control points do not "
            f"lie on the curves. {_REMEDY}"
        )
