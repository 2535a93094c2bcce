"""`kfjax demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from kfjax.cli.options import switch

_MODEL = "needle"
_EI = 400.0  # pN·µm²
_LOADS = {"F_ext": 1.5, "x_ext": 3.0, "M_p": 0.2}
_FIBER: dict[str, Any] = {"length_um": 9.0, "chord_um": 7.5, "clicks": 10}
_FRAMES = 20


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")] = Path(
        "kfjax-demo"
    ),
    movie: Annotated[
        bool, switch("--movie", "Follow a fiber through a simulated pull instead.")
    ] = False,
) -> None:
    """Fit a simulated fiber in its image, and write its report."""
    import kfjax
    from kfjax.cli.summary import print_summary
    from kfjax.results.folder import claimed, fiber_folder

    with claimed(out):
        arguments = (_movie if movie else _still)(out / "simulated.tif")
    results = kfjax.fit(**arguments, EI=_EI, out=out)
    status = print_summary(results)
    home = fiber_folder(out, results[0].folder_name)
    page = out / "index.html" if movie else home / "report.html"
    print(f"Results: {out}")
    print(f"Report: {page.absolute()}")
    raise typer.Exit(status)


def _still(image: Path) -> dict[str, Any]:
    """Simulate and describe a fiber, and give the arguments that fit it."""
    from kfjax import simulate

    simulation = simulate(_MODEL, _LOADS, image=image, **_FIBER)
    force, place, moment = (simulation.truth[name] for name in _LOADS)
    print(
        f"A traced 9 µm fiber in a simulated image. A needle pulls it with {_EI * force:.0f} "
        f"pN,\n{place:g} µm along the axis, and the moment at its pole is {_EI * moment:.0f} "
        "pN·µm. kfjax is told none of this.\n",
        flush=True,
    )
    return {"inputs": simulation.trace, "measure": "image"}


def _movie(movie: Path) -> dict[str, Any]:
    """The same for a pull."""
    from kfjax import simulate_movie

    pull = simulate_movie(_MODEL, _LOADS, movie, frames=_FRAMES, **_FIBER)
    print(
        f"A simulated movie of {_FRAMES} frames, with a fiber traced in the first. A needle's pull "
        f"rises to\n{_EI * _LOADS['F_ext']:.0f} pN, holds, and is let go. kfjax is told none of "
        "this.\n",
        flush=True,
    )
    return {"inputs": pull.trace, "follow": True, "needle_channel": pull.needle_channel}
