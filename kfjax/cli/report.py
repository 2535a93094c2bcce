"""`kfjax report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from kfjax.cli.options import Workers


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `fit` wrote.")],
    workers: Workers = None,
    movie: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save a track's overlay as a .gif or .mp4 instead."),
    ] = None,
    track: Annotated[
        str | None, typer.Option(metavar="NAME", help="For --movie; by default the first.")
    ] = None,
) -> None:
    """Write the HTML reports from stored results, without fitting."""
    from kfjax._api import make_reports, restore_study_page
    from kfjax.results.folder import load

    results = load(folder)
    if not results.run.get("complete"):
        logging.getLogger("kfjax").warning(
            f"{folder}: the run did not finish, so fits may be missing. Run it again to resume."
        )
    if movie is not None:
        from kfjax.report import save_movie

        print(f"Movie: {save_movie(results, movie, track)}")
        return
    index = make_reports(results, folder, workers, progress=True)
    restore_study_page(results, folder)
    print(f"Report: {index}")
