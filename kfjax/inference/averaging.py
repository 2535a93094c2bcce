"""One fiber's models: their verdicts, their ranking by evidence, and their average. No JAX."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from kfjax.inference.result import (
    EVEN_LEVELS,
    INTERVAL,
    POOR_FIT_P_VALUE,
    PREFERENCE,
    Estimate,
    Fit,
    Sensitivity,
    Shift,
    WhatIf,
)
from kfjax.traces.trace import Points

Verdict = Literal["excluded", "ok", "unreliable", "check the trace", "model does not fit", "failed"]
VERDICTS: tuple[Verdict, ...] = get_args(Verdict)  # the gravest last

_DECISIVE = 3.0  # a difference of log evidence: odds of 20 to 1
_LEAST_WEIGHT = 0.01
_HARMLESS_WEIGHT = 0.05  # an unreliable run with less cannot move a 90% interval far


class Ranking(NamedTuple):
    """One model's standing. `difference` is its log evidence less the best model's."""

    model: str
    log_evidence: float
    difference: float
    error: float
    probability: float
    verdict: str


def compare_models(fits: list[Fit]) -> list[Ranking]:
    """Rank the posteriors among one fiber's fits, best first, taking them as equally likely.

    `error` is the Monte Carlo error of `difference`. The fits must share their noise settings.
    """
    scored = [fit for fit in fits if np.isfinite(fit.diagnostics.get("log_evidence", np.nan))]
    scored.sort(key=lambda fit: -fit.diagnostics["log_evidence"])
    if not scored:
        return []
    evidence = np.array([fit.diagnostics["log_evidence"] for fit in scored])
    errors = np.array([fit.diagnostics["log_evidence_error"] for fit in scored])
    differences = evidence - evidence[0]
    errors = np.append(0.0, np.hypot(errors[1:], errors[0]))
    ruled_out = differences + 2.0 * errors < -_DECISIVE
    verdicts = ["clearly worse" if out else "cannot be told from the best" for out in ruled_out]
    verdicts[0] = "clearly best" if ruled_out[1:].all() else "best, but not clearly"
    if len(scored) == 1:
        verdicts[0] = "the only model fitted"
    probabilities = np.exp(differences) / np.exp(differences).sum()
    return [
        Ranking(
            model=fit.model,
            log_evidence=float(evidence[rank]),
            difference=float(differences[rank]),
            error=float(errors[rank]),
            probability=float(probabilities[rank]),
            verdict=verdicts[rank] if fit.status == "ok" else f"{verdicts[rank]} (unreliable run)",
        )
        for rank, fit in enumerate(scored)
    ]


def verdict_of(fit: Fit, fits: list[Fit]) -> Verdict:
    """Whether a fit's numbers can be used. `fits` are all of its fiber's.

    A model's posterior tests it for all its methods. A best fit alone has a rougher test.
    """
    if fit.status == "failed":
        return "failed"
    own = [other.diagnostics for other in fits if other.model == fit.model]
    tested = [found["fit_p_value"] for found in own if "fit_p_value" in found]
    p_values = tested or [fit.diagnostics.get("clicks_p_value", 1.0)]
    return "model does not fit" if min(p_values) < POOR_FIT_P_VALUE else fit.status


class Answer(NamedTuple):
    """What one fiber's models say together.

    Attributes:
        fits: The fits that it rests on, the weightiest first: posteriors, or else one best fit.
        weights: By model; they sum to 1.
        estimates: Each parameter whose models carry most of the weight, averaged over those.
        models: For each of these parameters, those models.
        reason: Why it is not `ok`, where the cause lies outside the fits that it rests on.
        totals: As `estimates`, allowing for the assumptions. Empty unless all its fits have them.
    """

    verdict: Verdict
    fits: list[Fit]
    weights: dict[str, float]
    estimates: dict[str, Estimate]
    models: dict[str, list[str]]
    reason: str = ""
    totals: dict[str, Estimate] = {}  # noqa: RUF012 (a named tuple's default, never changed)

    @property
    def quoted(self) -> dict[str, Estimate]:
        """What a reader is told first: the totals, where there are any."""
        return self.totals or self.estimates

    def draws(self, name: str) -> Points | None:
        """Evenly spaced quantiles of a parameter's averaged posterior, to stand in for draws."""
        return _quantiles(self._having(name), self.weights, name, EVEN_LEVELS, Fit.draws)

    def total_draws(self, name: str) -> Points | None:
        """The same for its total."""
        having = self._having(name) if self.totals else []
        return _quantiles(having, self.weights, name, EVEN_LEVELS, Fit.total_draws)

    def sensitivity(self, name: str) -> Sensitivity | None:
        """Averaged over its models, or None unless each that varies the parameter has one."""
        fits = [fit for fit in self._having(name) if fit.estimates[name].decided_by != "fixed"]
        if not fits or any(name not in fit.sensitivities for fit in fits):
            return None
        found, shares = [fit.sensitivities[name] for fit in fits], self._shares(fits)
        return Sensitivity(
            is_log=found[0].is_log,
            data=_mean_shift([own.data for own in found], shares),
            posterior=_mean_shift([own.posterior for own in found], shares),
        )

    @property
    def what_ifs(self) -> list[WhatIf]:
        """Each median moves by the mean of its models' moves."""
        cases = [{own[:2]: own.medians for own in fit.what_ifs} for fit in self.fits]
        keys = dict.fromkeys(key for own in cases for key in own) if self.totals else {}
        medians: dict[tuple, dict[str, float]] = {key: {} for key in keys}
        for name, usual in self.estimates.items():
            if (sensitivity := self.sensitivity(name)) is None:
                continue
            scale = np.log if sensitivity.is_log else np.asarray
            having = [
                pair for pair in zip(self.fits, cases, strict=True) if name in pair[0].estimates
            ]
            shares = self._shares([fit for fit, _ in having])
            before = np.array([fit.estimates[name].estimate for fit, _ in having])
            for key in keys:  # a model that lacks an assumption is not moved by it
                after = np.array(
                    [own.get(key, {}).get(name, before[i]) for i, (_, own) in enumerate(having)]
                )
                is_moved = after != before
                move = shares[is_moved] @ (scale(after[is_moved]) - scale(before[is_moved]))
                medians[key][name] = float(sensitivity.moved(usual.estimate, move))
        return [WhatIf(assumption, size, own) for (assumption, size), own in medians.items()]

    def _having(self, name: str) -> list[Fit]:
        return [fit for fit in self.fits if name in fit.estimates]

    def _shares(self, fits: list[Fit]) -> Points:
        weights = np.array([self.weights[fit.model] for fit in fits])
        return weights / weights.sum()


def answer_of(fits: list[Fit], fault: str = "") -> Answer:
    """Average the posteriors by their evidence. A rejected model counts only if all are.

    A posterior that failed, or any other `fault`, bars the verdict `ok`: no best fit stands in for
    a posterior, and no model for one that might have outweighed it.
    """
    sampled = [fit for fit in fits if fit.method == "nuts"]
    lost = [fit for fit in sampled if fit.status == "failed"]
    faults = [fault, *(f"The posterior of {fit.model} failed. {fit.message}" for fit in lost)]
    reason = " ".join(filter(None, faults))
    finished = [fit for fit in fits if fit.status != "failed"]
    if not finished or (lost and len(lost) == len(sampled)):
        return Answer("failed", fits=[], weights={}, estimates={}, models={}, reason=reason)
    method = min((fit.method for fit in finished), key=PREFERENCE.index)
    leading = [fit for fit in finished if fit.method == method]
    fitting = [fit for fit in leading if verdict_of(fit, fits) != "model does not fit"]
    weights = _weights(fitting or leading)
    used = [fit for model in weights for fit in leading if fit.model == model]
    doubtful = sum(weights[fit.model] for fit in used if fit.status != "ok")
    verdict: Verdict = "unreliable" if reason or doubtful > _HARMLESS_WEIGHT else "ok"
    if not fitting:
        verdict = "model does not fit"
    estimates, totals, models = {}, {}, {}
    has_totals = all(fit.total_quantiles for fit in used)
    for name in dict.fromkeys(name for fit in used for name in fit.estimates):
        having = [fit for fit in used if name in fit.estimates]
        if sum(weights[fit.model] for fit in having) > 0.5:
            estimates[name] = _averaged(having, weights, name, is_total=False)
            if has_totals:
                totals[name] = _averaged(having, weights, name, is_total=True)
            models[name] = [fit.model for fit in having]
    return Answer(verdict, used, weights, estimates, models, reason, totals)


def _weights(fits: list[Fit]) -> dict[str, float]:
    """The greatest first. Best fits have no evidence, so the closest one takes it all."""
    shares = {row.model: row.probability for row in compare_models(fits)}
    kept = {model: share for model, share in shares.items() if share >= _LEAST_WEIGHT}
    kept = kept or {min(fits, key=lambda fit: fit.rmse_um).model: 1.0}
    return {model: share / sum(kept.values()) for model, share in kept.items()}


def _quantiles(
    fits: list[Fit],
    weights: dict[str, float],
    name: str,
    levels: Any,
    draws_of: Callable[[Fit, str], Points | None],
) -> Points | None:
    parts = [(own, weights[fit.model]) for fit in fits if (own := draws_of(fit, name)) is not None]
    if not parts:
        return None
    shares = np.concatenate([np.full(len(draws), weight / len(draws)) for draws, weight in parts])
    values = np.concatenate([draws for draws, _ in parts])
    return np.quantile(values, levels, weights=shares, method="inverted_cdf")


def _averaged(fits: list[Fit], weights: dict[str, float], name: str, is_total: bool) -> Estimate:
    """It is decided by what decided it in the weightiest model that did not fix it."""
    free = [fit.estimates[name] for fit in fits if fit.estimates[name].decided_by != "fixed"]
    found, draws_of = None, Fit.total_draws if is_total else Fit.draws
    if free and len(fits) > 1:
        found = _quantiles(fits, weights, name, (0.5, *INTERVAL), draws_of)
    if found is None or found[1] == found[2]:
        return (fits[0].totals if is_total else fits[0].estimates)[name]
    median, lower, upper = found.tolist()
    return free[0]._replace(estimate=median, lower=lower, upper=upper)


def _mean_shift(shifts: list[Shift], shares: Points) -> Shift:
    """How far the models' means differ adds to the scatter."""
    means, scatters = np.array([(own.mean, own.scatter) for own in shifts]).T
    names = dict.fromkeys(name for own in shifts for name in own.slopes)
    return Shift(
        mean=float(shares @ means),
        slopes={n: float(shares @ [own.slopes.get(n, 0.0) for own in shifts]) for n in names},
        scatter=float(np.sqrt(shares @ (scatters**2 + (means - shares @ means) ** 2))),
    )
