"""`kfjax prc1`."""

import logging
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kfjax.cli.options import PixelSize
from kfjax.cli.output import print_table
from kfjax.errors import InputError

if TYPE_CHECKING:
    from kfjax.prc1 import Binding

_log = logging.getLogger("kfjax")
_SHOWN = {
    "free": "free",
    "singly_bound_per_tubulin": "c_f / K_d",
    "peak_engaged_per_tubulin": "peak engaged per tubulin",
}


def prc1(
    inputs: Annotated[
        list[Path],
        typer.Argument(metavar="INPUT...", help="Folders of ImageJ tables, or two-channel TIFFs."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    pixel_size: PixelSize = None,
    prc1_channel: Annotated[
        int | None, typer.Option(min=1, max=2, metavar="N", help="A TIFF's PRC1 channel: 1 or 2.")
    ] = None,
    rois: Annotated[
        Path | None, typer.Option(metavar="FILE", help="One TIFF's ROI set, if not beside it.")
    ] = None,
) -> None:
    """Separate free, singly bound and doubly bound PRC1 along each spindle."""
    from kfjax.prc1 import binding_states, find_spindles, read_spindle
    from kfjax.prc1.tables import holds_tables

    homes = find_spindles(inputs)
    if rois and [home.is_dir() for home in homes.values()] != [False]:
        raise InputError("--rois suits a single TIFF. For several, save NAME.zip beside NAME.tif.")
    if out.is_dir() and holds_tables(out):
        raise InputError(f"{out}: the results would replace a spindle's prc1.csv. Change --out.")
    bindings, errors = [], []
    for name, home in homes.items():
        try:
            spindle = read_spindle(home, pixel_size, prc1_channel=prc1_channel, rois=rois)
            bindings.append(binding_states(replace(spindle, name=name)))
        except InputError as error:
            errors.append(error)
    for problem in errors if bindings else errors[:-1]:
        _log.warning(f"Skipped {problem}")
    if not bindings:
        raise errors[-1]
    _save(bindings, out)
    _print(bindings)
    print(f"\nIntervals are 90%.\nResults: {out / 'prc1.csv'}\nPlot: {out / 'prc1.svg'}")
    raise typer.Exit(1 if errors else 0)


def _save(bindings: list["Binding"], out: Path) -> None:
    import pandas as pd

    from kfjax.report.prc1_plot import plot_prc1
    from kfjax.results.files import atomic, write_csv

    profiles = (pd.DataFrame({"spindle": b.name, **b.profile}) for b in bindings)
    write_csv(out / "prc1.csv", profiles)
    summaries = pd.DataFrame({"spindle": b.name, **b.summary} for b in bindings)
    write_csv(out / "prc1_spindles.csv", [summaries])
    with atomic(out / "prc1.svg") as scratch:
        plot_prc1(bindings).savefig(scratch, format="svg", metadata={"Date": None})


def _print(bindings: list["Binding"]) -> None:
    def cell(summary: dict[str, float], key: str) -> str:
        value, lower, upper = (summary[key + end] for end in ("", "_lower", "_upper"))
        interval = "" if math.isnan(lower) else f" ({lower:.4g} to {upper:.4g})"
        return "none" if math.isnan(value) else f"{value:.4g}{interval}"

    for binding in bindings:
        for warning in binding.warnings:
            _log.warning(f"{binding.name}: {warning}")
    rows = [[b.name, *(cell(b.summary, key) for key in _SHOWN)] for b in bindings]
    print_table(["spindle", *_SHOWN.values()], rows)
