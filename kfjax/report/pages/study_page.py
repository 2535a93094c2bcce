"""A study's page, with the findings, figures and table of each quantity."""

import base64
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from kfjax.report.pages.page import Picture, link, save_picture, write_page
from kfjax.report.plots.study_plots import plot_groups, plot_slopes
from kfjax.report.plots.svg import draw_pdf
from kfjax.report.words.study_text import findings, group_table, intervals_note, study_methods
from kfjax.report.words.wording import listed
from kfjax.results.files import atomic, folder_names
from kfjax.results.folder import STUDY_PAGE
from kfjax.results.ownership import own_file

if TYPE_CHECKING:
    from kfjax.pooling.pooled import Pooled


def write_study_page(pooled: "Pooled", folder: Path) -> Path:
    """Write `study.html`, and its figures as SVG and PDF, in the results `folder`."""
    columns = list(dict.fromkeys(own.against for own in pooled.trends))
    stems = dict(zip(columns, folder_names(columns), strict=True))
    sections: list[dict[str, Any]] = [
        {
            "name": name,
            "meaning": next(iter(own.values())).parameter.meaning,
            "sentences": findings(pooled, name),
            "figure": _saved(folder / f"study-{name}.svg", plot_groups, pooled, name),
            "trends": {
                column: _saved(
                    folder / f"study-{name}-{stem}.svg", plot_slopes, pooled, name, column
                )
                for column, stem in stems.items()
            },
            "table": _table(pooled, name),
        }
        for name, own in pooled.quantities.items()
    ]
    pictures = [section["figure"][0] for section in sections]
    checks = [["Group", "Fewest effective draws of a fiber", "Error from the number of draws"]]
    checks += [
        [name, f"{own.draws.effective.min():.0f}", f"{own.draws.error:.0%}"]
        for name, own in pooled.populations.items()
    ]
    return write_page(
        folder / STUDY_PAGE,
        "study.html",
        groups=list(pooled.populations),
        reference=pooled.reference,
        paired=pooled.paired,
        intervals=intervals_note(pooled),
        index=link(folder, folder / "index.html"),
        neighbour=next((own.file for own in pictures if own and not own.error), ""),
        tables=listed([f"{name}.csv" for name in pooled.tables]),
        faults=pooled.faults,
        notes=pooled.notes,
        sections=sections,
        checks=checks,
        left_out=[["Fiber", "Group", "Left out because"], *pooled.left_out.to_numpy().tolist()],
        methods=study_methods(pooled),
    )


def _table(pooled: "Pooled", name: str) -> list[list[str]]:
    """No interval breaks across lines."""
    return [
        [group, *(re.sub(r"(\(\S+) to ", "\\1\u00a0to\u00a0", cell) for cell in cells)]
        for _, group, *cells in group_table(pooled, [name], with_shapes=True)
    ]


def _saved(
    path: Path, plot: Callable[..., Figure], *arguments: Any
) -> tuple[Picture | None, Picture | None]:
    """A figure as SVG and as PDF."""
    figure = cache(partial(plot, *arguments))  # built once for both
    picture = save_picture(path, figure)
    if picture is None or picture.error:
        return picture, None
    pdf = draw_pdf(figure)
    with own_file(path.with_suffix(".pdf")) as target, atomic(target) as scratch:
        scratch.write_bytes(pdf)
    url = f"data:application/pdf;base64,{base64.b64encode(pdf).decode()}"
    return picture, Picture(target.name, url)
