"""`kfjax pool`."""

from pathlib import Path
from typing import Annotated, Literal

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
    against: Annotated[
        list[str] | None,
        Option(metavar="COLUMN", help="Give the trend with this column of the sheet. Repeatable."),
    ] = None,
    paired: Annotated[
        bool | None,
        Option(
            "--paired/--unpaired",
            help="Whether to compare within cells. By default, where the sheet names them.",
        ),
    ] = None,
    track_summary: Annotated[
        Literal["first", "peak", "last"] | None,
        Option(help="The frame that stands for a track; by default the first."),
    ] = None,
) -> None:
    """Pool the fibers of each group, and compare the groups."""
    from kfjax import _api
    from kfjax.report.words.study_text import findings, group_table, intervals_note
    from kfjax.report.words.wording import listed

    pooled = _api.pool(
        folder,
        reference,
        parameter,
        seed=seed,
        report=not no_report,
        against=against,
        paired=paired,
        track_summary=track_summary,
    )
    header, *rows = group_table(pooled, list(pooled.quantities))
    print_table(header, rows)
    print()
    sentences = [line for name in pooled.quantities for line in findings(pooled, name)]
    for line in (*sentences, intervals_note(pooled), *pooled.faults):
        print(printable(line))
    print(f"Tables: {listed([f'{name}.csv' for name in pooled.tables])} in {folder}")
    if not no_report:
        print(f"Report: {folder / 'study.html'}")
