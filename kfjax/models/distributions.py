"""Priors as NumPyro distributions."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpyro import distributions

from kfjax.models.priors import Prior


def uncut(prior: Prior) -> distributions.Distribution:
    """The prior's family, without its bounds."""
    match prior.family:
        case "normal":
            return distributions.Normal(prior.center, prior.scale, validate_args=False)
        case "lognormal":
            return distributions.LogNormal(np.log(prior.center), prior.scale, validate_args=False)
        case "exponential":
            return distributions.Exponential(prior.scale**-1, validate_args=False)  # type: ignore[operator]
        case "loguniform":
            return distributions.LogUniform(*prior.bounds, validate_args=False)
    return distributions.Uniform(*prior.bounds, validate_args=False)


class Bounded(distributions.Distribution):
    """A prior with finite bounds. NumPyro's own truncation takes only symmetric families."""

    pytree_aux_fields = ("prior",)

    def __init__(self, prior: Prior) -> None:
        self.prior = prior
        super().__init__(validate_args=False)

    @property
    def support(self) -> distributions.constraints.Constraint:  # type: ignore[override]
        return distributions.constraints.interval(*self.prior.bounds)

    def log_prob(self, value: Array) -> Array:  # type: ignore[override]
        return uncut(self.prior).log_prob(value) - np.log(self.prior.mass())

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        family = uncut(self.prior)
        below, within = family.cdf(jnp.asarray(self.prior.bounds))
        return family.icdf(jax.random.uniform(key, sample_shape, minval=below, maxval=within))
