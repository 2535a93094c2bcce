"""`kfjax follow`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kfjax.cli.options import READING, with_flags
from kfjax.errors import InputError

_UNUSED = ("follow", "junction", "rest_shape", "z_offset", "needle_error", "confirm")


@with_flags({name: flag for name, flag in READING.items() if name not in _UNUSED})
def follow(
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="INPUT", help="Traces, in any frames.")
    ] = None,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A RoiSet.zip or a .csv to write.")],
    **given: Any,
) -> None:
    """Follow traced fibers through their movie, and save each frame's line, without fitting."""
    from kfjax.movies.export import WRITERS
    from kfjax.study.plan import plan_from_arguments

    if (write := WRITERS.get(out.suffix.lower())) is None:
        raise InputError(f"{out}: end its name in .zip for Fiji's ROI Manager, or in .csv.")
    if out.exists() and any(own.is_file() and out.samefile(own) for own in inputs or ()):
        raise InputError(f"{out}: holds the traces to follow, which would be lost. Name another.")
    plan = plan_from_arguments(inputs or (), given | {"follow": True, "progress": True})
    movies = dict.fromkeys(fiber.trace.image.path for fiber in plan.fibers if fiber.trace.image)
    if len(movies) > 1:
        raise InputError(f"{out}: can hold the lines of one movie, not {len(movies)}. Run each.")
    write(out, plan.fibers)
    print(f"{len(plan.fibers)} lines: {out}")
    print(f"To fit them: kfjax fit {out} --image {next(iter(movies))} --follow --out results")
    raise typer.Exit(1 if plan.unreadable else 0)
