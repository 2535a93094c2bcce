"""The posterior density, as a NumPyro model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike
from numpyro.infer.util import log_density
from scipy.special import logit

from kfjax.inference.noise import Measurements
from kfjax.inference.programs import Over, Task, in_batches
from kfjax.inference.settings import FitSettings
from kfjax.models.catalog import Model, get_model
from kfjax.models.distributions import Bounded, uncut
from kfjax.models.fiber import Fiber, settle
from kfjax.models.landmarks import Landmarks
from kfjax.models.priors import Prior
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

BATCH = 128
# The true chord over the traced one. The two ends decide it; this prior only has to be wide.
_CHORD_RATIO = Prior(family="lognormal", center=1.0, scale=0.05, lower=0.5, upper=2.0)
_WALL_INSET = 2.0  # in units of a margin: the prior has faded to 12% where a constraint breaks


class Observed(NamedTuple):
    landmarks: Landmarks
    measurements: Measurements

    @classmethod
    def of(cls, trace: Trace, model: Model, settings: FitSettings) -> "Observed":
        outline = Outline.of(trace)
        measurements = Measurements.of(trace, outline, settings.noise)
        return cls(Landmarks.of(trace, outline, model), measurements)


class Draw(NamedTuple):
    """One point of the posterior, or many along a first axis.

    Attributes:
        log_density: Of the unconstrained coordinates; minus infinity where there is no fiber.
        log_allowed: The part of it that is due to the constraints and to priors on results.
        log_likelihood: The part of it that is due to the trace.
        squares: The whitened sum of squared residuals, µm².
        pose: The best position (µm) and tilt (rad) of the fiber in the trace's frame.
    """

    log_density: Any
    log_allowed: Any
    log_likelihood: Any
    squares: Any
    pose: Any
    fiber: Fiber


def sampled_priors(model: Model) -> dict[str, Prior]:
    """The prior of each coordinate, in their order."""
    return dict(model.free) | {"chord_ratio": _CHORD_RATIO}


def log_allowed(model: Model, fiber: Fiber) -> Array:
    """The log of the factor by which constraints and priors on results weigh a fiber."""
    weight = jnp.sum(jax.nn.log_sigmoid(fiber.walls - _WALL_INSET))
    for name, prior in model.weighted:
        if prior.family != "uniform":
            lower, upper = prior.bounds
            weight += uncut(prior).log_prob(jnp.clip(fiber.values[name], lower + 1e-9, upper))
    if (
        "drive" in model.free_names
    ):  # the prior on log(drive) is flat, so this makes F_c's a density
        weight += jnp.log(jnp.maximum(fiber.values["F_c"], 1e-9))
    return jnp.where(fiber.valid, weight, -jnp.inf)


def _fiber_model(model: Model, observed: Observed, correction: ArrayLike = 0.0) -> Draw:
    free = {name: numpyro.sample(name, Bounded(p)) for name, p in sampled_priors(model).items()}
    free["L"] = free.pop("chord_ratio") * observed.landmarks.chord
    fiber = settle(model, observed.landmarks, free, correction)
    for name in model.reported:
        if name not in free:
            numpyro.deterministic(name, fiber.values[name])
    allowed = log_allowed(model, fiber)
    numpyro.factor("constraints", allowed)
    squares, pose = observed.measurements.compare(fiber.curve)
    likelihood = jnp.where(fiber.valid, observed.measurements.log_likelihood(squares), 0.0)
    numpyro.factor("trace", likelihood)
    return Draw(None, allowed, likelihood, squares, pose, fiber)


def numpyro_model(
    trace: Trace, model: str, config: Mapping[str, Any] | None = None
) -> Callable[[], None]:
    """The posterior of one trace as a NumPyro model without arguments, for your own inference.

    Run it inside `with jax.enable_x64(True):`, and start it from `init_to_median`. Each reported
    parameter is a sample site or a deterministic site. `config` may hold `fix`, `priors` and
    `noise`, as in a config file.
    """
    settings = FitSettings.model_validate(config or {})
    chosen = get_model(model, settings.fix, settings.priors)
    observed = Observed.of(trace, chosen, settings)

    def fiber_posterior() -> None:
        _fiber_model(chosen, observed)

    return fiber_posterior


def draw_at(model: Model, observed: Observed, coordinates: Array, correction: ArrayLike) -> Draw:
    """Run the model at unconstrained coordinates: the logit of each number's place in its range."""
    priors = sampled_priors(model)
    lower, upper = np.array([prior.bounds for prior in priors.values()]).T
    numbers = lower + (upper - lower) * jax.nn.sigmoid(coordinates)
    stretch = np.log(upper - lower) - jax.nn.softplus(coordinates) - jax.nn.softplus(-coordinates)
    draws = []

    def recorded() -> None:
        draws.append(_fiber_model(model, observed, correction))

    joint, _ = log_density(recorded, (), {}, dict(zip(priors, numbers, strict=True)))
    joint = joint + jnp.sum(stretch)
    return draws[0]._replace(log_density=jnp.where(jnp.isnan(joint), -jnp.inf, joint))


def prior_coordinates(model: Model, rng: np.random.Generator, count: int) -> Points:
    """Unconstrained coordinates drawn from the priors, before any constraint."""
    columns = []
    for prior in sampled_priors(model).values():
        lower, upper = prior.bounds
        columns.append((prior.quantile(rng.random(count)) - lower) / (upper - lower))
    return logit(np.clip(np.column_stack(columns), 1e-12, 1.0 - 1e-12))


def _draws_at(over: Over, model: Model, observed: Observed, items: tuple[Array, Array]) -> Draw:
    return over(lambda item: draw_at(model, observed, *item), items)


def evaluate(
    model: Model, observed: Observed, coordinates: Points, corrections: Points
) -> Task[Draw]:
    """The posterior at many coordinates, each solved from its first guess plus a correction."""
    return in_batches(_draws_at, model, observed, (coordinates, corrections), BATCH)
