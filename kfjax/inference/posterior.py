"""The posterior density of one fiber, for the samplers and as a NumPyro model.

    p(θ | trace) ∝ prior(θ) · allowed(fiber(θ)) · likelihood(trace | fiber(θ))

θ holds the free parameters and the chord's ratio, and fiber(θ) is their equilibrium.
"""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax.inference.likelihood import Measurements
from kfjax.inference.settings import FitSettings, StatedSettings
from kfjax.inference.stated import check_values
from kfjax.models.constraints import log_allowed
from kfjax.models.fiber import Equilibrium
from kfjax.models.filament import Filament
from kfjax.models.guess import solve_fiber, warm_start_size
from kfjax.models.model import Inputs, Layout, Model
from kfjax.models.priors import Prior, PriorArrays
from kfjax.runtime.xla import with_sequential_vmap
from kfjax.samplers.density import Density, Evaluation
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

# The true chord over the traced one. The two ends decide it; this prior only has to be wide.
CHORD_RATIO = Prior(family="lognormal", center=1.0, scale=0.05, lower=0.5, upper=2.0)

log = logging.getLogger("kfjax")


class Observed(NamedTuple):
    """A fiber's data. `priors` are those of the free parameters and then of the chord's ratio."""

    inputs: Inputs
    priors: PriorArrays
    measurements: Measurements


class Draw(NamedTuple):
    """What a point of the posterior stands for, or many along a first axis.

    Attributes:
        log_allowed: The part of the log density that is due to constraints and priors on results.
        residuals: As `Measurements.residuals` gives them.
    """

    log_allowed: Float[np.ndarray, "*draw"]
    residuals: Float[np.ndarray, "*draw residual"]
    fiber: Equilibrium


@dataclass(frozen=True)
class LogPosterior:
    """The density's function. Its coordinates are those of `PriorArrays.unconstrained`."""

    layout: Layout

    def __call__(self, observed: Observed, coordinates: Array, warm_start: Array) -> Evaluation:
        theta, log_jacobian = observed.priors.unconstrained(coordinates)
        found = self.without_priors(observed, theta, warm_start)
        joint = found.log_density + jnp.sum(observed.priors.log_density(theta) + log_jacobian)
        joint = jnp.where(jnp.isnan(joint), -jnp.inf, joint)
        return found._replace(log_density=joint)  # type: ignore[arg-type]

    def without_priors(self, observed: Observed, theta: Array, warm_start: ArrayLike) -> Evaluation:
        layout, (inputs, _, measurements) = self.layout, observed
        chord = theta[-1] * inputs.landmarks.chord
        fiber, warm_start = solve_fiber(layout, inputs, chord, theta[:-1], warm_start)
        allowed = log_allowed(layout, inputs, fiber.values, fiber.all_margins)
        allowed = jnp.where(fiber.valid, allowed, -jnp.inf)
        residuals = measurements.residuals(fiber.curve)
        likelihood = jnp.where(fiber.valid, measurements.log_likelihood(residuals), 0.0)
        draw = Draw(allowed, residuals, fiber)  # type: ignore[arg-type]
        return Evaluation(allowed + likelihood, likelihood, warm_start, draw)  # type: ignore[arg-type]


class Posterior(NamedTuple):
    """A model's posterior for one trace.

    Attributes:
        priors: Of each coordinate, in their order.
        limits: Priors on results of the equilibrium.
    """

    model: Model
    priors: dict[str, Prior]
    limits: dict[str, Prior]
    observed: Observed

    @classmethod
    def of(cls, trace: Trace, model: Model, settings: FitSettings) -> "Posterior":
        outline = Outline.of(trace)
        landmarks = model.landmarks(trace, outline)
        unit = float(landmarks.unit) if model.layout.conventions.scales_with_chord else None
        measurements = Measurements.of(trace, outline, settings.noise, unit)
        priors = model.priors(landmarks) | {"chord_ratio": CHORD_RATIO}
        observed = Observed(model.inputs(landmarks), PriorArrays.of(priors.values()), measurements)
        return cls(model, priors, model.limits(landmarks), observed)

    @property
    def density(self) -> Density:
        return Density(LogPosterior(self.model.layout), self.observed)

    def coordinates_of(self, theta: Points) -> Points:
        return self.observed.priors.coordinates_of(theta)

    def parameters_at(self, coordinates: Points) -> Points:
        return self.observed.priors.unconstrained(coordinates)[0]

    def prior_coordinates(self, rng: np.random.Generator, count: int) -> Points:
        """Drawn from the priors, before any constraint."""
        columns = [prior.quantile(rng.random(count)) for prior in self.priors.values()]
        return self.coordinates_of(np.column_stack(columns))

    def at(self, coordinates: Points) -> Evaluation:
        """The density at each row, with no warm start."""
        cold = np.zeros((len(coordinates), warm_start_size(self.model.layout)))
        return self.density.at(coordinates, cold)

    def numpyro_model(self) -> Callable[[], None]:
        import numpyro  # slow to import, and a fit from stored programs needs none

        from kfjax.models.distributions import Bounded

        @with_sequential_vmap
        def sites(theta: Array) -> tuple:
            found = LogPosterior(self.model.layout).without_priors(self.observed, theta, 0.0)
            return found.details.fiber.values, found.details.log_allowed, found.log_likelihood

        def fiber_posterior() -> None:
            theta = [numpyro.sample(name, Bounded(prior)) for name, prior in self.priors.items()]
            values, log_allowed, log_likelihood = sites(jnp.stack(theta))
            for name in (name for name in self.model.layout.parameters if name not in self.priors):
                numpyro.deterministic(name, values[name])
            numpyro.factor("constraints", log_allowed)
            numpyro.factor("trace", log_likelihood)

        return fiber_posterior


def numpyro_model(
    trace: Trace, model: str | Filament, config: Mapping[str, Any] | None = None
) -> Callable[[], None]:
    """The posterior of one trace as a NumPyro model without arguments, for your own inference.

    Run it inside `with jax.enable_x64(True):`, and start it from `init_to_median`. Each parameter
    but `T_p`, `T_k`, `F_kx` and `F_ky` is a site. `config` may hold `filaments`, `fix`,
    `priors`, `noise`, `EI`, `EI_profile` and `rest_curvature`, as in a config file.
    """
    content = dict(config or {})
    if isinstance(model, Filament):
        content["filaments"], model = {model.name: model}, model.name
    stated = StatedSettings.model_validate(content)
    for warning in check_values(stated, model, trace):
        log.warning(warning)
    settings = stated.fit_settings()
    return Posterior.of(trace, settings.model_named(model), settings).numpyro_model()
