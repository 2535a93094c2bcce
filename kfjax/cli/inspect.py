"""`kfjax inspect`."""

import json
import logging
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from kfjax.cli.options import READING, switch, with_flags
from kfjax.cli.output import print_table, printable

if TYPE_CHECKING:
    from kfjax.io.read import Reading
    from kfjax.results.fiber import TracedFiber
    from kfjax.traces.trace import Trace

_HEADER = ["name", "format", "points", "clicks", "length (µm)", "µm per unit", "pole end"]
# These are shown if any trace has them.
_EXTRAS = [
    "group",
    "series",
    "channel",
    "slice",
    "frame",
    "time_s",
    "junction_um",
    "needle_um",
    "image",
    "measured",
    "doubt",
]


@with_flags(READING)
def inspect(
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ] = None,
    as_json: Annotated[bool, switch("--json", "Print JSON, with the points.")] = False,
    **given: Any,
) -> None:
    """Show what `fit` would read and how, without fitting."""
    from kfjax.io.read import list_passed_over
    from kfjax.study.plan import plan_from_arguments

    plan = plan_from_arguments(inputs or (), given)
    list_passed_over(plan.passed_over, limit=None)
    entries = [_describe(fiber, plan.readings[fiber.name]) for fiber in plan.fibers]
    for entry in plan.excluded:
        logging.getLogger("kfjax").info(f"Excluded {entry['fiber']}: {entry['reason']}")
    if as_json:
        print(json.dumps(entries))
    else:
        extras = [key for key in _EXTRAS if any(entry.get(key) for entry in entries)]
        header = _HEADER + [
            key.replace("_um", " (µm)").replace("time_s", "time (s)") for key in extras
        ]
        print_table(header, [_row(entry, extras) for entry in entries])
        for fiber in plan.fibers:
            is_followed = fiber.trace.following and not fiber.trace.following.is_traced
            for doubt in () if is_followed else fiber.trace.open_doubts:
                print(printable(f"Check the trace of {fiber.name}. {doubt.text}"))
    raise typer.Exit(1 if plan.unreadable else 0)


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


def _describe_following(fiber: "TracedFiber") -> dict[str, Any]:
    if (following := fiber.trace.following) is None:
        return {}
    return {
        "is_traced": following.is_traced,
        "doubt": following.doubt or None,
        "lost": following.lost or None,
        "needle_centre_um": following.needle_um,
        "needle_travel_um": fiber.needle_travel_um,
        "needle_speed_um_s": fiber.needle_speed_um_s,
    }


def _describe(fiber: "TracedFiber", reading: "Reading") -> dict[str, Any]:
    from kfjax.traces.axes import arc_lengths
    from kfjax.traces.clicks import clicks_of

    trace = fiber.trace
    clicks = clicks_of(trace) if not trace.following or trace.following.is_traced else None
    return {
        "name": fiber.name,
        "group": fiber.group or None,
        "cell": fiber.cell or None,
        "format": reading.format,
        "clicks": None if clicks is None else len(clicks),
        "length_um": float(arc_lengths(trace.points_um)[-1]),
        "pixel_size_um": trace.pixel_size_um,
        "scale_source": reading.scale.source,
        "first": trace.first,
        "first_source": reading.first_source,
        "junction_um": None if trace.junction_um is None else trace.junction_um.tolist(),
        "needle_um": None if trace.needle_um is None else trace.needle_um.tolist(),
        "z_offset_um": trace.z_offset_um,
        "rest_um": None if trace.rest_um is None else trace.rest_um.tolist(),
        "image": trace.image.path if trace.image else None,
        "series": trace.image.series if trace.image else None,
        **asdict(trace.plane),
        "track": trace.track or None,
        "frame_interval_s": trace.image.frame_interval_s if trace.image else None,
        "time_s": fiber.time_s,
        "source": trace.source,
        "points_um": trace.points_um.tolist(),
        **_describe_line(trace),
        **_describe_following(fiber),
        "doubts": [asdict(doubt) for doubt in trace.doubts],
        "confirmed": trace.is_confirmed,
    }


def _row(entry: dict[str, Any], extras: list[str]) -> list[str]:
    shown = {
        "junction_um": ", ".join(f"{value:.2f}" for value in entry["junction_um"] or ()),
        "time_s": "" if entry["time_s"] is None else f"{entry['time_s']:g}",
        "needle_um": ", ".join(f"{value:.2f}" for value in entry["needle_um"] or ()),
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
        *(shown.get(key, str(entry.get(key) or "")) for key in extras),
    ]
