"""`kfjax simulate`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from kfjax.cli.options import assignments
from kfjax.cli.output import print_table
from kfjax.errors import InputError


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
    movie: Annotated[
        Path | None,
        Option(metavar="FILE.tif", help="Write a movie: the loads rise, hold and are let go."),
    ] = None,
    frames: Annotated[int | None, Option(metavar="N", help="Of that movie; by default 30.")] = None,
) -> None:
    """Compute the shape that given loads produce, and optionally trace it as a user would."""
    import pandas as pd

    import kfjax
    from kfjax.models.choices import get_model
    from kfjax.results.files import write_csv
    from kfjax.study.config import read_config

    loads = assignments("--load", load)
    chosen = read_config(config).find_model(model)
    shared: dict[str, Any] = {"length_um": length, "chord_um": chord, "clicks": clicks}
    shared |= {"tracing_error_um": tracing_error, "seed": seed, "pixel_size": pixel_size}
    if movie or frames is not None:
        if (movie and image) or (movie := movie or image) is None:
            raise InputError("A movie is written to one file. Name it with --movie FILE.tif alone.")
        pull = kfjax.simulate_movie(
            chosen, loads, movie, frames=30 if frames is None else frames, **shared
        )
        table = pd.DataFrame(pull.trace.points_um, columns=["X (um)", "Y (um)"])
        write_csv(out, [table.assign(Frame=1)])
        names = list(pull.truths[0])
        rows = [
            [str(n), *(f"{own[name]:.4g}" for name in names)]
            for n, own in enumerate(pull.truths, start=1)
        ]
        print_table(["frame", *names], rows)
        needle = f" --needle-channel {pull.needle_channel}" if pull.needle_channel else ""
        print(f"\nTrace: {out}\nMovie: {movie} (fit them with --image {movie} --follow{needle})")
        return
    simulation = kfjax.simulate(chosen, loads, image=image, **shared)
    columns = ["X (um)", "Y (um)"] if image else ["X", "Y"]
    write_csv(out, [pd.DataFrame(simulation.trace.points_um, columns=columns)])
    parameters = get_model(chosen).parameters
    rows = [[name, parameters[name].unit, f"{v:.6g}"] for name, v in simulation.truth.items()]
    print_table(["", "unit", "true value"], rows)
    if image:
        print(f"\nTrace: {out}\nImage: {image} (fit them with --image {image} --measure image)")
    else:
        print(f"\nTrace: {out} (in µm, so fit it with --pixel-size 1)")
