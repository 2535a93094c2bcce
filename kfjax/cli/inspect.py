"""`kfjax inspect`."""

import json
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kfjax.cli.options import First, PixelSize
from kfjax.cli.output import print_table
from kfjax.errors import InputError

if TYPE_CHECKING:
    from kfjax.traces.trace import Trace


def inspect(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ],
    pixel_size: PixelSize = None,
    first: First = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the points.")] = False,
) -> None:
    """Show what is read from trace files, without fitting."""
    from kfjax.traces.checks import check_pixel_size
    from kfjax.traces.names import with_unique_names
    from kfjax.traces.read import find_files, read_file

    check_pixel_size(pixel_size)
    traces, problems = [], []
    for file in find_files(inputs):
        try:
            traces += read_file(file, pixel_size, first.value if first else "pole")
        except InputError as error:
            problems.append(error)
    if not traces:
        raise problems[0]
    for problem in problems:
        logging.getLogger("kfjax").warning(str(problem))
    entries = [_describe(trace) for trace in with_unique_names(traces)]
    if as_json:
        print(json.dumps(entries))
    else:
        header = ["name", "points", "clicks", "length (µm)", "µm per unit", "first point"]
        print_table(header, [_row(entry) for entry in entries])
    raise typer.Exit(1 if problems else 0)


def _describe(trace: "Trace") -> dict[str, Any]:
    from kfjax.traces.clicks import clicks_of
    from kfjax.traces.frame import arc_lengths

    clicks = clicks_of(trace)
    return {
        "name": trace.name,
        "clicks": None if clicks is None else len(clicks),
        "length_um": float(arc_lengths(trace.points_um)[-1]),
        "pixel_size_um": trace.pixel_size_um,
        "first": trace.first,
        "source": trace.source,
        "points_um": trace.points_um.tolist(),
    }


def _row(entry: dict[str, Any]) -> list[str]:
    return [
        entry["name"],
        str(len(entry["points_um"])),
        str(entry["clicks"] or "unknown"),
        f"{entry['length_um']:.2f}",
        f"{entry['pixel_size_um']:g}",
        entry["first"],
    ]
