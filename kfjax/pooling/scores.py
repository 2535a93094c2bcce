"""A stored posterior with its exact prior divided out, ready for a population's in its place.

A free parameter θ is measured by its normal score z = Φ⁻¹(F₀(θ)) under the model's default prior
p₀, so that one family of populations serves every range and unit, whatever priors the user chose.
A population that is normal in z gives a draw from a fit with the prior p the importance weight

    w = N(z | mean, variance) · b,    b ∝ p₀(θ) / (φ(z) p(θ)).
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from kfjax.inference.result import Fit
from kfjax.inference.sensitivity import Draws
from kfjax.models.landmarks import Landmarks
from kfjax.models.model import Model
from kfjax.models.priors import Prior
from kfjax.pooling.window import uncut
from kfjax.traces.trace import Points

GROUPS = ("posterior", "free_numbers", "prior", "unconstrained_prior")

_SCORES = np.linspace(-6.0, 6.0, 2401)
# The continuation's own prior is flat. This is about what the default prior of F_c makes of it.
CONTINUATION = Prior(family="lognormal", center=0.1, scale=1.3)
_RIDGE, _PROBIT_STEPS = 0.25, 8


class NormalScores(NamedTuple):
    """One model's draws for one fiber.

    Attributes:
        scores: Of each free parameter that the population describes.
        log_base: ln b, scaled so that Σ w over the allowed share is the model's likelihood.
        intercept, slopes: The constraints allow a share `ndtr(intercept + slopes · scores)`.
        values, prior_values: The reported parameters, under the posterior and under the prior.
        efficiency: Independent draws over all draws.
    """

    scores: Draws
    log_base: Points
    intercept: float
    slopes: dict[str, float]
    values: Draws
    prior_values: Draws
    efficiency: float

    @classmethod
    def of(
        cls, fit: Fit, stored: Mapping[str, Draws], model: Model, marks: Landmarks, weight: float
    ) -> "NormalScores":
        """`stored` holds the `GROUPS`, and `weight` is the model's share of the fiber's answer."""
        draws, unconstrained = stored["free_numbers"] | stored["posterior"], stored[GROUPS[-1]]
        continued = model.layout.continued
        defaults = replace(model, chosen={}).priors(marks) | dict.fromkeys(continued, CONTINUATION)
        priors, windows = model.priors(marks), model.layout.window_shares
        # A place in a window means another place on each trace, so it has no population.
        defaults = {n: _within(defaults[n], own) for n, own in priors.items() if n not in windows}
        scales = {name: default.quantile(ndtr(_SCORES)) for name, default in defaults.items()}
        scores = {
            n: _off_the_bounds(np.interp(draws[n], own, _SCORES)) for n, own in scales.items()
        }
        prior_scores = [np.interp(unconstrained[n], own, _SCORES) for n, own in scales.items()]
        for window in windows:
            draws, scores = _uncut_values(draws, window, model), uncut(scores, draws[window])
            draws |= {name: np.interp(scores[name], _SCORES, own) for name, own in scales.items()}

        count = len(draws["F_x"])
        log_base = np.full(count, np.log(weight / count) + fit.diagnostics["log_prior_mass"])
        for name, default in defaults.items():
            log_base += _log_density(default, draws[name]) - _log_density(priors[name], draws[name])
            log_base += 0.5 * scores[name] ** 2  # the populations leave out log(2π) too
        for name, limit in model.limits(marks).items():
            if name in draws:
                log_base -= _log_density(limit, draws[name])
        log_base -= sum(np.log(draws[size]) for size in continued.values())
        intercept, *slopes = _probit(prior_scores, unconstrained["allowed"])
        efficiency = np.nan_to_num(fit.diagnostics["ess_bulk_min"] / count).clip(1 / count, 1.0)
        return cls(
            scores=scores,
            log_base=log_base,
            intercept=intercept,
            slopes=dict(zip(scores, slopes, strict=True)),
            values={name: draws[name] for name in stored["posterior"]},
            prior_values=stored["prior"],
            efficiency=float(efficiency),
        )


class Member(NamedTuple):
    """A fiber in a pool: its cell, its group, and the draws of each of its models."""

    cell: str
    group: str
    models: list[NormalScores]


def _uncut_values(draws: Draws, window: str, model: Model) -> Draws:
    """Positive parameters move in their logarithm."""
    sizes = [
        n for n, own in model.parameters.items() if own.positive and np.min(draws.get(n, 0)) > 0
    ]
    moved = uncut(draws | {name: np.log(draws[name]) for name in sizes}, draws[window])
    return moved | {name: np.exp(moved[name]) for name in sizes}


def _off_the_bounds(scores: Points) -> Points:
    """Storing may round a draw onto its prior's bound, whose score would give it a vast weight."""
    inside = scores[np.abs(scores) < _SCORES[-1]]
    return scores.clip(inside.min(), inside.max()) if len(inside) else scores


def _within(default: Prior, fitted: Prior) -> Prior:
    """The default on the range that the fit had, or the fit's prior if it has no weight there."""
    cut = default.model_copy(update=dict(zip(("lower", "upper"), fitted.bounds, strict=True)))
    return cut if cut.bounds == fitted.bounds and cut.mass() > 1e-6 else fitted


def _log_density(prior: Prior, values: Points) -> Points:
    return prior.log_density(np.clip(values, *prior.bounds))


def _probit(columns: list[Points], shares: Points) -> list[float]:
    """Probit regression by Fisher scoring. A ridge keeps it finite where all is allowed."""
    design = np.column_stack([np.ones(len(shares)), *columns])
    found = np.zeros(design.shape[1])
    for _ in range(_PROBIT_STEPS):
        linear = (design @ found).clip(-5.0, 5.0)
        expected, slope = ndtr(linear), np.exp(-0.5 * linear**2) / np.sqrt(2.0 * np.pi)
        gain = slope / (expected * (1.0 - expected))
        information = (design.T * gain * slope) @ design + _RIDGE * np.eye(len(found))
        score = design.T @ (gain * (shares - expected)) - _RIDGE * found
        found += np.linalg.solve(information, score)
    return found.tolist()
