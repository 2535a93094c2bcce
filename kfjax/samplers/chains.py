"""The default sampler: independence Metropolis, with a NUTS transition after every 48 jumps.

Both kernels leave π(z) = p(T(z)) |det ∂T/∂z| unchanged, for the posterior p and a `TransportMap` T.
Jumps give most draws and cross between modes. NUTS follows ridges and tails that the proposals
cover badly. The map, the proposals and the step size are fixed while draws are kept.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from kfjax.errors import Progress
from kfjax.runtime.programs import take
from kfjax.samplers import metropolis, nuts
from kfjax.samplers.density import Density, Evaluation, Matrix, Population
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.transport import Proposals

# A first run's 84 transitions often miss a share this large. A stricter limit on the retries would
# let that run's one divergence, or its lack, decide the verdict.
_DIVERGENT_SHARE = 0.01
_FIRST_STEP = 0.3
_JUMPS_PER_TRANSITION, _JUMPS_ON_RETRY, _WARM_UP_JUMPS = 48, 24, 12
_THINNING = 2  # jumps for each draw that is kept
_WINDOWS = 3  # the map and the mixture are fitted again after each part of the warm-up
_ADAPTATION_DRAWS = 2500

Watched = Callable[[Evaluation], list[Matrix]]  # the quantities that the diagnostics judge


class Schedule(NamedTuple):
    """For each chain, `warmup` NUTS transitions tune the step size, and `draws` are kept."""

    chains: int
    warmup: int
    draws: int
    target_accept: float
    retries: int


class Sample(NamedTuple):
    """One run of the chains.

    Attributes:
        coordinates, draws: Along one axis, chain after chain.
        draw_stats, nuts_stats: Over (chain, draw), and over (chain, NUTS transition).
        log_weights: Those of the `Proposals`, which give the evidence.
    """

    coordinates: Matrix
    draws: Evaluation
    draw_stats: dict[str, Matrix]
    nuts_stats: dict[str, Matrix]
    log_weights: Matrix

    def diagnostics(self, watched: Watched) -> Diagnostics:
        lp = self.draw_stats["lp"]
        varying = [values.reshape(lp.shape) for values in watched(self.draws)]
        return Diagnostics.of(varying or [lp], self.nuts_stats["diverging"])


def sample(
    density: Density,
    population: Population,
    schedule: Schedule,
    watched: Watched,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Sample, Diagnostics, int]:
    """The first run that passes the diagnostics, or else the last; with the attempts made.

    `population` holds rough draws of the posterior, and is the first adaptation sample.
    """
    chains, warmup, draws, target_accept, retries = schedule
    adaptation, thinning, step_size, is_careful = population, _THINNING, _FIRST_STEP, False
    for _ in range(_WINDOWS):
        tuning = nuts.StepSize(step_size, target_accept)
        shape = chains, _WARM_UP_JUMPS * (warmup // _WINDOWS)
        run = _run(density, adaptation, shape, _WARM_UP_JUMPS, 1, tuning, rng)
        adaptation, step_size = extended(adaptation, run.coordinates, run.draws), tuning.mean
    for attempt in range(1 + retries):
        progress(1.0 - 0.7 / (1 + attempt))
        spacing = min(_JUMPS_ON_RETRY if attempt else _JUMPS_PER_TRANSITION, draws)
        tuned = nuts.StepSize(step_size, None)
        run = _run(density, adaptation, (chains, draws), spacing, thinning, tuned, rng)
        diagnostics = run.diagnostics(watched)._replace(divergent_share_limit=_DIVERGENT_SHARE)
        # The first run has too few transitions to show that its divergences are rare.
        is_diverging = not diagnostics.smooth if attempt else diagnostics.divergences > 0
        if diagnostics.mixed and not is_diverging:
            break
        adaptation = extended(population, run.coordinates, run.draws)
        if not diagnostics.mixed and attempt:  # better proposals alone mend most first runs
            thinning *= 3
        if is_diverging:
            step_size, is_careful = 0.5 * step_size, True
        if is_careful:  # a warm start that is extrapolated into a tail can make the density fail
            warm = adaptation.warm_starts
            typical = np.broadcast_to(np.median(warm, axis=0), warm.shape)
            adaptation = adaptation._replace(warm_starts=typical)
    return run, diagnostics, attempt + 1


def extended(adaptation: Population, coordinates: Matrix, draws: Evaluation) -> Population:
    """The earlier points stay in, so that a mode which the chains missed is proposed again."""
    every = -(-len(coordinates) // _ADAPTATION_DRAWS)
    return _joined(adaptation, take(Population.of(coordinates, draws), np.s_[::every]))


def _joined(*trees: Any) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def _run(
    density: Density,
    adaptation: Population,
    shape: tuple[int, int],
    spacing: int,
    thinning: int,
    step_size: nuts.StepSize,
    rng: np.random.Generator,
) -> Sample:
    """Draws over (chain, draw): every `thinning`-th state, with a transition after `spacing`."""
    chains, steps = shape[0], shape[1] * thinning
    proposals = Proposals.draw(density, adaptation, chains * steps, rng)
    transport, count = proposals.transport, chains * steps
    transitions: list[nuts.Transition] = []

    def move(points: Matrix) -> Matrix:
        """A state is a row of the proposals, or of the transitions' ends, listed after them."""
        transitions.append(nuts.transition(density, transport, points, step_size.now, rng))
        step_size.update(float(np.mean(transitions[-1].acceptance_rate)))
        return count + chains * (len(transitions) - 1) + np.arange(chains)

    points = transport.points(adaptation.coordinates)
    rows, visited = move(points[far_apart(points, chains)]), []
    for block in np.split(
        np.arange(count).reshape(chains, steps), range(spacing, steps, spacing), 1
    ):
        latest = transitions[-1]
        log_weights = latest.lp - proposals.mixture.log_density(latest.point)
        held = metropolis.jumps(log_weights, proposals.log_weights[block], rng)
        states = np.where(held < 0, rows[:, None], block[:, :1] + held)
        reached = proposals.points[block[:, 0] + held[:, -1]]
        rows = states[:, -1] = move(np.where(held[:, -1:] < 0, latest.point, reached))
        visited.append(states)

    ends, kept = _joined(*transitions), np.hstack(visited)[:, thinning - 1 :: thinning]
    at_ends = ends.point, transport.evaluate(density, ends.point)
    points, found = take(_joined((proposals.points, proposals.found), at_ends), kept.ravel())
    is_new = np.diff(kept, axis=1, prepend=-1) != 0
    from_nuts = is_new & (kept >= count + chains)  # the first transition only starts the chains
    draw_stats = {
        "lp": found.log_density.reshape(shape),
        "jumped": is_new & (kept < count),
        "from_nuts": from_nuts,
        "diverging": from_nuts & ends.diverging[np.maximum(kept - count, 0)],
    }
    names = "energy", "diverging", "n_steps", "acceptance_rate"
    nuts_stats = {name: getattr(ends, name)[chains:].reshape(-1, chains).T for name in names}
    nuts_stats["step_size"] = np.full_like(nuts_stats["energy"], step_size.now)
    return Sample(
        transport.coordinates(points), found, draw_stats, nuts_stats, proposals.log_weights
    )


def far_apart(points: Matrix, count: int) -> list[int]:
    """Rows chosen one by one, each as far as can be from the centre and from those before.

    The outermost hundredth is left out, as it may not belong to the posterior at all.
    """
    gaps, rows = np.sum(points**2, axis=1), []
    gaps[gaps > np.quantile(gaps, 0.99)] = 0.0
    for _ in range(count):
        rows.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, np.sum((points - points[rows[-1]]) ** 2, axis=1))
    return rows
