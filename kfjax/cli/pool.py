"""`kfjax pool`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from kfjax.cli.output import print_table, printable


def pool(
    folder: Annotated[Path, Argument(metavar="DIR", help="A folder that `fit` wrote.")],
    reference: Annotated[
        str | None,
        Option(metavar="GROUP", help="The group to compare with; by default the first."),
    ] = None,
    parameter: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Such as F_ext. Repeatable; by default the main ones."),
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="By default that of the fit.")] = None,
    no_report: Annotated[bool, Option("--no-report", help="Write no HTML.")] = False,
) -> None:
    """Pool the fibers of each group, and compare the groups."""
    from kfjax import _api
    from kfjax.report.words.study_text import contrast_sentences, group_table

    pooled = _api.pool(folder, reference, parameter, seed=seed, report=not no_report)
    header, *rows = group_table(pooled, list(pooled.quantities))
    print_table(header, rows)
    print()
    contrasts = [line for name in pooled.quantities for line in contrast_sentences(pooled, name)]
    for line in (*contrasts, *pooled.faults):
        print(printable(line))
    print(f"Tables: groups.csv, contrasts.csv and pooled.csv in {folder}")
    if not no_report:
        print(f"Report: {folder / 'study.html'}")
