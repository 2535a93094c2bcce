"""Draws of one frame's loads, given draws of what the frames of its track share. No JAX.

A draw is a normal score from `together`, read off the frame's own quantiles of that load.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kfjax.inference.residuals import Residuals
from kfjax.inference.result import Fit, Sensitivity
from kfjax.models.loads import Parameter
from kfjax.movies.together import DRAWS, FramePosterior, Misfit
from kfjax.movies.weak import levelled_weights, size_priors
from kfjax.results.results import FiberResult
from kfjax.traces.trace import Points

# The correlation of an assumption's score between two frames. A fiber keeps its stiffness and its
# rest shape, and a needle its width. Its tilt and its traced ends may change, and keep half.
_KEPT = dict.fromkeys(("softening", "taper", "rest_curvature", "needle_width"), 1.0)
_PARTLY_KEPT = 0.5
_LEVELS = (np.arange(DRAWS) + 0.5) / DRAWS
_SCORES = ndtri(_LEVELS)


class Part(NamedTuple):
    """One model's posterior of a frame, with evenly spaced quantiles of each load."""

    weight: float
    posterior: FramePosterior | None
    quantiles: dict[str, Points]
    sensitivities: dict[str, Sensitivity]

    @classmethod
    def of(cls, fiber: FiberResult, fit: Fit, loads: dict[str, Parameter]) -> "Part":
        """The quantiles are under priors that reach zero, except where the user chose one."""
        model = fiber.definitions[fit.model]
        free = len(model.layout.free) + 1  # and the chord
        residuals, side = Residuals.stored_in(fit), -1 if fiber.is_mirrored else 1
        draws = {name: own for name in loads if (own := fit.draws(name)) is not None}
        levelled = {
            name: prior
            for name, prior in size_priors(model, fiber.trace).items()
            if name in draws and prior.family == "lognormal" and name not in model.chosen
        }
        weights = levelled_weights(levelled, draws) if levelled else None
        return cls(
            weight=fiber.answer.weights[fit.model],
            posterior=FramePosterior.of(residuals, free, side) if residuals else None,
            quantiles={
                name: np.quantile(own, _LEVELS, weights=weights, method="inverted_cdf")
                for name, own in draws.items()
            },
            sensitivities=fit.sensitivities,
        )


def joint_draws(
    parts: list[Part],
    loads: dict[str, Parameter],
    is_mirrored: bool,
    misfit: Misfit | None,
    kept: dict[str, Points],
    rng: np.random.Generator,
) -> tuple[dict[str, Points], dict[str, Points]]:
    """Of each load, from the shape alone and with the assumptions, whose lasting scores are `kept`.

    A posterior that was stored without residuals is independent of the other frames.
    """
    scores = {}
    for assumption, lasting in kept.items():
        share = _KEPT.get(assumption, _PARTLY_KEPT)
        scores[assumption] = share**0.5 * lasting + (1 - share) ** 0.5 * rng.standard_normal(DRAWS)
    if is_mirrored and "rest_curvature" in scores:  # it is stated toward the bulge
        scores["rest_curvature"] *= -1
    joint = [misfit.scores(p.posterior, rng) if misfit and p.posterior else {} for p in parts]
    draws, totals = {}, {}
    for name, load in loads.items():
        weights, values, shifted = [], [], []
        for part, own in zip(parts, joint, strict=True):
            if name not in part.quantiles:
                continue
            at = own[name] if name in own else rng.permutation(_SCORES)
            weights.append(part.weight)
            values.append(_at_scores(at, part.quantiles[name], load.positive))
            if found := part.sensitivities.get(name):
                scatter = rng.normal(0.0, found.posterior.scatter, DRAWS)
                shifted.append(found.moved(values[-1], found.posterior.at(scores) + scatter))
        if not values:
            continue
        models = rng.choice(len(values), DRAWS, p=np.divide(weights, sum(weights)))
        sign = -1 if is_mirrored and load.odd else 1
        draws[name] = sign * np.choose(models, values)
        if len(shifted) == len(values):
            totals[name] = sign * np.choose(models, shifted)
    return draws, totals


def _at_scores(scores: Points, quantiles: Points, is_size: bool) -> Points:
    """A load at its normal scores. Past the last draws its tail goes on as a (log)normal's."""
    is_log = is_size and quantiles[0] > 0
    table = np.log(quantiles) if is_log else quantiles
    beyond = scores - np.clip(scores, _SCORES[0], _SCORES[-1])
    values = np.interp(scores, _SCORES, table) + beyond * table.std()
    return np.exp(values) if is_log else values
