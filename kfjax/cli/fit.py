"""`kfjax fit`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from kfjax.cli.options import READING, Workers, assignments, flag, switch, with_flags

_FITTING = {
    "ei": flag(float, "PN_UM2", "Flexural rigidity in pN·µm², for loads in pN."),
    "ei_uncertainty": flag(float, "SHARE", "Relative uncertainty of EI, such as 0.3."),
    "ei_profile": flag(str, "1,1,2", "Multiples of EI, at even steps from the pole on."),
    "rest_curvature": flag(str, "PER_UM", "The unloaded fiber's curvature: one value, or several."),
    "model": flag(
        list[str],
        "NAME",
        "By default auto, which chooses. Or pulled, a model such as needle, or a config's "
        "filament. Repeatable.",
    ),
    "method": flag(
        list[str],
        "NAME",
        "gradient, walkers, nuts or shooting (the paper's search). Repeatable; by default the "
        "first three.",
    ),
    "needle_width": flag(
        float, "UM", "The length of fiber that the needle presses on; by default 0."
    ),
    "reference_frame": flag(
        int, "N", "The frame that changes.csv compares with; by default the first traced.", min=1
    ),
    "fix": flag(list[str], "NAME=VALUE", "Hold a parameter, as in F_ext=800pN. Repeatable."),
    "seed": flag(int, "N", "The random seed; by default 0."),
    "workers": Workers,
    "scheduler": flag(str, "ADDRESS", "Fit on the cluster of this Dask scheduler."),
    "chunk": flag(int, "N", "Fit N fibers at a time with vmap, as suits a GPU.", min=1),
}
_IN_PYTHON = {
    "ei_profile": "EI_profile",
    "ei": "EI",
    "ei_uncertainty": "EI_relative_uncertainty",
    "method": "methods",
}


@with_flags(READING | _FITTING)
def fit(
    inputs: Annotated[
        list[Path] | None, Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The results folder. A rerun resumes.")],
    no_report: Annotated[bool, switch("--no-report", "Write no HTML.")] = False,
    **given: Any,
) -> None:
    """Infer the loads on traced fibers, and write tables, posteriors and reports."""
    from kfjax import _api
    from kfjax.cli.summary import print_summary

    arguments = {_IN_PYTHON.get(name, name): value for name, value in given.items()}
    arguments["fix"] = assignments("--fix", given.get("fix"), with_units=True) or None
    results = _api.fit(inputs or (), out=out, report=not no_report, **arguments)
    status = print_summary(results)
    print(f"Results: {out}")
    if not no_report:
        print(f"Report: {out / 'index.html'}")
    raise typer.Exit(status)
