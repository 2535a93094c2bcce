"""`kfjax simulate`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from kfjax.cli.options import assignments
from kfjax.cli.output import print_table


def simulate(
    *,
    model: Annotated[str, Option(metavar="NAME", help="Such as needle, or a config's filament.")],
    out: Annotated[Path, Option(metavar="FILE", help="The X,Y table to write, in µm.")],
    config: Annotated[
        Path | None, Option(metavar="FILE.toml", help="A config that composes the filament.")
    ] = None,
    load: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="A load over EI, or its place. Repeatable."),
    ] = None,
    length: Annotated[float, Option(metavar="UM", help="The fiber's contour length.")] = 10.0,
    chord: Annotated[
        float | None, Option(metavar="UM", help="The distance between the two ends.")
    ] = None,
    clicks: Annotated[
        int | None, Option(metavar="N", help="Trace with N clicks. Without it the curve is exact.")
    ] = None,
    tracing_error: Annotated[float, Option(metavar="UM", help="The error of a click.")] = 0.03,
    image: Annotated[
        Path | None, Option(metavar="FILE.tif", help="Also write a microscope image of the fiber.")
    ] = None,
    pixel_size: Annotated[float, Option(metavar="UM", help="µm per pixel of that image.")] = 0.105,
    seed: Annotated[int, Option(min=0, metavar="N", help="The random seed.")] = 0,
) -> None:
    """Compute the shape that given loads produce, and optionally trace it as a user would."""
    import pandas as pd

    import kfjax
    from kfjax.models.model import get_model
    from kfjax.results.files import write_csv
    from kfjax.study.config import read_config

    loads = assignments("--load", load)
    chosen = read_config(config).find_model(model)
    simulation = kfjax.simulate(
        chosen,
        loads,
        length_um=length,
        chord_um=chord,
        clicks=clicks,
        tracing_error_um=tracing_error,
        seed=seed,
        image=image,
        pixel_size=pixel_size,
    )
    columns = ["X (um)", "Y (um)"] if image else ["X", "Y"]
    write_csv(out, [pd.DataFrame(simulation.trace.points_um, columns=columns)])
    parameters = get_model(chosen).parameters
    rows = [[name, parameters[name].unit, f"{v:.6g}"] for name, v in simulation.truth.items()]
    print_table(["", "unit", "true value"], rows)
    if image:
        print(f"\nTrace: {out}\nImage: {image} (fit them with --image {image} --measure image)")
    else:
        print(f"\nTrace: {out} (in µm, so fit it with --pixel-size 1)")
