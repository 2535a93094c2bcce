"""Which of a run's fibers are pooled, and their stored draws."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from kfjax.errors import InputError
from kfjax.inference.assumptions.priors import AssumptionSettings
from kfjax.inference.fit_fiber import fit_with_jax
from kfjax.inference.jobs import seed_of
from kfjax.inference.result import Fit
from kfjax.inference.sensitivity import Draws
from kfjax.movies.pull import peak_index
from kfjax.movies.tracks import frame_of, movies
from kfjax.pooling.scores import GROUPS, Member, NormalScores
from kfjax.results import netcdf
from kfjax.results.cells import with_cells
from kfjax.results.folder import fiber_folder
from kfjax.results.records import DAMAGE
from kfjax.results.results import FiberResult, Results
from kfjax.results.summary import main_names

TrackSummary = Literal["first", "peak", "last"]

NOT_SAMPLED = "it has no posterior"
SAME_FIBER = "another frame stands for its track"
MAYBE_SAME_FIBER = "it may be a fiber that another frame shows"
EXCLUDED = "the sheet excludes it"
_MORE_DRAWS = 4  # times as many as a stored fit has


def chosen_fibers(
    results: Results, track_summary: TrackSummary = "first"
) -> tuple[list[FiberResult], list[tuple[str, str, str]]]:
    """The fibers to pool, each with its cell, and the name, group and reason of the others."""
    fibers = with_cells(list(results.brief()))
    reasons = {fiber.name: reason for fiber in fibers if (reason := _unusable(fiber))}
    usable = [fiber for fiber in fibers if fiber.name not in reasons]
    _check_stored(results, usable, NOT_SAMPLED in reasons.values())
    for movie in movies(usable):
        tracks = defaultdict(list)
        for fiber in movie:
            tracks[fiber.track].append(fiber)
        loose = tracks.pop("", [])
        frame = Counter(map(frame_of, loose)).most_common(1)
        reasons |= {f.name: MAYBE_SAME_FIBER for f in loose if frame_of(f) != frame[0][0]}
        for track in tracks.values():
            kept = _frame_for(track, track_summary)
            reasons |= {fiber.name: SAME_FIBER for fiber in track if fiber is not kept}
    left_out = [(f.name, f.group, reasons[f.name]) for f in fibers if f.name in reasons]
    unreadable = results.run.get("unreadable", ())
    left_out += [(entry["fiber"], entry["group"], "it could not be read") for entry in unreadable]
    left_out += [
        (entry["fiber"], entry["group"], f"{EXCLUDED} ({entry['reason']})")
        for entry in results.run.get("excluded", ())
    ]
    return [fiber for fiber in fibers if fiber.name not in reasons], left_out


def _frame_for(track: list[FiberResult], summary: TrackSummary) -> FiberResult:
    """A track peaks where its foremost load does, which for a pulled fiber is the needle's."""
    loads = {n: own for f in track for n, own in f.free_parameters.items() if own.is_load}
    names = sorted(main_names(loads), key=lambda name: name != "F_ext")
    if summary != "peak" or not names:
        return track[-1 if summary == "last" else 0]
    having = [fiber for fiber in track if names[0] in fiber.free_parameters]
    return having[peak_index([abs(f.answer.estimates[names[0]].estimate) for f in having])]


def member_of(fiber: FiberResult, folder: Path | None) -> Member:
    home = folder and fiber_folder(folder, fiber.folder_name)
    models = [_scored(fiber, fit, home) for fit in fiber.answer.fits]
    return Member(fiber.cell, fiber.group, models)


def drawn_again(fiber: FiberResult, member: Member) -> Member:
    """With its posteriors sampled anew for longer, in memory. A run that fails changes nothing."""
    models = []
    for fit, scored in zip(fiber.answer.fits, member.models, strict=True):
        settings = fiber.settings[fit.model]
        draws = _MORE_DRAWS * len(scored.log_base) // settings.nuts.chains
        nuts = settings.nuts.model_copy(update={"draws": draws, "retries": 0})
        no_totals = AssumptionSettings(enabled=False)  # the stored fit has them
        longer = settings.model_copy(update={"nuts": nuts, "assumptions": no_totals})
        again = fit_with_jax(
            fiber.trace, fit.model, "nuts", longer, seed_of(fiber.trace, fiber.seed)
        )
        models.append(_scored(fiber, again, None) if again.status in ("ok", fit.status) else scored)
    return member._replace(models=models)


def _scored(fiber: FiberResult, fit: Fit, home: Path | None) -> NormalScores:
    model, weight = fiber.definitions[fit.model], fiber.answer.weights[fit.model]
    marks = model.prior_landmarks(fiber.trace)
    return NormalScores.of(fit, _stored(fit, home), model, marks, weight)


def _unusable(fiber: FiberResult) -> str:
    answer = fiber.answer
    if answer.verdict == "failed":
        return "its fit failed or did not finish"
    if answer.fits[0].posterior is None:
        return NOT_SAMPLED
    if doubts := fiber.trace.open_doubts:
        causes = ", ".join(dict.fromkeys(doubt.cause for doubt in doubts))
        return f"its trace is to be checked ({causes})"
    return "its model does not fit" if answer.verdict == "model does not fit" else ""


def _check_stored(results: Results, usable: Sequence[FiberResult], any_unsampled: bool) -> None:
    where = results.folder or "The results"
    if any_unsampled and not usable:
        raise InputError(
            f"{where}: pooling needs posteriors, and these fibers have only best fits. "
            "Run the same fit again with --method nuts."
        )
    old = [
        fiber.name
        for fiber in usable
        if any("log_prior_mass" not in fit.diagnostics for fit in fiber.answer.fits)
    ]
    if old:
        raise InputError(
            f"{where}: an earlier kfjax fitted {len(old)} fiber(s), such as {old[0]}, and did not "
            "store the draws that give their exact prior. Fit the same traces again with this "
            "kfjax and --method nuts, into a new folder, and pool that."
        )


def _stored(fit: Fit, home: Path | None) -> dict[str, Draws]:
    groups = dict(fit.posterior.children) if fit.posterior else {}
    if home and (unread := set(GROUPS) - set(groups)):
        try:
            groups |= netcdf.read(home / f"{fit.model}.nc", unread).children
        except DAMAGE as error:
            raise InputError(
                f"{home}: a stored posterior is damaged ({error}). "
                "Delete this folder and run the same fit again to replace it."
            ) from error
    return {
        group: {
            str(name): variable.values.ravel().astype(float)
            for name, variable in groups[group].variables.items()
            if variable.ndim == 2
        }
        for group in GROUPS
    }
