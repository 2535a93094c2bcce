"""How a notebook shows a result: the answer, and then where the rest is."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from functools import cached_property
from html import escape

import pandas as pd

from kfjax.movies.changes import changes_table
from kfjax.report.words.advice import Note, notes_on, notes_on_run
from kfjax.report.words.answer import Overview, basis, footnote, interval_heading, statements
from kfjax.report.words.assumptions import run_allowance
from kfjax.results.results import FiberResult, Results
from kfjax.results.tables import KEY

_MOST_ROWS, _MOST_MESSAGES = 40, 5
_BORDERS = {"good": "#0072b2", "bad": "#b34700"}
_MORE = (
    "<p>The numbers are in <code>.answers</code>, each model's in <code>.summary</code>, "
    "and more plots in <code>kfjax.report</code>.</p>"
)


class ShownFiber(FiberResult):
    def _repr_html_(self) -> str:
        return fiber_html(self)


class ShownResults(Results):
    """What `fit` and `load` give: results that a notebook can show, as it can their fibers."""

    @classmethod
    def of(cls, results: Results) -> "ShownResults":
        shown = cls.__new__(cls)
        vars(shown).update(vars(results))
        return shown

    @cached_property
    def changes(self) -> pd.DataFrame:
        """One row per track, load and frame: its ratio to the reference frame's, or difference."""
        return changes_table(self)

    def __getitem__(self, key: str | int) -> FiberResult:
        fiber = super().__getitem__(key)
        return ShownFiber(**{own.name: getattr(fiber, own.name) for own in fields(fiber)})

    def _repr_html_(self) -> str:
        return results_html(self)


def fiber_html(fiber: FiberResult) -> str:
    from kfjax.report.pages.fiber_page import answer_picture  # Matplotlib is slow to import

    headings = ["name", "quantity", "estimate", interval_heading(fiber), "with EI's uncertainty"]
    headings += ["remark", "shape alone"]
    table = pd.DataFrame(statements(fiber), columns=headings)
    parts = [f"<p><b>{escape(fiber.name)}</b></p>", *map(_note, notes_on(fiber))]
    if len(table):
        parts += [table.loc[:, table.ne("").any()].to_html(index=False)]
        parts += [f"<p>{escape(basis(fiber))}</p>"]
        parts.append(f'<img src="{answer_picture(fiber)}" alt="The fiber and the forces on it">')
    faulty = [(fiber.name, f.model, f.method, f.message) for f in fiber.fits if f.status != "ok"]
    return "".join(parts) + _messages(faulty) + _MORE


def results_html(results: Results) -> str:
    """One fiber in full, or a row for each of many."""
    if len(results) == 1 and not results.run.get("unreadable"):
        return fiber_html(results[0])
    table, faulty = Overview.of(results).table(), results.fits[results.fits["status"].ne("ok")]
    return (
        f"<p><b>Answers for {len(table)} fibers</b>, with 90% intervals in brackets. "
        + f"{run_allowance(results)}</p>"
        + "".join(map(_note, notes_on_run(results)))
        + table.to_html(index=False, max_rows=_MOST_ROWS)
        + f"<p>{footnote(table)}</p>"
        + _messages(faulty[[*KEY, "message"]].values)
        + _MORE
    )


def _messages(faulty: Iterable[Sequence[str]]) -> str:
    messages = [f"{fiber}, {model}, {method}: {text}" for fiber, model, method, text in faulty]
    if (more := len(messages) - _MOST_MESSAGES) > 0:
        messages[_MOST_MESSAGES:] = [f"The table `fits` holds {more} more messages."]
    return "".join(f"<p>{escape(message)}</p>" for message in messages)


def _note(note: Note) -> str:
    style = f"border-left: 6px solid {_BORDERS.get(note.level, '#e69f00')}; padding-left: .6em"
    return f'<p style="{style}"><b>{escape(note.title)}</b> {escape(note.text)}</p>'
