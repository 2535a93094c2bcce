"""The short account of a run that `fit` and `demo` print: the answer, and then the fits."""

import logging
import textwrap
from collections import Counter
from typing import Any

from kfjax.cli.output import print_table, printable
from kfjax.movies.fitted import FittedTrack, fitted_tracks, followed_frames
from kfjax.report.words import track_text
from kfjax.report.words.advice import notes_on, notes_on_run
from kfjax.report.words.answer import (
    Overview,
    basis,
    estimate_text,
    footnote,
    interval_heading,
    shown,
    statements,
)
from kfjax.report.words.assumptions import run_allowance
from kfjax.report.words.verdicts import SHOWN_VERDICTS, shown_verdict, with_shown_verdicts
from kfjax.report.words.wording import number
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import with_verdicts

_FIBERS_IN_FULL = 3
_ROWS_SHOWN = 12
_WARNINGS_SHOWN = 10
_WIDTH = 100

log = logging.getLogger("kfjax")


def print_summary(results: Results) -> int:
    """Print a few fibers in full or a row for each of many, and return the exit status."""
    fits, is_asked = results.fits, "methods" in results.run.get("config", {})
    if len(results) and len(followed_frames(results)) == len(results):
        pass  # each track's sentences take the place of its frames' rows
    elif len(results) <= _FIBERS_IN_FULL:
        fibers = list(results.brief())
        for fiber in fibers:
            _print_answer(fiber)
        for fiber in fibers:
            if is_asked or not fiber.choice:
                _print_fits(fiber)
    else:
        _print_overview(results)
        if is_asked or results.run.get("config", {}).get("models"):
            _print_counts(results)
        if not results.run["config"].get("sheet"):  # which states each fiber's own
            _print_pole_ends(results.run["settings"])
    for track in list(fitted_tracks(results).values())[:_ROWS_SHOWN]:
        _print_track(track)
    flagged = fits[(fits["status"] != "ok") & fits["fiber"].isin(results.names)]
    for fit in flagged.sort_values("status", kind="stable").head(_WARNINGS_SHOWN).itertuples():
        log.warning(f"{fit.fiber}, {fit.model}, {fit.method}: {fit.status}. {fit.message}")
    if len(flagged) > _WARNINGS_SHOWN:
        log.warning(f"{len(flagged) - _WARNINGS_SHOWN} more fits are flagged; see fits.csv.")
    return int((fits["status"] == "failed").any())


def _say(text: str) -> None:
    print(textwrap.fill(printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False))


def _table(header: list[str], rows: list[list[str]]) -> None:
    """With the minus sign that a spreadsheet reads."""
    print_table(header, [[cell.replace("−", "-") for cell in row] for row in rows])


def _print_track(track: FittedTrack) -> None:
    print(printable(f"{track.name}, over {len(track.frames)} frames"))
    for note in track_text.notes(track):
        _say(f"{note.title} {note.text}")
    _say(" ".join(track_text.sentences(track)))
    _say(track_text.basis(track))
    print()


def _print_answer(fiber: FiberResult) -> None:
    first = fiber.ends[fiber.trace.first != "pole"]
    print(printable(f"{fiber.name} (first point taken as the {first})"))
    for note in notes_on(fiber):
        _say(f"{note.title} {note.text}")
    if lines := statements(fiber):
        # Remarks follow as footnotes, since a line that wraps would break the table.
        remarks: dict[str, int] = {}
        intervals = [interval_heading(fiber), "with EI's uncertainty", "shape alone"]
        header, rows = ["", "", "estimate", *intervals, ""], []
        for line in lines:
            parts = filter(None, line.remark.split("; "))
            marks = sorted(f"[{remarks.setdefault(part, len(remarks) + 1)}]" for part in parts)
            cells = [line.value, line.interval, line.with_stiffness, line.shape_alone]
            rows.append([line.meaning.partition(";")[0], line.name, *cells, "".join(marks)])
        kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
        print()
        _table([header[i] for i in kept], [[row[i] for i in kept] for row in rows])
        for remark, mark in remarks.items():
            print(f"[{mark}] {remark}")
        print()
        _say(basis(fiber))
    print()


def _print_fits(fiber: FiberResult) -> None:
    """Where kfjax chose the models, a line for each fit; for named ones, every parameter."""
    if fiber.choice:
        rows = [
            [fit.model, fit.method, shown_verdict(fiber, fit), number(fit.rmse_um, 2)]
            for fit in fiber.fits
        ]
        _table([f"Fits of {fiber.name}", "method", "verdict", "RMSE (µm)"], rows)
        print()
        return
    for model in fiber.models:
        fits = [fit for fit in fiber.fits if fit.model == model]
        found = [{name: shown(fiber, e) for name, e in fit.estimates.items()} for fit in fits]
        last = {name: estimate for own in found for name, estimate in own.items()}
        rows = [["verdict", "", *(shown_verdict(fiber, fit) for fit in fits), ""]]
        for name, estimate in last.items():
            cells = [estimate_text(own[name]) if name in own else "" for own in found]
            rows.append([name, estimate.unit, *cells, estimate.decided_by])
        rows += [
            ["RMSE", "µm", *(number(fit.rmse_um) for fit in fits), ""],
            ["time", "s", *(number(fit.seconds) for fit in fits), ""],
            ["status", "", *(fit.status for fit in fits), ""],
        ]
        titles = ["nuts (90% interval)" if fit.method == "nuts" else fit.method for fit in fits]
        print(printable(f"Fits of {fiber.name}, model {model}"))
        _table(["", "unit", *titles, "decided by"], rows)
        print()


def _print_overview(results: Results) -> None:
    table = Overview.of(results).table()
    _table(list(table.columns), table.head(_ROWS_SHOWN).values.tolist())
    if remark := footnote(table.head(_ROWS_SHOWN)):
        print(remark)
    if len(table) > _ROWS_SHOWN:
        print(f"The other {len(table) - _ROWS_SHOWN} fibers are in answers.csv.")
    if allowance := run_allowance(results):
        _say(allowance)
    print()
    for note in notes_on_run(results):
        _say(f"{note.title} {note.text}")
    print()


def _print_counts(results: Results) -> None:
    fits = with_shown_verdicts(results, with_verdicts(results.fits, results.parameters))
    verdicts = [own for own in SHOWN_VERDICTS if fits["verdict"].eq(own).any()]
    rows = []
    for key, own in fits.groupby(["group", "model", "method"], sort=False):
        counts = Counter(own["verdict"])
        rmse = own["rmse_um"].dropna().median()
        rows.append([*key, *(str(counts[verdict]) for verdict in verdicts), number(rmse)])
    _table(["group", "model", "method", *verdicts, "median RMSE (µm)"], rows)
    print()


def _print_pole_ends(settings: dict[str, dict[str, Any]]) -> None:
    for group, options in settings.items():
        end = "last" if options["first"] in ("kinetochore", "end") else "first"
        rule = "the end nearer to a pole" if options["poles"] else f"the {end} point"
        start = "start" if set(options["models"]) <= set(options["filaments"]) else "pole"
        where = f" in {group}" if group else ""
        print(printable(f"Taken as the {start}{where}: {rule} of each trace."))
