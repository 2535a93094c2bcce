"""A run's index, which is made from its tables alone."""

import math
from collections.abc import Callable
from pathlib import Path

from matplotlib.figure import Figure

from kfjax.inference.result import INTERVAL
from kfjax.movies.fitted import followed_frames
from kfjax.report.pages.contact_sheet import Thumbnail, thumbnail
from kfjax.report.pages.fiber_page import report_path
from kfjax.report.pages.page import Picture, link, save_picture, write_page
from kfjax.report.pages.track_page import write_track_pages
from kfjax.report.plots.forest_plot import plot_forest
from kfjax.report.plots.point_fit_plots import plot_point_fits_across
from kfjax.report.plots.style import METHOD_NAMES
from kfjax.report.words.advice import notes_on_run
from kfjax.report.words.answer import Overview, run_parameters
from kfjax.report.words.assumptions import run_allowance
from kfjax.report.words.verdicts import SHOWN_VERDICTS
from kfjax.report.words.wording import number, percent
from kfjax.results.folder import STUDY_PAGE
from kfjax.results.results import Results
from kfjax.results.summary import main_names, with_verdicts


def write_index(results: Results, folder: Path) -> Path:
    """Write `index.html` and its SVG figures in the results `folder`."""
    folder, fits = Path(folder), results.fits
    models = list(dict.fromkeys(fits["model"]))
    overview, stored = Overview.of(results), run_parameters(results)

    def pictures(kind: str, plot: Callable[..., Figure]) -> dict[str, Picture | None]:
        if len(results) == 1:  # its own report compares its models and methods
            return {}
        return {m: save_picture(folder / f"{m}-{kind}.svg", plot, results, m) for m in models}

    # A file that could not be read has no folder, and so no report.
    folders = fits.dropna(subset="folder").set_index("fiber")["folder"].to_dict()
    fitted = set(fits["fiber"])
    tracks = write_track_pages(results, folder)
    reports = {name: link(folder, report_path(folder, own)) for name, own in folders.items()}
    reports |= {name: tracks.get(track, "") for name, track in followed_frames(results).items()}
    return write_page(
        folder / "index.html",
        "index.html",
        study=link(folder, folder / STUDY_PAGE),
        tracks=tracks,
        fiber_count=len(fitted.union(results.names)),
        unfitted=len(set(results.names) - fitted),
        notes=notes_on_run(results),
        is_k_fiber=all(m.layout.conventions.subject == "k-fiber" for m in results.definitions),
        allowance=run_allowance(results),
        loads=overview.loads,
        rows=overview.rows,
        verdicts=SHOWN_VERDICTS,
        thumbnails=_thumbnails(results, overview, folder),
        groups=sorted({row.group for row in overview.rows} - {""}),
        excluded=results.run.get("excluded", []),
        reports=reports,
        messages=_messages(results),
        over_stiffness=any(load.unit == stored[n].unit for n, load in overview.loads.items()),
        forest=save_picture(folder / "answers.svg", plot_forest, results),
        model_names=models,
        method_names=list(dict.fromkeys(fits["method"])),
        methods=_method_table(results),
        forests=pictures("forest", plot_forest),
        comparisons=pictures("point-fits", plot_point_fits_across),
    )


def _thumbnails(results: Results, overview: Overview, folder: Path) -> dict[str, Thumbnail]:
    """A track has its own page, so here it shows one sound frame, and all that need a look."""
    thumbnails, tracks = {}, set()
    for row in (row for row in overview.rows if row.fiber in results.traced):
        fiber = results.traced[row.fiber]
        if row.verdict != "ok" or fiber.track not in tracks:
            thumbnails[row.fiber] = thumbnail(fiber, folder)
        if row.verdict == "ok" and fiber.track:
            tracks.add(fiber.track)
    return thumbnails


def _messages(results: Results) -> dict[str, str]:
    """By fiber, why its verdict is not `ok`."""
    faults = results.fits[results.fits["status"].ne("ok")].drop_duplicates(["fiber", "message"])
    messages = faults.groupby("fiber")["message"].agg(" ".join).to_dict()
    for name, fiber in results.traced.items():
        doubts = " ".join(doubt.text for doubt in fiber.trace.open_doubts)
        messages[name] = doubts or results.reasons[name] or messages.get(name, "")
    return messages | {own["fiber"]: own["reason"] for own in results.run.get("excluded", ())}


def _method_table(results: Results) -> list[list[str]]:
    headings = ["Model", "Method", "Passed the checks", "Median RMSE (µm)", "Median time (s)"]
    rows = [[*headings, "Inside the 90% interval"]]
    fits = with_verdicts(results.fits, results.parameters)
    main = {model: main_names(own) for model, own in results.model_parameters.items()}
    compared = results.comparison
    compared = compared.loc[[row.parameter in main[row.model] for row in compared.itertuples()]]
    inside = compared["quantile"].between(*INTERVAL)
    shares = inside.groupby([compared["model"], compared["method"]]).mean().to_dict()
    for (model, method), part in fits.groupby(["model", "method"], sort=False):
        done = part[part["status"].ne("failed")]
        medians = [number(done[c].astype(float).median()) for c in ("rmse_um", "seconds")]
        share = percent(shares.get((model, method), math.nan))
        usable = f"{part['verdict'].eq('ok').sum()} of {len(part)}"
        rows.append([model, METHOD_NAMES[method], usable, *medians, share])
    return rows
