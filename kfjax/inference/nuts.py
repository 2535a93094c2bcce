"""Sampling the posterior without tuning: temper, run the chains, and retry more safely."""

from typing import NamedTuple

import numpy as np

from kfjax.inference.chains import Chain, Jumps, Record, Tuning, run_chains
from kfjax.inference.chart import Chart
from kfjax.inference.diagnostics import Diagnostics
from kfjax.inference.mixture import Mixture
from kfjax.inference.posterior import BATCH, Draw, Observed, evaluate, prior_coordinates
from kfjax.inference.programs import Call, Progress, Task, take
from kfjax.inference.settings import NutsSettings
from kfjax.inference.tempering import Population, resample, temper
from kfjax.models.catalog import Model
from kfjax.models.layout import state_size
from kfjax.traces.trace import Points

_PRIOR_DRAWS = 8 * BATCH
_FEWEST_ALLOWED = 10
_MIXTURE_POINTS = 2000


class Sample(NamedTuple):
    """One run of the chains.

    Attributes:
        draws: Along one axis, chain after chain.
        record: The sampler's record, over (chain, draw).
        log_importance: For each offered jump, log(unnormalised posterior / mixture).
    """

    coordinates: Points
    draws: Draw
    record: Record
    log_importance: Points
    diagnostics: Diagnostics
    attempts: int = 1


def sample_prior(
    model: Model, observed: Observed, rng: np.random.Generator
) -> Task[tuple[Points, Draw] | None]:
    """Draws whose `log_allowed` weighs them into the prior, or None if next to none is allowed."""
    for count in (_PRIOR_DRAWS, 16 * _PRIOR_DRAWS):
        coordinates = prior_coordinates(model, rng, count)
        cold = np.zeros((count, state_size(model)))
        draws = yield from evaluate(model, observed, coordinates, cold)
        if np.sum(draws.fiber.valid & np.all(draws.fiber.walls > 0, axis=1)) >= _FEWEST_ALLOWED:
            return coordinates, draws
    return None


def sample_posterior(
    model: Model,
    observed: Observed,
    prior: Population,
    settings: NutsSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> Task[Sample]:
    """The first run that passes the diagnostics, or else the last."""
    size = BATCH * (1 + prior.coordinates.shape[1] // 2)
    population = yield from temper(model, observed, prior, size, rng)
    target_accept, transitions = settings.target_accept, 1
    for attempt in range(1 + settings.retries):
        progress(1.0 - 0.7 / (1 + attempt))
        sample = yield from _run(
            model, observed, population, settings, target_accept, transitions, rng
        )
        if not sample.diagnostics.faults():
            break
        if not sample.diagnostics.smooth:
            target_accept = 1.0 - 0.25 * (1.0 - target_accept)
        if not sample.diagnostics.mixed:
            transitions *= 2
        # The tempered members stay in, so that a mode which the chains missed is offered again.
        drawn = Population.of(sample.coordinates, sample.draws)
        rows = resample(np.zeros(len(sample.coordinates)), _MIXTURE_POINTS, rng)
        parts = zip(take(population, slice(size)), take(drawn, rows), strict=True)
        population = Population(*map(np.concatenate, parts))
    return sample._replace(attempts=attempt + 1)


def _run(
    model: Model,
    observed: Observed,
    population: Population,
    settings: NutsSettings,
    target_accept: float,
    transitions: int,
    rng: np.random.Generator,
) -> Task[Sample]:
    chart = Chart.fit(population.coordinates, population.corrections)
    points = chart.whiten(population.coordinates)
    mixture = Mixture.fit(points, rng)
    warmup, kept = settings.lengths(len(model.free))
    shape = (settings.chains, warmup + kept)
    offers = mixture.sample(rng, shape[0] * shape[1])
    offered = yield from evaluate(model, observed, *chart.locate(offers))
    log_ratio = offered.log_density - mixture.log_density(offers)
    scores = log_ratio + rng.exponential(size=len(offers))
    starts = _far_apart(points, settings.chains)
    chains = Chain(
        points[starts],
        population.log_density[starts],
        rng.integers(2**32, size=settings.chains, dtype=np.uint32),
        Jumps(offers.reshape(*shape, -1), scores.reshape(shape)),
    )
    numbers = map(np.asarray, (warmup, target_accept, transitions))
    record = yield Call(run_chains, model, (observed, Tuning(chart, mixture, *numbers), chains))
    record = take(record, np.s_[:, warmup:])
    coordinates, corrections = chart.locate(record.point.reshape(-1, points.shape[1]))
    draws = yield from evaluate(model, observed, coordinates, corrections)
    watched = [draws.fiber.values[name] for name in ("L", "slack", *model.reported)]
    varying = [v.reshape(record.lp.shape) for v in watched if np.ptp(v) > 1e-6]
    diagnostics = Diagnostics.of(varying or [record.lp], record.diverging)
    return Sample(coordinates, draws, record, log_ratio + chart.log_volume, diagnostics)


def _far_apart(points: Points, count: int) -> list[int]:
    """Rows chosen one by one, each as far as can be from the centre and from those before."""
    gaps, rows = np.sum(points**2, axis=1), []
    for _ in range(count):
        rows.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, np.sum((points - points[rows[-1]]) ** 2, axis=1))
    return rows
