"""Forces near zero, with which every pull starts and ends. No JAX.

One frame's prior on a force is lognormal, as suits a fiber that is known to be pulled. It has no
weight near zero, so it holds a weak force up, and with it every ratio to that force.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import ndtri

from kfjax.inference.result import INTERVAL, Estimate
from kfjax.models.model import Model
from kfjax.models.priors import Prior
from kfjax.traces.axes import arc_lengths
from kfjax.traces.trace import Points, Trace

UPPER_BOUND = "upper bound"  # what decides a size that may be zero
_GENTLE_SLACK = 0.12  # the paper's native fibers have up to 0.10
_CLEAR = 2.0  # standard deviations by which a measured size stands off zero


def size_priors(model: Model, trace: Trace) -> dict[str, Prior]:
    """The priors of a model's loads that are sizes."""
    landmarks = model.prior_landmarks(trace)
    return {
        name: prior
        for name, prior in (model.priors(landmarks) | model.limits(landmarks)).items()
        if (own := model.parameters.get(name)) and own.is_load and own.positive
    }


def levelled_weights(priors: Mapping[str, Prior], draws: Mapping[str, Points]) -> Points:
    """Importance weights, for lognormal priors that stay level from their modes down to zero.

    A force that rises from zero passes through all those values at about one pace.
    """
    log_weights = np.zeros(len(next(iter(draws.values()))))
    for name, prior in priors.items():
        assert prior.scale is not None
        mode = prior.center * np.exp(-(prior.scale**2))
        log_weights += 0.5 * (np.log(np.minimum(draws[name] / mode, 1.0)) / prior.scale) ** 2
    weights = np.exp(log_weights - log_weights.max())
    return np.minimum(weights, weights.mean() * np.sqrt(len(weights)))  # no draw may rule alone


def is_gently_bent(curve: Points) -> bool:
    """Whether a fiber could have this much slack with no needle."""
    chord = np.linalg.norm(curve[-1] - curve[0])
    return bool(arc_lengths(curve)[-1] < (1.0 + _GENTLE_SLACK) * chord)


def may_be_zero(size: Estimate, prior: Prior) -> bool:
    """Whether the shape bounds a size from above only.

    No draw lies near zero, so the likelihood is carried there as a normal, N(F; m, σ). In x = ln F
    its log has the slope -F (F - m) / σ² and the curvature -F (2F - m) / σ². Both are the
    posterior's less the prior's, where the posterior is normal in x from its median down.
    """
    if (
        size.decided_by == "lower bound"
        or prior.bounds[0] > 0
        or not 0 < size.lower < size.estimate
    ):
        return False
    spread = np.log(size.lower / size.estimate) / ndtri(INTERVAL[0])
    places = size.estimate * np.exp([-spread, 0.0, spread])
    below, middle, above = prior.log_density(places) + np.log(places)
    slope = (below - above) / (2.0 * spread)
    curvature = (2.0 * middle - below - above - 1.0) / spread**2
    squared = slope - curvature  # (F / σ)²
    return bool(squared <= 0 or (squared + slope) / np.sqrt(squared) < _CLEAR)  # m / σ
