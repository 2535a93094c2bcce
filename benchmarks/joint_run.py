"""One Markov chain over a whole group: every fiber's numbers and the population's together.

It solves each fiber's equilibrium at every step and never divides by a prior, so it checks the
reweighting. Stored draws only start the chains and shape the symmetric proposals. Each fiber must
be from a cell of its own.
"""

from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from kfjax.inference.posterior import Posterior
from kfjax.models.constraints import share_allowed
from kfjax.models.guess import warm_start_size
from kfjax.models.priors import Prior
from kfjax.pooling import population
from kfjax.pooling.members import member_of
from kfjax.pooling.scores import CONTINUATION
from kfjax.results.results import FiberResult
from kfjax.samplers.density import BATCH

SWEEPS, _POPULATION_STEPS = 400, 2


class FiberChains:
    """`BATCH` states of one fiber. `log_own` is all of their density but the population's."""

    def __init__(self, fiber: FiberResult, model: str, rng: np.random.Generator) -> None:
        self.posterior = Posterior.of(fiber.trace, fiber.definitions[model], fiber.settings[model])
        (self.scored,) = member_of(replace(fiber, fits=[fiber.fit(model)]), None).models
        tree = fiber.posterior(model)
        stored = {**tree["posterior"].data_vars, **tree["free_numbers"].data_vars}
        numbers = np.column_stack([stored[name].values.ravel() for name in self.posterior.priors])
        self.stored = self.posterior.coordinates_of(numbers.astype(float))
        self.warm = np.zeros((BATCH, warm_start_size(self.posterior.model.layout)))
        self.state = self.at(rng.choice(self.stored, BATCH))

    def at(self, coordinates: np.ndarray) -> dict[str, np.ndarray]:
        found = self.posterior.density.at(coordinates, self.warm)
        numbers, stretch = self.posterior.observed.priors.unconstrained(coordinates)
        with np.errstate(all="ignore"):
            allowed = np.log(share_allowed(found.details.fiber.all_margins))
        log_own, scores = found.log_likelihood + allowed + stretch.sum(axis=1), []
        for (name, prior), values in zip(self.posterior.priors.items(), numbers.T, strict=True):
            if name == "continuation":
                prior = CONTINUATION.model_copy(update={"lower": prior.lower, "upper": prior.upper})
            log_own += prior.log_density(values)
            if name in self.scored.scores:
                scores.append(_score(prior, values))
                log_own += 0.5 * scores[-1] ** 2
        log_own = np.where(np.isfinite(found.log_density), log_own, -np.inf)
        state = {"coordinates": coordinates, "scores": np.transpose(scores), "log_own": log_own}
        return state | {
            n: np.array(found.details.fiber.values[n]) for n in self.posterior.model.parameters
        }

    def step(self, centres: np.ndarray, spreads: np.ndarray, rng: np.random.Generator) -> None:
        one, other = rng.choice(self.stored, (2, BATCH))
        offered = self.at(self.state["coordinates"] + rng.uniform(0.1, 0.7) * (one - other))
        new, old = (
            state["log_own"] - 0.5 * np.sum(((state["scores"] - centres) / spreads) ** 2, axis=1)
            for state in (offered, self.state)
        )
        accepted = new > old - rng.exponential(size=BATCH)
        for name, values in offered.items():
            self.state[name][accepted] = values[accepted]


def _score(prior: Prior, values: np.ndarray) -> np.ndarray:
    """By the closed form of each cumulative distribution."""
    at, scale = np.append(prior.bounds, values), prior.scale
    low, high, *_ = levels = {
        "normal": lambda: ndtr((at - prior.center) / scale),
        "lognormal": lambda: ndtr(np.log(at.clip(1e-300) / prior.center) / scale),
        "exponential": lambda: -np.expm1(-at / scale),
        "uniform": lambda: at,
    }[prior.family]()
    return ndtri(np.clip((levels[2:] - low) / (high - low), 1e-12, 1.0 - 1e-12))


def joint_run(fibers: list[FiberResult], model: str, rng: np.random.Generator) -> dict:
    """Each parameter's values over (draw, fiber), from the second half of the chains."""
    chains = [FiberChains(fiber, model, rng) for fiber in fibers]
    names = list(chains[0].scored.scores)
    is_load = np.array([name != "slack" for name in names])
    arch = np.array([chain.scored.scores["slack"].mean() for chain in chains])[:, None, None]
    slopes = np.array([list(chain.scored.slopes.values()) for chain in chains])[:, None]
    floors = np.array([[own.std() for own in chain.scored.scores.values()] for chain in chains])
    intercepts = np.array([chain.scored.intercept for chain in chains])[:, None]

    def normals(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, trend, log_spread = state
        spreads = np.hypot(np.exp(log_spread), population.FLOOR_SHARE * floors[:, None])
        return mean + is_load * trend * (arch - arch.mean()), spreads

    def log_density(state: np.ndarray, scores: np.ndarray) -> np.ndarray:
        centres, spreads = normals(state)
        prior = -0.5 * (state[0] / population.MEAN_SCALE) ** 2
        prior -= 0.5 * (state[1] / population.TREND_SCALE) ** 2
        prior += population.SPREAD_SHAPE * state[2] - population.SPREAD_RATE * np.exp(state[2])
        own = -0.5 * ((scores - centres) / spreads) ** 2 - np.log(spreads)
        reach = np.sqrt(1.0 + np.sum((slopes * spreads) ** 2, axis=-1))
        allowed = log_ndtr((intercepts + np.sum(slopes * centres, axis=-1)) / reach)
        return prior.sum(axis=-1) + own.sum(axis=(0, 2)) - allowed.sum(axis=0)

    state, kept = 0.3 * rng.standard_normal((3, BATCH, len(names))), []
    for sweep in range(SWEEPS):
        scores = np.array([chain.state["scores"] for chain in chains])
        current = log_density(state, scores)
        for _, site, column in np.ndindex(_POPULATION_STEPS, 3, len(names)):
            offered = state.copy()
            offered[site, :, column] += 0.3 * rng.standard_normal(BATCH)
            found = log_density(offered, scores)
            accepted = found > current - rng.exponential(size=BATCH)
            state[:, accepted], current[accepted] = offered[:, accepted], found[accepted]
        centres, spreads = normals(state)
        for chain, centre, spread in zip(chains, centres, spreads, strict=True):
            chain.step(centre, spread, rng)
        if sweep >= SWEEPS // 2 and sweep % 10 == 0:
            kept.append({n: np.transpose([c.state[n] for c in chains]) for n in chains[0].state})
    reported = fibers[0].definitions[model].parameters
    return {name: np.concatenate([draws[name] for draws in kept]) for name in reported}
