"""`kfjax report`."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from kfjax.cli.options import Workers


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder that `fit` wrote.")],
    workers: Workers = None,
) -> None:
    """Write the HTML reports from stored results, without fitting."""
    from kfjax._api import make_reports, restore_study_page
    from kfjax.results.folder import load

    results = load(folder)
    if not results.run.get("complete"):
        logging.getLogger("kfjax").warning(
            f"{folder}: the run did not finish, so fits may be missing. Run it again to resume."
        )
    index = make_reports(results, folder, workers, progress=True)
    restore_study_page(results, folder)
    print(f"Report: {index}")
