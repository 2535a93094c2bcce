"""The tables of a fiber's report, as rows of text."""

from kfjax.errors import InputError
from kfjax.inference.averaging import compare_models
from kfjax.inference.result import POOR_FIT_P_VALUE, Estimate, Fit
from kfjax.report.plots.style import METHOD_NAMES
from kfjax.report.selection import all_fits, finished_fits, main_parameters, model_verdict
from kfjax.report.words.answer import interval_text, shown, stiffness_text, value_text
from kfjax.report.words.methods_text import describe_prior
from kfjax.report.words.verdicts import shown_verdict
from kfjax.report.words.wording import MISSING, decimals, number, percent
from kfjax.results.results import FiberResult

Table = list[list[str]]  # the first row holds the headings

# Each diagnostic's label, decimal places and meaning.
DIAGNOSTICS = {
    "r_hat_max": ("Largest R-hat", 3, "Whether independent chains agree: 1.01 or less is good."),
    "ess_bulk_min": ("Smallest bulk ESS", 0, "Independent draws behind a median: 400 is enough."),
    "ess_tail_min": ("Smallest tail ESS", 0, "The same, for the ends of an interval."),
    "divergences": ("Divergences", 0, "Steps where the sampler broke down. They should be rare."),
    "draws": ("Draws", 0, "Kept over all chains."),
    "attempts": ("Attempts", 0, "Above 1, the run was repeated with safer settings."),
    "clicks": ("Clicks used", 0, "0 where they are not known, or errors were taken as correlated."),
    "stations": ("Points compared", 0, "Places on the trace that count as measurements."),
    "misfit_um": ("Misfit (µm)", 3, "The inferred error beyond the tracing error."),
    "fit_p_value": ("Fit p-value", 3, f"Below {POOR_FIT_P_VALUE}, the model does not fit."),
    "steps": ("Steps", 0, "Taken by each walker."),
    "starts": ("Starts", 0, "Separate searches, of which the best was kept."),
}


def ranked_models(fiber: FiberResult) -> list[str]:
    """Those of the answer by weight, then the others by evidence, and last those that failed."""
    compared = [row.model for row in compare_models(fiber.fits)]
    others = sorted(fiber.models, key=lambda model: not finished_fits(fiber, model))
    return list(dict.fromkeys([*fiber.answer.weights, *compared, *others]))


def ranking_table(fiber: FiberResult) -> Table:
    """Every model that was fitted, and every candidate that a first look ruled out."""
    rankings = {row.model: row for row in compare_models(fiber.fits)}
    rows = []
    for model in ranked_models(fiber):
        row = {"Model": model, "Verdict": model_verdict(fiber, model)}
        row["Weight"] = percent(fiber.answer.weights.get(model, 0.0))
        if own := rankings.get(model):
            row["Log evidence"] = decimals(own.log_evidence, 1)
        if own and own.difference:
            gap = f"{decimals(own.difference, 1)} ± {decimals(own.error, 2)}"
            row["Against the best"] = f"{gap}: {own.verdict}"
        rows.append(row)
    for model, evidence in sorted(fiber.screened.items(), key=lambda item: -item[1]):
        if model not in fiber.models:
            row = {"Model": model, "Verdict": "ruled out at a first look", "Weight": "0%"}
            rows.append(row | {"Log evidence": f"about {decimals(evidence, 0)}"})
    return _table(rows)


def interval_table(fiber: FiberResult, fit: Fit) -> Table:
    """Every parameter of one fit."""
    parameters = fiber.definitions[fit.model].parameters
    centre = "Median" if fit.method == "nuts" else "Best fit"
    rows = []
    for name, own in _shown_estimates(fiber, fit).items():
        stored = fit.estimates[name]
        over_stiffness = value_text(stored, stored.unit.replace("1/", "/"))
        rows.append(
            {
                "Parameter": f"{name}: {parameters[name].meaning}",
                "Unit": own.unit,
                centre: value_text(own),
                "90% interval": interval_text(own),
                "With EI's uncertainty": stiffness_text(fiber, stored, fit.draws(name)),
                "Divided by EI": over_stiffness if fiber.EI and parameters[name].is_load else "",
                "Decided by": own.decided_by,
                "Prior shift": "" if own.decided_by == "fixed" else percent(own.prior_shift),
            }
        )
    return _table(rows)


def point_fit_table(fiber: FiberResult, model: str) -> Table:
    """The methods side by side: status, RMSE, time and each free parameter."""
    fits = all_fits(fiber, model)
    quantiles = fiber.comparison.set_index(["model", "method", "parameter"])["quantile"].to_dict()
    columns = [_shown_estimates(fiber, fit) for fit in fits]
    rows = [
        ["", *(METHOD_NAMES[fit.method].capitalize() for fit in fits)],
        ["Verdict", *(shown_verdict(fiber, fit) for fit in fits)],
        ["RMSE (µm)", *(number(fit.rmse_um) for fit in fits)],
        ["Time (s)", *(number(fit.seconds, 2) for fit in fits)],
    ]
    free = {n: e.unit for one in columns for n, e in one.items() if e.decided_by != "fixed"}
    for name, unit in free.items():
        row = [f"{name} ({unit})"]
        for fit, estimates in zip(fits, columns, strict=True):
            if (estimate := estimates.get(name)) is None:
                row.append(MISSING)
                continue
            notes = [interval] if (interval := interval_text(estimate)) else []
            if (quantile := quantiles.get((model, fit.method, name))) is not None:
                notes.append(f"above {percent(quantile)}")
            if estimate.decided_by == "on bound":
                notes.append("on bound")
            row.append(value_text(estimate) + (f" ({', '.join(notes)})" if notes else ""))
        rows.append(row)
    return rows


def diagnostic_table(fiber: FiberResult, model: str) -> Table:
    rows = [["Method", "Diagnostic", "Value", "Meaning"]]
    for fit in finished_fits(fiber, model):
        rows += [
            [METHOD_NAMES[fit.method], label, decimals(fit.diagnostics[key], places), meaning]
            for key, (label, places, meaning) in DIAGNOSTICS.items()
            if key in fit.diagnostics
        ]
    return rows


def prior_table(fiber: FiberResult, name: str) -> Table:
    model = fiber.definitions[name]
    try:
        landmarks = model.prior_landmarks(fiber.trace)
        priors = model.priors(landmarks) | model.limits(landmarks)
    except InputError:  # the fits failed for the same cause, and say so
        priors = model.chosen
    return _table([{"Parameter": n, "Prior": describe_prior(model, n, priors[n])} for n in priors])


def _shown_estimates(fiber: FiberResult, fit: Fit) -> dict[str, Estimate]:
    """The main ones first."""
    names = dict.fromkeys([*main_parameters(fiber, fit), *fit.estimates])
    return {name: shown(fiber, fit.estimates[name]) for name in names}


def _table(rows: list[dict[str, str]]) -> Table:
    """From cells by their headings. A column that would be empty is left out."""
    filled = {heading for row in rows for heading in row if row[heading] not in ("", MISSING)}
    headings = [h for h in dict.fromkeys(h for row in rows for h in row) if h in filled]
    return [headings, *([row.get(heading) or MISSING for heading in headings] for row in rows)]
