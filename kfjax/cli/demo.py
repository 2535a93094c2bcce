"""`kfjax demo`."""

from pathlib import Path
from typing import Annotated

import typer

_MODEL = "needle"
_EI = 400.0  # pN·µm²
_LOADS = {"F_ext": 1.5, "x_ext": 3.0, "M_p": 0.2}
_FRAMES = 20


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The results folder.")] = Path(
        "kfjax-demo"
    ),
    movie: Annotated[
        bool, typer.Option("--movie", help="Follow a fiber through a simulated pull instead.")
    ] = False,
) -> None:
    """Fit a simulated fiber in its image, and write its report."""
    if movie:
        raise typer.Exit(_movie(out))
    import kfjax
    from kfjax.cli.summary import print_summary
    from kfjax.results.folder import claimed, fiber_folder

    with claimed(out):
        simulation = kfjax.simulate(
            _MODEL, _LOADS, length_um=9.0, chord_um=7.5, clicks=10, image=out / "simulated.tif"
        )
    force, place, moment = (simulation.truth[name] for name in _LOADS)
    print(
        f"A traced 9 µm fiber in a simulated image. A needle pulls it with {_EI * force:.0f} "
        f"pN,\n{place:g} µm along the axis, and the moment at its pole is {_EI * moment:.0f} "
        "pN·µm. kfjax is told none of this.\n",
        flush=True,
    )
    results = kfjax.fit(simulation.trace, measure="image", EI=_EI, out=out)
    status = print_summary(results)
    print(f"Results: {out}")
    print(f"Report: {fiber_folder(out.absolute(), results[0].folder_name) / 'report.html'}")
    raise typer.Exit(status)


def _movie(out: Path) -> int:
    import kfjax
    from kfjax.cli.summary import print_summary
    from kfjax.results.folder import claimed

    with claimed(out):
        movie = out / "simulated.tif"
        pull = kfjax.simulate_movie(
            _MODEL, _LOADS, movie, frames=_FRAMES, length_um=9.0, chord_um=7.5, clicks=10
        )
    print(
        f"A simulated movie of {_FRAMES} frames, with a fiber traced in the first. A needle's pull "
        f"rises to\n{_EI * _LOADS['F_ext']:.0f} pN, holds, and is let go. kfjax is told none of "
        "this.\n",
        flush=True,
    )
    results = kfjax.fit(
        pull.trace, follow=True, needle_channel=pull.needle_channel, EI=_EI, out=out
    )
    status = print_summary(results)
    print(f"Results: {out}")
    print(f"Report: {out.absolute() / 'index.html'}")
    return status
