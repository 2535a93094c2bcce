"""What a verdict means, and what to try."""

from typing import NamedTuple

from kfjax.inference.averaging import verdict_of
from kfjax.inference.result import Fit
from kfjax.inference.settings import CANDIDATES
from kfjax.report.words.verdicts import BEST_FIT_ONLY, NO_INTERVALS, SHOWN_VERDICTS, fiber_verdicts
from kfjax.report.words.wording import listed
from kfjax.results.results import FiberResult, Results

# For a table of many fibers, whose reports say more.
_WHAT_TO_TRY = {
    "model does not fit": "Do not publish these forces. Check the pixel size and which end comes "
    "first, and try another model; without --model, kfjax chooses one.",
    "check the trace": "Do not publish these forces yet. Each fiber's report, and the column "
    "“doubts” of answers.csv, say why. Mend the trace, or confirm it with --confirm NAME.",
    BEST_FIT_ONLY: NO_INTERVALS,
    "excluded": "The sheet leaves these out.",
    "unreliable": "Do not publish these forces. The fit's message says what went wrong.",
    "failed": "There is no result. The fit's message says why.",
}
_RICHER_MODELS = {
    "native": ["native-free"],
    "needle": ["needle-moment", "needle-springs"],
    "needle-moment": ["needle-springs"],
    "needle-crosslink": ["needle-springs", "needle-moment"],
}
_ANCHORED = {"needle-crosslink", "needle-springs", *CANDIDATES}


class Note(NamedTuple):
    """A verdict or a caution in words. `level` is "good", "note", "warning" or "bad"."""

    level: str
    title: str
    text: str


_NO_ANCHORAGE = Note(
    "warning",
    "The model needle has no anchorage.",
    "If a fiber was anchored near its kinetochore, this model overstates the needle's force, even "
    "where it fits. Without --model, kfjax also tries anchorage.",
)


def notes_on(fiber: FiberResult) -> list[Note]:
    """The verdict on a fiber's answer, and then what else its reader must know."""
    if not fiber.fits:
        text = fiber.answer.reason or "Run the same command again to complete the run."
        return [Note("warning", "No fit of this fiber has finished.", text)]
    answer = fiber.answer
    notes = [_verdict(fiber)]
    if fiber.trace.is_confirmed:
        doubts = " ".join(doubt.text for doubt in fiber.trace.doubts)
        text = f"That sets aside what kfjax found: {doubts}" if doubts else "kfjax had no doubt."
        notes.append(Note("note", "The user confirmed this trace.", text))
    if answer.fits and answer.fits[0].method != "nuts":
        notes.append(Note("warning", "No uncertainty was computed.", NO_INTERVALS))
    if _lacks_anchorage([fiber.choice, *fiber.models]):
        notes.append(_NO_ANCHORAGE)
    return notes


def notes_on_run(results: Results) -> list[Note]:
    """How many fibers got each verdict, the gravest first, and what else their reader must know."""
    found = fiber_verdicts(results)["verdict"].tolist()
    notes = [
        Note(
            {"ok": "good", "excluded": "note", BEST_FIT_ONLY: "warning"}.get(verdict, "bad"),
            f"Verdict on {count} of {len(found)}: {verdict}.",
            _WHAT_TO_TRY.get(verdict, ""),
        )
        for verdict in reversed(SHOWN_VERDICTS)
        if (count := found.count(verdict))
    ]
    if any(_lacks_anchorage(own["models"]) for own in results.run.get("settings", {}).values()):
        notes.append(_NO_ANCHORAGE)
    return notes


def _lacks_anchorage(models: list[str]) -> bool:
    return "needle" in models and not _ANCHORED.intersection(models)


def _verdict(fiber: FiberResult) -> Note:
    answer = fiber.answer
    title = f"Verdict: {answer.verdict}."
    if answer.verdict == "check the trace":
        doubts = [doubt.text for doubt in fiber.trace.doubts]
        confirm = "If the trace is right as it is, confirm it with --confirm and its name."
        parts = ["Do not publish these forces yet.", *doubts, confirm, answer.reason]
        return Note("bad", title, " ".join(filter(None, parts)))
    if answer.verdict == "model does not fit":
        return Note("bad", title, f"{_misfit(fiber, answer.fits[0])} {answer.reason}".strip())
    if answer.verdict == "ok" and answer.fits[0].method != "nuts":
        return Note("warning", f"Verdict: {BEST_FIT_ONLY}.", _passed(fiber, answer.fits[0]))
    if answer.verdict == "ok":
        return Note("good", title, _passed(fiber, answer.fits[0]))
    faulty = [f for f in answer.fits or fiber.fits if verdict_of(f, fiber.fits) == answer.verdict]
    lead = "Do not publish these forces." if answer.fits else "There is no answer."
    messages = dict.fromkeys(fit.message for fit in faulty if fit.message not in answer.reason)
    return Note("bad", title, " ".join(filter(None, [lead, answer.reason, *messages])))


def _allowed_error(fiber: FiberResult, model: str) -> str:
    if fiber.trace.fitted_line:
        return "the errors of its centre line and a likely misfit"
    if stated := fiber.settings[model].noise.tracing_error_um:
        return f"the stated tracing error of {stated:g} µm"
    return "a likely tracing error"


def _passed(fiber: FiberResult, fit: Fit) -> str:
    if "fit_p_value" not in fit.diagnostics:
        return "The model's fit was tested roughly at most, so judge it by the residuals."
    is_stated = fiber.trace.fitted_line or fiber.settings[fit.model].noise.tracing_error_um
    if not is_stated and fiber.definitions[fit.model].layout.conventions.scales_with_chord:
        return (
            "No tracing error was stated, so the model's fit was tested only loosely. "
            "Look for a pattern in the residuals, or state noise.tracing_error_um."
        )
    data, error = "image" if fiber.trace.fitted_line else "trace", _allowed_error(fiber, fit.model)
    return f"The model fits the {data} within {error}, and the sampler passed its checks."


def _misfit(fiber: FiberResult, fit: Fit) -> str:
    tried = {*fiber.models, *fiber.screened}
    remedies = [
        f"check the pixel size, which end is the {fiber.ends[0]}, "
        "and that the fiber lies in one plane"
    ]
    if fit.model in fiber.settings[fit.model].filaments:
        remedies.append("add a load, or clamp an end that may bear a moment")
    elif not fiber.choice:
        remedies.insert(0, "leave out --model, so that kfjax chooses")
    if fixed := list(fiber.settings[fit.model].fix):
        remedies.append(f"free {listed(fixed)}")
    if untried := [model for model in _RICHER_MODELS.get(fit.model, []) if model not in tried]:
        remedies.append(f"fit the model {' or '.join(untried)}")
    if fiber.trace.fitted_line:
        remedies.append("check in the report that the centre line follows the right fiber")
    else:
        remedies.append("trace the fiber twice, and state a larger tracing error if that shows one")
    subject = "No model that was tried can" if len(tried) > 1 else f"The model {fit.model} cannot"
    return (
        f"Do not publish these forces. {subject} explain the shape within "
        f"{_allowed_error(fiber, fit.model)}, so the true forces may lie far from these. "
        f"What to try: {'; '.join(remedies)}."
    )
