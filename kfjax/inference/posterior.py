"""The posterior density of one fiber, for the samplers and as a NumPyro model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from kfjax.inference.likelihood import Measurements
from kfjax.inference.settings import FitSettings
from kfjax.models.constraints import log_allowed
from kfjax.models.fiber import Fiber
from kfjax.models.filament import Filament
from kfjax.models.guess import solve_fiber
from kfjax.models.model import Inputs, Layout, Model
from kfjax.models.priors import Prior, PriorArrays
from kfjax.runtime.xla import with_sequential_vmap
from kfjax.samplers.density import Density, Evaluation
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

# The true chord over the traced one. The two ends decide it; this prior only has to be wide.
CHORD_RATIO = Prior(family="lognormal", center=1.0, scale=0.05, lower=0.5, upper=2.0)


class Observed(NamedTuple):
    """A fiber's data. `priors` are those of the free numbers and then of the chord's ratio."""

    inputs: Inputs
    priors: PriorArrays
    measurements: Measurements


class Draw(NamedTuple):
    """What a point of the posterior stands for, or many along a first axis.

    Attributes:
        log_allowed: The part of the log density that is due to constraints and priors on results.
        residuals: As `Measurements.residuals` gives them.
    """

    log_allowed: Any
    residuals: Any
    fiber: Fiber


@dataclass(frozen=True)
class LogPosterior:
    """The density's function. Its coordinates are those of `PriorArrays.unconstrained`."""

    layout: Layout

    def __call__(self, observed: Observed, coordinates: Array, warm_start: Array) -> Evaluation:
        numbers, stretch = observed.priors.unconstrained(coordinates)
        found = self.given(observed, numbers, warm_start)
        joint = found.log_density + jnp.sum(observed.priors.log_density(numbers) + stretch)
        return found._replace(log_density=jnp.where(jnp.isnan(joint), -jnp.inf, joint))

    def given(self, observed: Observed, numbers: Array, warm_start: ArrayLike = 0.0) -> Evaluation:
        """At the numbers themselves, and without their own priors."""
        layout, (inputs, _, measurements) = self.layout, observed
        chord = numbers[-1] * inputs.landmarks.chord
        fiber, warm_start = solve_fiber(layout, inputs, chord, numbers[:-1], warm_start)
        allowed = log_allowed(layout, inputs, fiber.values, fiber.all_margins)
        allowed = jnp.where(fiber.valid, allowed, -jnp.inf)
        residuals = measurements.residuals(fiber.curve)
        likelihood = jnp.where(fiber.valid, measurements.log_likelihood(residuals), 0.0)
        draw = Draw(allowed, residuals, fiber)
        return Evaluation(allowed + likelihood, likelihood, warm_start, draw)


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
        unit = None if model.layout.is_preset else float(landmarks.unit)
        measurements = Measurements.of(trace, outline, settings.noise, unit)
        priors = model.priors(landmarks) | {"chord_ratio": CHORD_RATIO}
        observed = Observed(model.inputs(landmarks), PriorArrays.of(priors.values()), measurements)
        return cls(model, priors, model.limits(landmarks), observed)

    @property
    def density(self) -> Density:
        return Density(LogPosterior(self.model.layout), self.observed)

    def coordinates_of(self, numbers: Points) -> Points:
        return self.observed.priors.coordinates_of(numbers)

    def numbers_at(self, coordinates: Points) -> Points:
        return self.observed.priors.unconstrained(coordinates)[0]

    def prior_coordinates(self, rng: np.random.Generator, count: int) -> Points:
        """Drawn from the priors, before any constraint."""
        columns = [prior.quantile(rng.random(count)) for prior in self.priors.values()]
        return self.coordinates_of(np.column_stack(columns))


def numpyro_model(
    trace: Trace, model: str | Filament, config: Mapping[str, Any] | None = None
) -> Callable[[], None]:
    """The posterior of one trace as a NumPyro model without arguments, for your own inference.

    Run it inside `with jax.enable_x64(True):`, and start it from `init_to_median`. Each reported
    parameter is a sample site or a deterministic site. `config` may hold `filaments`, `fix`,
    `priors` and `noise`, as in a config file.
    """
    import numpyro  # slow to import, and a fit from stored programs needs none

    from kfjax.models.distributions import Bounded

    content = dict(config or {})
    if isinstance(model, Filament):
        content["filaments"], model = {model.name: model}, model.name
    settings = FitSettings.model_validate(content)
    chosen, priors, _, observed = Posterior.of(trace, settings.model_named(model), settings)

    @with_sequential_vmap
    def sites(numbers: Array) -> tuple[dict[str, Array], Array, Array]:
        found = LogPosterior(chosen.layout).given(observed, numbers)
        return found.details.fiber.values, found.details.log_allowed, found.log_likelihood

    def fiber_posterior() -> None:
        numbers = [numpyro.sample(name, Bounded(prior)) for name, prior in priors.items()]
        values, log_allowed, log_likelihood = sites(jnp.stack(numbers))
        for name in (name for name in chosen.parameters if name not in priors):
            numpyro.deterministic(name, values[name])
        numpyro.factor("constraints", log_allowed)
        numpyro.factor("trace", log_likelihood)

    return fiber_posterior
