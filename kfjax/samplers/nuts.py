"""NumPyro's No-U-Turn sampler (Hoffman and Gelman 2014), alternated with independence jumps.

A jump is a Metropolis step to a draw from a mixture that is fitted to the posterior. It costs no
gradient, and carries a chain between modes. NUTS follows ridges and tails that the mixture fits
badly. Both moves leave the posterior unchanged, and both work in the variables of a `TransportMap`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from kfjax.runtime.programs import Over, Progress, precompile, run_program, take
from kfjax.samplers.density import Density, Evaluation, Matrix, Population
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.transport import Offers, TransportMap

_FIRST_STEP = 0.3
_MAX_TREE_DEPTH = 7
_JUMPS_PER_TRANSITION, _JUMPS_ON_RETRY = 48, 24
_THINNING = 2  # jumps for each draw that is kept
_WARM_UP_JUMPS = 12  # per transition
_WINDOWS = 3  # the map and the mixture are fitted again after each part of the warm-up
_GUIDE_POINTS = 2500


class Schedule(NamedTuple):
    """For each chain, `warmup` NUTS transitions tune the step size, and `draws` are kept."""

    chains: int
    warmup: int
    draws: int
    target_accept: float
    retries: int


class Transition(NamedTuple):
    """The outcome of a NUTS transition, or of many, under ArviZ's names."""

    point: Any
    lp: Any
    energy: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any


class Sample(NamedTuple):
    """One run of the chains.

    Attributes:
        coordinates, draws: Along one axis, chain after chain.
        record: The sampler's statistics over (chain, draw). `n_steps` is 0 after a jump alone.
        diverging: For each NUTS transition, whether it diverged.
        log_importance: For each offered jump, log(unnormalised posterior / mixture).
    """

    coordinates: Matrix
    draws: Evaluation
    record: dict[str, Any]
    diverging: np.ndarray
    log_importance: Matrix

    def thinned(self, count: int) -> Population:
        every = -(-len(self.coordinates) // count)
        return take(Population.of(self.coordinates, self.draws), np.s_[::every])


def sample(
    density: Density,
    population: Population,
    schedule: Schedule,
    watched: Callable[[Evaluation], list[Matrix]],
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Sample, Diagnostics, int]:
    """The first run that passes the diagnostics, or else the last; with the attempts made.

    Args:
        population: Rough draws of the posterior, which give the starts, the map and the jumps.
        watched: The quantities that the diagnostics judge.
    """
    chains, warmup, draws, target_accept, retries = schedule
    guide, effort, step_size, is_careful = population, _THINNING, _FIRST_STEP, False
    for _ in range(_WINDOWS):
        tuning, length = _StepSize(step_size, target_accept), _WARM_UP_JUMPS * (warmup // _WINDOWS)
        run = _run(density, guide, (chains, length), _WARM_UP_JUMPS, 1, tuning, rng)
        # The earlier points stay in, so that a mode which the chains missed is offered again.
        guide, step_size = _joined(guide, run.thinned(_GUIDE_POINTS)), tuning.mean
    for attempt in range(1 + retries):
        progress(1.0 - 0.7 / (1 + attempt))
        spacing = min(_JUMPS_ON_RETRY if attempt else _JUMPS_PER_TRANSITION, draws)
        tuned = _StepSize(step_size, None)
        run = _run(density, guide, (chains, draws), spacing, effort, tuned, rng)
        varying = [values.reshape(chains, draws) for values in watched(run.draws)]
        diagnostics = Diagnostics.of(varying or [run.record["lp"]], run.diverging)
        if not diagnostics.faults():
            break
        guide = _joined(population, run.thinned(_GUIDE_POINTS))
        if not diagnostics.mixed and attempt:  # the better guide alone mends most first runs
            effort *= 3
        if not diagnostics.smooth:
            step_size, is_careful = 0.5 * step_size, True
        if is_careful:  # a warm start that is extrapolated into a tail can make the density fail
            typical = np.median(guide.warm_starts, axis=0)
            guide = guide._replace(warm_starts=np.broadcast_to(typical, guide.warm_starts.shape))
    return run, diagnostics, attempt + 1


def precompile_transitions(density: Density, chains: int, size: int, warm_start_size: int) -> None:
    """Start on `sample`'s transitions, which take the longest to compile."""
    starts = *np.zeros((2, chains, size)), np.zeros(chains, np.int64)
    transport = TransportMap.blank(size, warm_start_size)
    precompile(_transitions, density.function, density.data, transport, _FIRST_STEP, starts)


def _joined(*trees: Any) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *trees)


def _run(
    density: Density,
    guide: Population,
    shape: tuple[int, int],
    spacing: int,
    thinning: int,
    step_size: "_StepSize",
    rng: np.random.Generator,
) -> Sample:
    """Draws over (chain, draw): every `thinning`-th jump, with a transition after `spacing`."""
    chains, turns = shape[0], shape[1] * thinning
    drawing = Offers.draw(density, guide, chains * turns, rng)
    transport, mixture, offers, offered, log_ratios = drawing
    points = transport.points(guide.coordinates)
    scores = log_ratios + rng.exponential(size=len(offers))

    def transition(points: Matrix) -> Transition:
        momenta, seeds = rng.standard_normal(points.shape), rng.integers(2**32, size=chains)
        arguments = density.data, transport, step_size.now, (points, momenta, seeds)
        moved = run_program(_transitions, density.function, *arguments)
        step_size.update(np.mean(moved.acceptance_rate))
        return moved

    # Each state is a row of the offers, or of the transitions' ends, which are listed after them.
    moves = [(transition(points[_far_apart(points, chains)]))]
    visited = np.empty((chains, turns), int)
    for first in range(0, turns, spacing):
        last, moved = min(first + spacing, turns), moves[-1]
        rows = len(offers) + chains * (len(moves) - 1) + np.arange(chains)
        ratios = moved.lp - mixture.log_density(moved.point)
        for chain, (row, ratio) in enumerate(zip(rows.tolist(), ratios.tolist(), strict=True)):
            for turn in range(first, last):
                if scores[offer := turn * chains + chain] > ratio:
                    row, ratio = offer, log_ratios[offer]
                visited[chain, turn] = row
        reached = visited[:, last - 1]
        jumped = reached[:, None] < len(offers)
        starts = np.where(jumped, offers[reached % len(offers)], moved.point)
        moves.append(transition(starts))
        visited[:, last - 1] = rows + chains

    ends, kept = _joined(*moves), visited[:, thinning - 1 :: thinning]
    at_ends = transport.evaluate(density, ends.point)
    points, found = take(_joined((offers, offered), (ends.point, at_ends)), kept.ravel())
    lp = (found.log_density + transport.log_jacobian(points)).reshape(shape)
    record = _record(ends, kept - len(offers), lp, rng)
    record["step_size"] = np.full(shape, step_size.now)
    return Sample(transport.coordinates(points), found, record, ends.diverging[chains:], log_ratios)


def _record(ends: Transition, rows: Matrix, lp: Matrix, rng: np.random.Generator) -> dict[str, Any]:
    """`rows` are those of `ends` for the draws, and negative for a draw that a jump brought."""
    is_new = np.diff(rows, axis=1, prepend=rows[:, :1] - 1) != 0
    by_nuts, own = is_new & (rows >= len(rows)), take(ends, np.maximum(rows, 0))
    kinetic = 0.5 * rng.chisquare(ends.point.shape[1], lp.shape)  # of a fresh momentum
    return {
        "lp": lp,
        "energy": np.where(by_nuts, own.energy, kinetic - lp),
        "diverging": by_nuts & own.diverging,
        "n_steps": by_nuts * own.n_steps,
        "acceptance_rate": np.where(by_nuts, own.acceptance_rate, is_new),
        "jumped": is_new & (rows < 0),
    }


def _transitions(
    over: Over,
    function: Callable,
    data: Any,
    transport: TransportMap,
    step_size: Array,
    starts: tuple,
) -> Transition:
    from numpyro.infer import hmc_util  # slow to import, and a stored program needs none

    def potential(point: Array) -> Array:
        warm_start = transport.warm_starts(lax.stop_gradient(point)[None])[0]
        found = function(data, transport.coordinates(point[None])[0], warm_start)
        return -found.log_density - transport.log_jacobian(point[None])[0]

    kinetic = hmc_util.euclidean_kinetic_energy
    _, leapfrog = hmc_util.velocity_verlet(potential, kinetic, forward_mode_differentiation=True)

    def transition(start: tuple[Array, Array, Array]) -> Transition:
        point, momentum, seed = start

        def grow(state: Any, settings: tuple[Array, Array]) -> tuple[Any, Transition]:
            metric, key = jnp.ones_like(point), jax.random.key(seed)
            limits = {"max_tree_depth": (settings[1], _MAX_TREE_DEPTH)}
            tree = hmc_util.build_tree(leapfrog, kinetic, state, metric, settings[0], key, **limits)
            end, energy, steps = tree.z_proposal, tree.z_proposal_pe, tree.num_proposals
            stats = tree.z_proposal_energy, tree.diverging, steps, tree.sum_accept_probs / steps
            state = hmc_util.IntegratorState(end, momentum, energy, tree.z_proposal_grad)
            return state, Transition(end, -energy, *stats)

        # A first tree of one step of no length finds the potential and its gradient at the start,
        # so that the density is compiled only once.
        unknown = hmc_util.IntegratorState(point, momentum, jnp.asarray(1e100), 0.0 * point)
        trees = jnp.stack([0.0, step_size]), jnp.array([1, _MAX_TREE_DEPTH])
        return take(lax.scan(grow, unknown, trees)[1], 1)

    return over(transition, starts)


class _StepSize:
    """Shared by the chains. Given a target, it is tuned by Hoffman and Gelman's dual averaging."""

    def __init__(self, first: float, target_accept: float | None) -> None:
        self.now = self.mean = self._first = first
        self._target, self._updates, self._shortfall = target_accept, 0, 0.0

    def update(self, acceptance: float) -> None:
        if self._target is not None:
            self._updates += 1
            self._shortfall += (self._target - acceptance - self._shortfall) / (self._updates + 10)
            self.now = self._first * np.exp(-np.sqrt(self._updates) / 0.1 * self._shortfall)
            self.mean *= (self.now / self.mean) ** self._updates**-0.75


def _far_apart(points: Matrix, count: int) -> list[int]:
    """Rows chosen one by one, each as far as can be from the centre and from those before.

    The outermost hundredth is left out, as it may not belong to the posterior at all.
    """
    gaps, rows = np.sum(points**2, axis=1), []
    gaps[gaps > np.quantile(gaps, 0.99)] = 0.0
    for _ in range(count):
        rows.append(int(np.argmax(gaps)))
        gaps = np.minimum(gaps, np.sum((points - points[rows[-1]]) ** 2, axis=1))
    return rows
