"""Which of a run's fibers are pooled, and their stored draws."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from kfjax.errors import InputError
from kfjax.inference.result import Fit
from kfjax.inference.sensitivity import Draws
from kfjax.movies.tracks import frame_of, movies
from kfjax.pooling.reweighting import Member
from kfjax.pooling.scores import GROUPS, NormalScores
from kfjax.results import netcdf
from kfjax.results.cells import with_cells
from kfjax.results.folder import fiber_folder
from kfjax.results.records import DAMAGE
from kfjax.results.results import FiberResult, Results

NOT_SAMPLED = "it has no posterior"
SAME_FIBER = "another frame stands for its track"
MAYBE_SAME_FIBER = "it may be a fiber that another frame shows"


def chosen_fibers(results: Results) -> tuple[list[FiberResult], list[tuple[str, str, str]]]:
    """The fibers to pool, each with its cell, and the name, group and reason of the others."""
    fibers = with_cells(list(results.brief()))
    reasons = {fiber.name: reason for fiber in fibers if (reason := _unusable(fiber))}
    usable = [fiber for fiber in fibers if fiber.name not in reasons]
    _check_stored(results, usable, NOT_SAMPLED in reasons.values())
    for movie in movies(usable):
        seen, loose = set(), Counter(frame_of(fiber) for fiber in movie if not fiber.track)
        for fiber in movie:
            if fiber.track in seen:
                reasons[fiber.name] = SAME_FIBER
            elif fiber.track:
                seen.add(fiber.track)
            elif frame_of(fiber) != loose.most_common(1)[0][0]:
                reasons[fiber.name] = MAYBE_SAME_FIBER
    left_out = [(f.name, f.group, reasons[f.name]) for f in fibers if f.name in reasons]
    unreadable = results.run.get("unreadable", ())
    left_out += [(entry["fiber"], entry["group"], "it could not be read") for entry in unreadable]
    return [fiber for fiber in fibers if fiber.name not in reasons], left_out


def member_of(fiber: FiberResult, folder: Path | None) -> Member:
    models = []
    for fit in fiber.answer.fits:
        model, weight = fiber.definitions[fit.model], fiber.answer.weights[fit.model]
        stored = _stored(fit, folder and fiber_folder(folder, fiber.folder_name))
        marks = model.prior_landmarks(fiber.trace)
        models.append(NormalScores.of(fit, stored, model, marks, weight))
    return Member(fiber.cell, models)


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
