"""What kfjax is timed against: the paper's search, SciPy's least squares, and emcee.

The first two share a Numba objective for the `needle` model. As in the paper, its curve is shot
from the kinetochore, where there is no moment, and may run past the pole. Its axes have the
kinetochore at the origin and the pole on +x. Its five numbers are the starting angle, the pull
and the shear at the kinetochore, the needle's force and the needle's x. Pull and shear, unlike
F_x and F_y, keep the error's valley fairly straight.
"""

import time
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import emcee
import jax
import numba
import numpy as np
from scipy.optimize import least_squares

from kfjax.inference.methods.posterior_fit import tempered_start
from kfjax.inference.posterior import Posterior
from kfjax.inference.settings import FitSettings
from kfjax.models.choices import get_model
from kfjax.models.loads import FORCE_BOUND
from kfjax.runtime.xla import compiler_options, one_kernel
from kfjax.samplers.diagnostics import Diagnostics
from kfjax.samplers.transport import TransportMap
from kfjax.traces.axes import FiberAxes, arc_lengths
from kfjax.traces.trace import Points, Trace

PAPER_SCHEDULE = ((80, 5_000), (12, 100_000))  # walkers and steps of its two stages
_STEPS = 100
_OVERRUN = 1.05  # the curve's length over the trace's
_REACH_UM = 0.5
_SEARCH_NOISE_UM = 0.05  # sets how readily a walker steps uphill
_fast = numba.njit(fastmath={"contract", "reassoc", "nsz", "arcp", "afn"}, error_model="numpy")


@_fast
def _end_force(numbers: Points) -> tuple[float, float]:
    cos, sin, pull, shear = np.cos(numbers[0]), np.sin(numbers[0]), numbers[1], numbers[2]
    return -pull * cos - shear * sin, -pull * sin + shear * cos


@_fast
def _shoot(numbers: Points, length: float) -> tuple[Points, Points, float, float]:
    """The curve's x and y by appendix C, the angle at the needle and the angle swept."""
    theta, F_ext, x_ext = numbers[0], numbers[3], numbers[4]
    F_x, F_y = _end_force(numbers)
    x, y, step = np.zeros(_STEPS + 1), np.zeros(_STEPS + 1), length / _STEPS
    moment = f_x = f_y = y_ext = 0.0
    passed, needle_angle, lowest, highest = False, np.pi, theta, theta
    for i in range(_STEPS):
        middle = theta - 0.5 * step * moment
        x[i + 1], y[i + 1] = x[i] + step * np.cos(middle), y[i] + step * np.sin(middle)
        if not passed and x[i + 1] > x_ext:
            # Interpolated, so that least squares sees a smooth function of the needle's place.
            share = (x_ext - x[i]) / (x[i + 1] - x[i])
            passed, needle_angle = True, theta - share * step * moment
            y_ext = y[i] + share * (y[i + 1] - y[i])
            f_x, f_y = -F_ext * np.sin(needle_angle), F_ext * np.cos(needle_angle)
        moment = (F_x + f_x) * y[i + 1] - (F_y + f_y) * x[i + 1] - f_x * y_ext + f_y * x_ext
        theta = middle - 0.5 * step * moment
        lowest, highest = min(lowest, theta), max(highest, theta)
    return x, y, needle_angle, highest - lowest


@_fast
def _has_loop(x: Points, y: Points) -> bool:
    def side(a: int, b: int) -> float:
        return (x[a + 1] - x[a]) * (y[b] - y[a]) - (y[a + 1] - y[a]) * (x[b] - x[a])

    for i in range(_STEPS):
        for j in range(i + 2, _STEPS):
            if side(i, j) * side(i, j + 1) < 0 and side(j, i) * side(j, i + 1) < 0:
                return True
    return False


@_fast
def _overstep(numbers: Points, needle_angle: float) -> float:
    """How far constraints 1 and 4 are broken. The needle is normal (2) by construction."""
    F_x, f_x = _end_force(numbers)[0], -numbers[3] * np.sin(needle_angle)
    compression = F_x if f_x > 0 else F_x + f_x
    return max(compression, 0.0) + max(-np.cos(needle_angle), 0.0)


@_fast
def _squared_distances(x: Points, y: Points, points: Points) -> Points:
    """From each point to the nearest of all segments. The inner loop compiles to SIMD."""
    point_x, point_y = points[:, 0].copy(), points[:, 1].copy()
    nearest = np.full(len(points), 1e30)
    for i in range(_STEPS):
        from_x, from_y, dx, dy = x[i], y[i], x[i + 1] - x[i], y[i + 1] - y[i]
        inverse = 1.0 / (dx * dx + dy * dy)
        for j in range(len(nearest)):
            u, v = point_x[j] - from_x, point_y[j] - from_y
            along = min(max((u * dx + v * dy) * inverse, 0.0), 1.0)
            nearest[j] = min(nearest[j], (u - along * dx) ** 2 + (v - along * dy) ** 2)
    return nearest


@_fast
def squared_error(numbers: Points, points: Points, length: float, peak_x: float) -> float:
    """The sum of squared distances (µm²), or infinity where a constraint is broken."""
    if not 0.0 <= numbers[3] <= FORCE_BOUND or abs(numbers[4] - peak_x) > _REACH_UM:
        return np.inf
    x, y, needle_angle, sweep = _shoot(numbers, length)
    if _overstep(numbers, needle_angle) > 0.0 or (sweep > np.pi and _has_loop(x, y)):
        return np.inf
    return _squared_distances(x, y, points).sum()


@_fast
def _log_probability(numbers: Points, points: Points, length: float, peak_x: float) -> float:
    return -0.5 * squared_error(numbers, points, length, peak_x) / _SEARCH_NOISE_UM**2


@_fast
def _residuals(numbers: Points, points: Points, length: float) -> Points:
    x, y, needle_angle, _ = _shoot(numbers, length)
    distances = np.sqrt(_squared_distances(x, y, points))
    return np.append(distances, 10.0 * _overstep(numbers, needle_angle))


class Problem(NamedTuple):
    """A trace in the objective's axes, with the arguments of `squared_error` in their order."""

    points: Points
    length: float
    peak_x: float

    @classmethod
    def of(cls, trace: Trace) -> "Problem":
        x, y = FiberAxes.of(trace).to_fiber(trace.from_pole(trace.points_um))[::-1].T
        points = np.column_stack([x[0] - x, y])
        return cls(points, _OVERRUN * arc_lengths(points)[-1], points[np.argmax(y), 0])

    def start(self, rng: np.random.Generator) -> Points:
        """A random allowed start: the trace's own angle, and a pull roughly along the fiber."""
        dx, dy = self.points[len(self.points) // 10]
        while True:
            theta = np.arctan2(dy, dx) + 0.1 * rng.standard_normal()
            force = rng.lognormal(-0.7, 1.0), 0.02 * rng.standard_normal()
            needle = rng.lognormal(0.7, 1.0), self.peak_x + rng.uniform(-_REACH_UM, _REACH_UM)
            numbers = np.array([theta, *force, *needle])
            if np.isfinite(self.rmse(numbers)):
                return numbers

    def rmse(self, numbers: Points) -> float:
        return float(np.sqrt(squared_error(numbers, *self) / len(self.points)))


def compile_objective(problem: Problem) -> float:
    """The seconds that Numba takes on first use."""
    started = time.perf_counter()
    numbers = problem.start(np.random.default_rng(0))
    _log_probability(numbers, *problem)
    _residuals(numbers, problem.points, problem.length)
    return time.perf_counter() - started


class Search(NamedTuple):
    """`seconds` is for the whole schedule, extrapolated; `rmse_um` is where the short run got."""

    seconds: float
    seconds_per_walker_step: float
    rmse_um: float


def paper_search(problem: Problem, rng: np.random.Generator, share: float = 0.05) -> Search:
    """Run a share of the paper's schedule. Each stage starts from the best of the one before."""
    walkers = np.array([problem.start(rng) for _ in range(PAPER_SCHEDULE[0][0])])
    seconds, best = 0.0, -np.inf
    for count, steps in PAPER_SCHEDULE:
        sampler = emcee.EnsembleSampler(count, 5, _log_probability, args=tuple(problem))
        sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        started = time.perf_counter()
        state = sampler.run_mcmc(walkers[:count], round(share * steps))
        seconds += (time.perf_counter() - started) / share
        walkers = state.coords[np.argsort(-state.log_prob)]
        best = max(best, sampler.get_log_prob().max())
    rmse = _SEARCH_NOISE_UM * np.sqrt(-2.0 * best / len(problem.points))
    return Search(seconds, seconds / sum(n * steps for n, steps in PAPER_SCHEDULE), rmse)


def scipy_seconds(
    problem: Problem, target_um: float, rng: np.random.Generator, limit: float = 5.0
) -> tuple[float, bool]:
    """Restart least squares until an allowed fit reaches the target, or `limit` seconds pass."""
    lower = [-np.inf, -np.inf, -np.inf, 0.0, problem.peak_x - _REACH_UM]
    upper = [np.inf, np.inf, np.inf, FORCE_BOUND, problem.peak_x + _REACH_UM]

    def stop_at_target(numbers: Points) -> None:
        if problem.rmse(numbers) <= target_um:
            raise StopIteration

    started, reached = time.perf_counter(), False
    while not reached and time.perf_counter() - started < limit:
        found = least_squares(
            _residuals,
            problem.start(rng),
            bounds=(lower, upper),
            x_scale="jac",
            ftol=1e-6,
            max_nfev=200,
            args=(problem.points, problem.length),
            callback=stop_at_target,
        )
        reached = problem.rmse(found.x) <= target_um
    return time.perf_counter() - started, reached


@cache
def _log_densities(function: Callable) -> Callable:
    def at(data: Any, transport: TransportMap, points: Points) -> jax.Array:
        items = transport.coordinates(points), transport.warm_starts(points)
        found = jax.lax.map(lambda item: function(data, *item).log_density, items)
        return found + transport.log_jacobian(points)

    return jax.jit(one_kernel(at), compiler_options=compiler_options())


def emcee_on_posterior(
    trace: Trace,
    model_name: str,
    rng: np.random.Generator,
    move: emcee.moves.Move | None = None,
    walkers: int = 64,
    steps: int = 3000,
) -> tuple[float, float]:
    """The worst parameter's bulk ESS, and the seconds of sampling, compiling included.

    emcee starts where NUTS does, from the tempered population, with its transport map and its head
    start for the solver, and is not charged for them.
    """
    model, thin = get_model(model_name), 10
    posterior = Posterior.of(trace, model, FitSettings())
    start, density = tempered_start(posterior, rng), posterior.density
    assert start is not None
    population = start.tempered.population
    transport = TransportMap.fit(population)
    points = rng.permutation(np.unique(transport.points(population.coordinates), axis=0))[:walkers]
    with jax.enable_x64(True):
        on_device = jax.device_put((density.data, transport))
        sampler = emcee.EnsembleSampler(
            *points.shape,
            lambda rows: np.asarray(_log_densities(density.function)(*on_device, rows)),
            moves=move,
            vectorize=True,
        )
        sampler.random_state = np.random.RandomState(rng.integers(2**32)).get_state()
        started = time.perf_counter()
        halves = [sampler.log_prob_fn(half) for half in np.split(points, 2)]  # one compiled shape
        sampler.run_mcmc(emcee.State(points, log_prob=np.concatenate(halves)), steps)
        seconds = time.perf_counter() - started
    kept = sampler.get_chain(thin=thin).swapaxes(0, 1).reshape(-1, points.shape[1])
    values = transport.evaluate(density, kept).details.fiber.values
    varying = [values[name] for name in model.parameters if np.ptp(values[name]) > 1e-6]
    chains = [draws.reshape(walkers, -1) for draws in varying]
    return Diagnostics.of(chains, np.zeros(1)).ess_bulk_min, seconds
