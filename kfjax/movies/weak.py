"""Forces near zero, with which every pull starts and ends. No JAX.

One frame's prior on a force is lognormal, as suits a fiber that is known to be pulled. It has no
weight near zero, so it holds a weak force up, and with it every ratio to that force.
"""

from collections.abc import Mapping

import numpy as np

from kfjax.models.model import Model
from kfjax.models.priors import Prior
from kfjax.traces.trace import Points, Trace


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
