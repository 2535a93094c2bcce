"""`kfjax inspect`."""

import json
import logging
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kfjax.cli.options import First, PixelSize
from kfjax.cli.output import print_table
from kfjax.cli.read_options import Channel, Columns, Image, Junction, Measure, Poles, Unit
from kfjax.errors import InputError

if TYPE_CHECKING:
    from kfjax.io.read import Reading
    from kfjax.traces.trace import Trace

_HEADER = ["name", "format", "points", "clicks", "length (µm)", "µm per unit", "pole end"]
# These are shown if any trace has them.
_EXTRAS = ["channel", "slice", "frame", "junction_um", "image", "measured"]


def inspect(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ],
    pixel_size: PixelSize = None,
    first: First = None,
    poles: Poles = None,
    junction: Junction = None,
    image: Image = None,
    measure: Measure = None,
    channel: Channel = None,
    unit: Unit = None,
    columns: Columns = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the points.")] = False,
) -> None:
    """Show what is read from trace files and how, without fitting."""
    from kfjax.io.names import unique_names
    from kfjax.io.options import ReadOptions, anchored, column_names
    from kfjax.io.read import list_passed_over, read_files
    from kfjax.io.search import search

    options = ReadOptions(
        pixel_size=pixel_size,
        first=first.value if first else None,
        unit=unit,
        columns=column_names(columns),
        poles=anchored(poles),
        junction=anchored(junction),
        image=anchored(image),
    )
    found = search(inputs)
    files = read_files([(file, options) for file in found.files])
    list_passed_over(found.passed_over + [file.passed_over for file in files], limit=None)
    readings = [reading for file in files for reading in file.readings]
    problems = [message for file in files for _, message in file.failures]
    if measure == "image":
        readings = list(_measured(readings, channel, problems))
    for problem in problems[0 if readings else 1 :]:
        logging.getLogger("kfjax").warning(problem)
    if not readings:
        raise InputError(problems[0])
    names = unique_names([(reading.trace.name, reading.trace.source) for reading in readings])
    entries = list(map(_describe, names, readings))
    if as_json:
        print(json.dumps(entries))
    else:
        extras = [key for key in _EXTRAS if any(entry.get(key) for entry in entries)]
        header = _HEADER + [key.replace("_um", " (µm)") for key in extras]
        print_table(header, [_row(entry, extras) for entry in entries])
    raise typer.Exit(1 if problems else 0)


def _measured(
    readings: list["Reading"], channel: int | None, problems: list[str]
) -> Iterator["Reading"]:
    from kfjax.study.measuring import measured_in_file

    for reading in readings:
        try:
            yield replace(reading, trace=measured_in_file(reading.trace, channel))
        except InputError as error:
            problems.append(str(error))


def _describe_line(trace: "Trace") -> dict[str, Any]:
    """A centre line that the image cannot give is null, and `measured` says why."""
    if (line := trace.centre_line) is None:
        return {}
    if line.refusal:
        empty = dict.fromkeys(("centre_line_um", "centre_line_error_um", "centre_line_left_out"))
        return empty | {"measured": f"nothing, because {line.refusal}"}
    return {
        "centre_line_um": line.points_um.tolist(),
        "centre_line_error_um": line.error_um.tolist(),
        "centre_line_left_out": line.left_out,
        "measured": f"{line.is_kept.mean():.0%} of the fiber in channel {line.channel}",
    }


def _describe(name: str, reading: "Reading") -> dict[str, Any]:
    from kfjax.traces.axes import arc_lengths
    from kfjax.traces.clicks import clicks_of

    trace = reading.trace
    clicks = clicks_of(trace)
    return {
        "name": name,
        "format": reading.format,
        "clicks": None if clicks is None else len(clicks),
        "length_um": float(arc_lengths(trace.points_um)[-1]),
        "pixel_size_um": trace.pixel_size_um,
        "scale_source": reading.scale.source,
        "first": trace.first,
        "first_source": reading.first_source,
        "junction_um": None if trace.junction_um is None else trace.junction_um.tolist(),
        "image": trace.image.path if trace.image else None,
        **asdict(trace.plane),
        "track": trace.track or None,
        "frame_interval_s": trace.image.frame_interval_s if trace.image else None,
        "source": trace.source,
        "points_um": trace.points_um.tolist(),
        **_describe_line(trace),
    }


def _row(entry: dict[str, Any], extras: list[str]) -> list[str]:
    shown = {
        "junction_um": ", ".join(f"{value:.2f}" for value in entry["junction_um"] or ()),
        "image": Path(entry["image"] or "").name,
    }
    return [
        entry["name"],
        entry["format"],
        str(len(entry["points_um"])),
        str(entry["clicks"] or "unknown"),
        f"{entry['length_um']:.2f}",
        f"{entry['pixel_size_um']:.4g} ({entry['scale_source']})",
        f"{'first' if entry['first'] == 'pole' else 'last'} point ({entry['first_source']})",
        *(shown.get(key, str(entry[key] or "")) for key in extras),
    ]
