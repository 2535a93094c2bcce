"""`kfjax fit`."""

from inspect import signature
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from kfjax.cli.options import First, PixelSize, Workers, assignments
from kfjax.cli.read_options import Channel, Columns, Image, Junction, Measure, Poles, Unit


def fit(
    inputs: Annotated[
        list[Path] | None, Argument(metavar="INPUT", help="Trace files, or folders of them.")
    ] = None,
    *,
    out: Annotated[Path, Option(metavar="DIR", help="The results folder. A rerun resumes.")],
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="Groups and settings. Flags override it.")
    ] = None,
    data_root: Annotated[
        Path, Option(metavar="DIR", help="The folder that the config's paths start from.")
    ] = Path(),
    model: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="By default auto, which chooses. Or pulled, a model such as needle, or a config's "
            "filament. Repeatable.",
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="gradient, walkers, nuts or shooting (the paper's search). Repeatable; by default "
            "the first three.",
        ),
    ] = None,
    pixel_size: PixelSize = None,
    first: First = None,
    poles: Poles = None,
    junction: Junction = None,
    image: Image = None,
    measure: Measure = None,
    channel: Channel = None,
    needle_width: Annotated[
        float | None,
        Option(metavar="UM", help="The length of fiber that the needle presses on; by default 0."),
    ] = None,
    unit: Unit = None,
    columns: Columns = None,
    frame_interval: Annotated[
        float | None, Option(metavar="SECONDS", help="Between frames; by default the image's own.")
    ] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="Hold a parameter. Repeatable.")
    ] = None,
    ei: Annotated[
        float | None, Option(metavar="PN_UM2", help="Flexural rigidity in pN·µm², for loads in pN.")
    ] = None,
    ei_uncertainty: Annotated[
        float | None, Option(metavar="SHARE", help="Relative uncertainty of EI, such as 0.3.")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The random seed; by default 0.")] = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Fit on the cluster of this Dask scheduler.")
    ] = None,
    chunk: Annotated[
        int | None,
        Option(min=1, metavar="N", help="Fit N fibers at a time with vmap, as suits a GPU."),
    ] = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no HTML.")] = False,
) -> None:
    """Infer the loads on traced fibers, and write tables, posteriors and reports."""
    # Most flags are the arguments of `kfjax.fit` of the same name.
    flags = {name: getattr(value, "value", value) for name, value in locals().items()}
    from kfjax import _api
    from kfjax.cli.summary import print_summary

    arguments = {key: flags[key] for key in signature(_api.fit).parameters if key in flags}
    arguments |= {
        "inputs": inputs or (),
        "model": model or None,
        "methods": method or None,
        "fix": assignments("--fix", fix) or None,
        "EI": ei,
        "EI_relative_uncertainty": ei_uncertainty,
        "report": not no_report,
    }
    results = _api.fit(**arguments)
    status = print_summary(results)
    print(f"Results: {out}")
    if not no_report:
        print(f"Report: {out / 'index.html'}")
    raise typer.Exit(status)
