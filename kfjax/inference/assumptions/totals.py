"""The total interval of a posterior, its sensitivities, and its answer under each assumption.

A shape says little about the assumptions. So they are drawn from their priors, one set
for each of some posterior draws, and carried to the loads and weighted by `Matcher`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtri

from kfjax.inference.assumptions.altered import PROFILE_TERMS, Alteration
from kfjax.inference.assumptions.matching import Matcher, Metric, joined, precompile_matching
from kfjax.inference.assumptions.priors import ASSUMPTIONS, AssumptionSettings, main_priors
from kfjax.inference.posterior import Draw, Posterior
from kfjax.inference.result import TOTAL_LEVELS, Fit, Sensitivity, Shift, WhatIf
from kfjax.inference.sensitivity import Draws
from kfjax.models.spindle_loads import Needle
from kfjax.runtime.programs import take
from kfjax.samplers.importance import normalised
from kfjax.traces.trace import Points, Trace

PRIOR_FACTOR = 4.0
_DRAWS, _SHARP_DRAWS, _WHAT_IF_DRAWS = 640, 96, 9
_FEWEST_EFFECTIVE = 10  # draws that a reweighted median needs
_HEAVIEST = 20.0  # times the median weight, so that no one draw decides an end of the interval
_ALL_SOLVED, _TOO_FEW_SOLVED = 0.95, 0.5
_PRIMES = np.array([2, 3, 5, 7, 11, 13, 17, 19])


def with_totals(
    fit: Fit,
    trace: Trace,
    posterior: Posterior,
    draws: Draw,
    settings: AssumptionSettings,
    rng: np.random.Generator,
) -> Fit:
    """A posterior's fit with all that allows for the assumptions, if any of them is on."""
    model = posterior.model
    values = model.reported(draws.fiber.values)
    free = [name for name, own in fit.estimates.items() if own.decided_by != "fixed"]
    reaches = _reaches(trace, posterior, settings)
    if not reaches or not free:  # the diagnostic tells this from a fit of an earlier release
        return replace(fit, diagnostics=fit.diagnostics | {"total_solved": np.nan})
    is_log = {n: model.parameters[n].positive and values[n].min() > 0 for n in free}
    # The draws are spread evenly over the main load, and the scores over their own ranges.
    main = next((name for name in ("F_ext", "M_p") if name in free), free[0])
    draws = take(draws, np.argsort(values[main])[_evenly(len(values[main]), _DRAWS)])
    matcher = Matcher(posterior, draws, Metric.of_trace(posterior, draws, rng))
    scores, moves, log_weights = _moves_at_random(matcher, reaches, is_log, rng)
    few = take(draws, _evenly(_DRAWS, _SHARP_DRAWS))
    sharp = Matcher(posterior, few, Metric.sharp(posterior, few))
    sharp_scores, sharp_moves, _ = _moves_at_random(sharp, reaches, is_log, rng)

    is_solved = np.isfinite(moves[main])
    fit = replace(fit, diagnostics=fit.diagnostics | {"total_solved": float(is_solved.mean())})
    if min(is_solved.mean(), np.isfinite(sharp_moves[main]).mean()) < _TOO_FEW_SOLVED:
        return _cautioned(fit, is_solved, "so there is no total interval")
    if is_solved.mean() < _ALL_SOLVED:
        fit = _cautioned(fit, is_solved, "so the total interval may be too narrow")
    chosen = model.reported(draws.fiber.values)
    log_weights = log_weights[is_solved] - np.median(log_weights[is_solved])
    weights = normalised(np.minimum(log_weights, np.log(_HEAVIEST)))
    quantiles, sensitivities = {}, {}
    for name in free:
        # Each draw takes the whole posterior's value at its rank, which removes their own scatter.
        ranks = np.argsort(np.argsort(chosen[name][is_solved]))
        start = np.quantile(values[name], (ranks + 0.5) / len(ranks))
        move = moves[name][is_solved]
        total = start * np.exp(move) if is_log[name] else start + move
        order = np.argsort(total)
        found = np.interp(
            TOTAL_LEVELS, np.cumsum(weights[order]) - 0.5 * weights[order], total[order]
        )
        quantiles[name] = np.array([_short(own) for own in found])
        sensitivities[name] = Sensitivity(
            is_log=bool(is_log[name]),
            data=_regressed(sharp_moves[name], sharp_scores),
            posterior=_regressed(moves[name], scores),
        )
    what_ifs = _each_in_turn(fit, trace, matcher, reaches, is_log)
    what_ifs += _other_priors(posterior, values, free)
    return replace(
        fit,
        reaches=reaches,
        total_quantiles=quantiles,
        sensitivities=sensitivities,
        what_ifs=tuple(what_ifs),
    )


def precompile_totals(trace: Trace, posterior: Posterior, settings: AssumptionSettings) -> None:
    if _reaches(trace, posterior, settings):
        precompile_matching(posterior)


def _reaches(trace: Trace, posterior: Posterior, settings: AssumptionSettings) -> dict[str, float]:
    layout, constants = posterior.model.layout, posterior.observed.inputs.constants
    is_stated = {
        "taper": "stiffness" in constants,
        "rest_curvature": "rest_curvature" in constants,
        "tilt": trace.z_offset_um is not None,
        "needle_width": bool(constants.get("width_ext")),
    }
    return settings.reaches(
        is_k_fiber=not layout.conventions.scales_with_chord,
        has_needle=layout.has(Needle),
        stated={name for name, is_so in is_stated.items() if is_so},
    )


def _cautioned(fit: Fit, is_solved: np.ndarray, consequence: str) -> Fit:
    caution = (
        f"{1 - is_solved.mean():.0%} of the fibers drawn with broken assumptions have no "
        f"equilibrium like this trace, {consequence}. Check the section [assumptions]."
    )
    return replace(fit, message=f"{fit.message} {caution}".strip())


def _short(value: Any) -> float:
    """Five digits are finer than the Monte Carlo error, and more would swell the stored text."""
    return float(f"{value:.5g}")


def _evenly(count: int, wanted: int) -> np.ndarray:
    return ((np.arange(wanted) + 0.5) * count / wanted).astype(int)


def _moves(
    matcher: Matcher, rows: np.ndarray, alteration: Alteration, is_log: dict[str, bool]
) -> tuple[Draws, Points]:
    """How far each parameter or its logarithm moves (NaN with no match), and the log weights."""
    before, after, log_weights = matcher.matched(rows, alteration)
    with np.errstate(all="ignore"):
        moves = {
            name: np.log(after[name] / before[name]) if log else after[name] - before[name]
            for name, log in is_log.items()
        }
    is_found = np.isfinite([log_weights, *moves.values()]).all(axis=0)
    return {name: np.where(is_found, move, np.nan) for name, move in moves.items()}, log_weights


def _moves_at_random(
    matcher: Matcher, reaches: dict[str, float], is_log: dict[str, bool], rng: np.random.Generator
) -> tuple[Draws, Draws, Points]:
    """Scores from a randomly shifted Kronecker sequence, and their moves and log weights."""
    rows = np.arange(len(matcher.metric.chord))
    levels = (np.outer(np.sqrt(_PRIMES), rows) + rng.random((len(_PRIMES), 1))) % 1.0
    scores = dict(zip(reaches, ndtri(levels.clip(1e-3, 1 - 1e-3)), strict=False))
    sizes = {name: ASSUMPTIONS[name].size(reach, scores[name]) for name, reach in reaches.items()}
    return scores, *_moves(matcher, rows, Alteration.of(len(rows), **sizes), is_log)


def _regressed(moves: Points, scores: Draws) -> Shift:
    is_found = np.isfinite(moves)
    design = np.column_stack([np.ones(len(moves)), *scores.values()])[is_found]
    solution = np.linalg.lstsq(design, moves[is_found])[0]
    scatter = np.std(moves[is_found] - design @ solution, ddof=design.shape[1])
    mean, *slopes = map(_short, solution)
    return Shift(mean=mean, slopes=dict(zip(scores, slopes, strict=True)), scatter=_short(scatter))


def _each_in_turn(
    fit: Fit, trace: Trace, matcher: Matcher, reaches: dict[str, float], is_log: dict[str, bool]
) -> list[WhatIf]:
    """The medians with one assumption at an end of its prior, and the others as in the model."""
    cases = [(name, size) for name, own in reaches.items() for size in ASSUMPTIONS[name].tried(own)]
    alterations = [Alteration.of(_WHAT_IF_DRAWS, **{name: size}) for name, size in cases]
    if trace.brightness is not None and "taper" in reaches:
        places = 2.0 * (np.arange(len(trace.brightness)) + 0.5) / len(trace.brightness) - 1.0
        terms = legendre.legfit(places, np.log(trace.from_pole(trace.brightness)), PROFILE_TERMS)
        profile = np.tile(terms[1:], (_WHAT_IF_DRAWS, 1))
        alterations.append(Alteration.of(_WHAT_IF_DRAWS)._replace(profile=profile))
        cases.append(
            ("brightness", float(np.exp(-np.diff(legendre.legval([-0.5, 0.5], terms))[0])))
        )
    rows = np.tile(_evenly(_DRAWS, _WHAT_IF_DRAWS), len(cases))
    moves, _ = _moves(matcher, rows, joined(alterations), is_log)
    what_ifs = []
    for index, (assumption, size) in enumerate(cases):
        medians = {}
        for name, log in is_log.items():
            own = moves[name].reshape(len(cases), -1)[index]
            move = np.nanmedian(own) if np.isfinite(own).mean() > _TOO_FEW_SOLVED else np.nan
            usual = fit.estimates[name].estimate
            medians[name] = _short(usual * np.exp(move) if log else usual + move)
        what_ifs.append(WhatIf(assumption, size, medians))
    return what_ifs


def _other_priors(posterior: Posterior, values: Draws, free: list[str]) -> list[WhatIf]:
    """The medians under priors on the loads that are four times higher and lower, by weights."""
    priors = main_priors(posterior.model.parameters, posterior.priors | posterior.limits)
    what_ifs = []
    for factor in (PRIOR_FACTOR, 1.0 / PRIOR_FACTOR) if priors else ():
        log_ratio = np.zeros(len(values[free[0]]))
        for name, prior in priors.items():
            update = {"center": factor * prior.center}
            if prior.family != "lognormal":
                update["scale"] = factor * (prior.scale or 0.0)
            inside = np.clip(values[name], *prior.bounds)
            log_ratio += prior.model_copy(update=update).log_density(inside)
            log_ratio -= prior.log_density(inside)
        weights = normalised(log_ratio)
        medians = dict.fromkeys(free, np.nan)
        if 1.0 / np.sum(weights**2) >= _FEWEST_EFFECTIVE:
            for name in free:
                median = np.quantile(values[name], 0.5, weights=weights, method="inverted_cdf")
                medians[name] = _short(median)
        what_ifs.append(WhatIf("prior", factor, medians))
    return what_ifs
