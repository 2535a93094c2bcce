"""`kfjax sheet`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from kfjax.cli.options import READING, flag, with_flags
from kfjax.cli.output import printable

_FLAGS = {name: own for name, own in READING.items() if name != "sheet"}


@with_flags(_FLAGS | {"ei": flag(float, "PN_UM2", "The stiffness to fill in, in pN·µm².")})
def sheet(
    inputs: Annotated[
        list[Path] | None, Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The .xlsx or .csv to write, or to add to.")],
    **given: Any,
) -> None:
    """Draft a study's sheet, with one row for each fiber. Your edits to an earlier one stay."""
    from kfjax.study.plan import config_from_arguments
    from kfjax.study.sheet.draft import draft

    config = config_from_arguments(given | {"EI": given.get("ei")})
    count = draft(inputs or (), config, given.get("data_root"), out)
    root = f" --data-root {given['data_root']}" if "data_root" in given else ""
    print(printable(f"Added {count} fiber(s) to {out}."))
    print("Check each one's group, cell, pixel_size and first (the end that its trace starts at).")
    print(printable(f"Then run: kfjax fit --sheet {out}{root} --out results"))
