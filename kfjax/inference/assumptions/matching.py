"""The loads under which an altered rod takes the shape of a posterior draw.

For a draw θ and an alteration a, Gauss-Newton steps find the θ' that minimises

    |W (r(θ', a) - r(θ, none))|² + |(θ' - θ) / σ|²

r holds the residuals, W is the likelihood's own whitening, and σ are the priors' spreads, in the
logarithm for a size. The draw stands for perturbed data and a perturbed prior, as in
randomise-then-optimise (Bardsley et al. 2014). So a load that the shape decides moves in full, and
one that the prior decides stays, and is not widened twice.

The pair (θ', a) then has the importance weight

    prior(θ') / prior(θ) · |dθ'/dθ| · likelihood(θ', a) / likelihood(θ, none)

under which the pairs follow the joint posterior of the loads and the assumptions. It disfavours an
alteration that needs implausible loads, or that leaves a shape which the trace does not have.
"""

from typing import NamedTuple

import jax
import numpy as np

from kfjax.inference.assumptions.altered import Alteration, Seen, Trial, alterable, solve_trials
from kfjax.inference.curves import drawn
from kfjax.inference.posterior import Draw, Posterior
from kfjax.inference.sensitivity import Draws
from kfjax.mechanics.equilibrium import INTERVAL, Solution
from kfjax.models.guess import solution_like
from kfjax.models.landmarks import NEEDLE_REACH_UM
from kfjax.models.priors import Prior
from kfjax.runtime.programs import in_batches, precompile, take
from kfjax.traces.trace import Points

_BATCH, _MOST_ROUNDS = 32, 12
_LONGEST_STEP, _LAST_STEP = 0.7, 0.15  # in the logarithm, or in a prior's spread
_LAST_GAIN = 1.0  # of the sum of squares: a step that promises less is taken unchecked
_SHARP_ERROR_UM = 0.01


class Metric(NamedTuple):
    """For each draw, the points (µm) that measure it, their chord, and the whitening W."""

    stations: Points
    chord: Points
    whitener: Points

    @classmethod
    def of_trace(cls, posterior: Posterior, draws: Draw, rng: np.random.Generator) -> "Metric":
        """The likelihood's own, at a level of the errors that is drawn for each."""
        own, count = posterior.observed.measurements, len(draws.residuals)
        precisions = own.errors.precisions[own.errors.draw(own.whitened(draws.residuals), rng)]
        return cls(
            stations=np.tile(own.inner_points, (count, 1, 1)),
            chord=np.full(count, own.chord),
            whitener=np.sqrt(precisions)[..., None] * own.whitener,
        )

    @classmethod
    def sharp(cls, posterior: Posterior, draws: Draw) -> "Metric":
        """As if each whole curve had been measured finely, so that the priors have no say."""
        points, size = drawn(draws.fiber.curve)[0], draws.residuals.shape[1]
        inner = len(posterior.observed.measurements.inner_points)
        places = np.linspace(0, points.shape[1] - 1, inner + 2)[1:-1].round().astype(int)
        error = _SHARP_ERROR_UM * posterior.observed.inputs.landmarks.unit
        whitener = np.tile(np.eye(size) / error, (len(points), 1, 1))
        return cls(stations=points[:, places], chord=points[:, -1, 0], whitener=whitener)


class _Scale(NamedTuple):
    """How a value is varied: in its logarithm or as it is, and its prior's spread in that."""

    is_log: bool
    spread: float

    @classmethod
    def of(cls, prior: Prior) -> "_Scale":
        is_log = prior.family in ("lognormal", "loguniform", "exponential")
        if prior.scale is None and not np.isfinite(prior.bounds).all():
            return cls(False, np.inf)
        ends = prior.quantile(np.array([0.16, 0.84]))
        return cls(is_log, 0.5 * float(np.ptp(np.log(ends) if is_log else ends)))


class Matcher:
    """Matches some draws of one posterior, each under any number of alterations."""

    def __init__(self, posterior: Posterior, draws: Draw, metric: Metric) -> None:
        self.model, self.inputs = posterior.model, posterior.observed.inputs
        self.layout, self.metric = alterable(self.model.layout), metric
        self.log_likelihood = posterior.observed.measurements.log_likelihood
        self.priors = priors = posterior.priors | posterior.limits
        self.ridges = {n: _Scale.of(prior) for n, prior in priors.items() if n != "chord_ratio"}
        if window := self.ridges.pop("needle_place", None):
            width = 2.0 * NEEDLE_REACH_UM * float(self.inputs.landmarks.unit)
            self.ridges["s_ext"] = _Scale(False, window.spread * width)
        scales = [_Scale(True, 1.0), *(self.ridges[name] for name in self.layout.free)]
        self.is_log = np.array([own.is_log for own in scales])
        self.step_units = np.array([1.0 if own.is_log else own.spread for own in scales])
        self.damping = np.diag(1e-3 / self.step_units**2)
        bounds = [priors[n].bounds if n in priors else (0.0, np.inf) for n in self.layout.free]
        self.lower, self.upper = np.array([(0.0, np.inf), *bounds]).T

        values, curve = draws.fiber.values, draws.fiber.curve
        columns = [curve.x, curve.y, curve.curvature, curve.theta, 0.0 * curve.x]
        states = np.stack(columns[: solution_like(self.layout).states.shape[1]], axis=-1)
        unknowns = np.column_stack([values[name] for name in self.layout.unknowns])
        self.trials = Trial(
            alteration=Alteration.of(len(states)),
            varied=np.column_stack([values[name] for name in ("L", *self.layout.free)]),
            guess=Solution(states[:, ::INTERVAL], unknowns),  # type: ignore[arg-type]
            stations=metric.stations,
            chord=metric.chord,
        )
        self.unaltered = self._solve(self.trials)

    def matched(self, rows: np.ndarray, alteration: Alteration) -> tuple[Draws, Draws, Points]:
        """For these draws: each parameter before and after, and the log weight.

        What follows from a match is NaN where none was found.
        """
        target, whitener = take(self.unaltered, rows), self.metric.whitener[rows]
        best = take(self.trials, rows)._replace(alteration=alteration, guess=target.solution)
        best = take(best, np.arange(len(rows)))  # a copy, which is updated in place
        centres = self._lengthened(best, target.values)
        values = {name: np.full(len(rows), np.nan) for name in target.values}
        residuals = np.full_like(target.residuals, np.nan)
        cost, step = np.full(len(rows), np.inf), np.zeros_like(best.varied)
        unaltered = self.trials.varied[rows], target.residuals, whitener, target.values
        _, first_jacobian = self._linearised(target, *unaltered)
        last_jacobian, open_rows = first_jacobian.copy(), np.flatnonzero(target.valid)
        for _ in range(_MOST_ROUNDS):
            if not len(open_rows):
                break
            trial = take(best, open_rows)
            trial = trial._replace(varied=self._moved(trial.varied, step[open_rows]))
            seen = self._solve(trial)
            with np.errstate(all="ignore"):  # a rod that was not solved has no numbers
                gaps, jacobian = self._linearised(
                    seen, trial.varied, *take((target.residuals, whitener, centres), open_rows)
                )
                squares = np.sum(gaps**2, axis=1) + 0.0 * jacobian.sum(axis=(1, 2))
                is_better = seen.valid & (squares < cost[open_rows])
            step[open_rows[~is_better]] *= 0.3
            kept, (seen, trial) = open_rows[is_better], take((seen, trial), is_better)
            cost[kept], best.varied[kept] = squares[is_better], trial.varied
            best.guess.states[kept], best.guess.unknowns[kept] = seen.solution
            step[kept], is_last = self._step(gaps[is_better], jacobian[is_better], trial.varied)
            last_jacobian[kept] = jacobian[is_better]
            change = (self._moved(trial.varied, step[kept]) - trial.varied) * is_last[:, None]
            residuals[kept] = seen.residuals + np.einsum("dij,dj->di", seen.residuals_by, change)
            for name, found in seen.values.items():
                values[name][kept] = found + np.sum(seen.values_by[name] * change, axis=1)
            is_open = np.isfinite(cost) & (np.abs(step / self.step_units).max(axis=1) > 1e-3)
            is_open[kept[is_last]] = False
            open_rows = open_rows[is_open[open_rows]]
        with np.errstate(all="ignore"):
            log_weights = self._log_prior(values) - self._log_prior(target.values)
            log_weights += self.log_likelihood(residuals) - self.log_likelihood(target.residuals)
            for sign, jacobian in ((1.0, first_jacobian), (-1.0, last_jacobian)):  # |dθ'/dθ|
                log_weights += (
                    sign * np.linalg.slogdet(last_jacobian.mT @ jacobian + self.damping)[1]
                )
        return self.model.reported(target.values), self.model.reported(values), log_weights

    def _log_prior(self, values: Draws) -> Points:
        """In the scales in which the values are varied."""
        total = np.zeros(len(values["L"]))
        for name in (name for name in self.ridges if name in self.priors):
            total += self.priors[name].log_density(values[name])
            total += np.log(values[name]) if self.ridges[name].is_log else 0.0
        return total

    def _solve(self, trials: Trial) -> Seen:
        return in_batches(solve_trials, self.layout, self.inputs, trials, _BATCH)

    def _lengthened(self, trials: Trial, values: Draws) -> Draws:
        """Start each rod at its true length. The ridges' centres move with the pole likewise."""
        change = trials.alteration
        gained = np.maximum(change.pole_end + change.kinetochore_end, -0.5 * values["length"])
        trials.varied[:, 0] *= 1.0 + gained / values["length"]
        if "s_ext" not in self.layout.free:
            return values
        place = np.maximum(values["s_ext"] + change.pole_end, 0.3 * values["s_ext"])
        trials.varied[:, 1 + self.layout.free.index("s_ext")] = place
        return values | {"s_ext": place}

    def _linearised(
        self, seen: Seen, varied: Points, target: Points, whitener: Points, centres: Draws
    ) -> tuple[Points, Points]:
        """The terms of the sum of squares, and their derivatives by the steps."""
        gaps = [np.einsum("dij,dj->di", whitener, seen.residuals - target)]
        slopes = [whitener @ seen.residuals_by]
        for name, (is_log, spread) in self.ridges.items():
            value, by = seen.values[name][:, None], seen.values_by[name]
            centre = centres[name][:, None]
            gaps.append((np.log(value / centre) if is_log else value - centre) / spread)
            slopes.append((by / value if is_log else by)[:, None] / spread)
        chain = np.where(self.is_log, varied, 1.0)[:, None]
        return np.concatenate(gaps, axis=1), np.concatenate(slopes, axis=1) * chain

    def _step(self, gaps: Points, jacobian: Points, varied: Points) -> tuple[Points, np.ndarray]:
        """The Gauss-Newton step, and whether it is so small as to be the last."""
        downhill = -np.einsum("dij,di->dj", jacobian, gaps)
        is_held = np.where(downhill > 0, varied >= self.upper, varied <= self.lower)
        jacobian, downhill = jacobian * ~is_held[:, None], downhill * ~is_held
        normal = jacobian.mT @ jacobian + self.damping
        step = np.linalg.solve(normal, downhill[..., None])[..., 0]
        size = np.abs(step / self.step_units).max(axis=1, initial=1e-12)
        is_last = (size < _LAST_STEP) & (np.sum(step * downhill, axis=1) < _LAST_GAIN)
        return step * np.minimum(1.0, _LONGEST_STEP / size)[:, None], is_last

    def _moved(self, varied: Points, step: Points) -> Points:
        factors = np.exp(np.where(self.is_log, step, 0.0))
        return np.where(self.is_log, varied * factors, varied + step).clip(self.lower, self.upper)


def precompile_matching(posterior: Posterior) -> None:
    """Start on the program that a `Matcher` of this posterior will run."""
    layout, observed = alterable(posterior.model.layout), posterior.observed
    one = solution_like(layout), observed.measurements.inner_points, np.zeros(1 + len(layout.free))
    guess, stations, varied = jax.tree.map(lambda part: np.zeros((_BATCH, *part.shape)), one)
    trials = Trial(Alteration.of(_BATCH), varied, guess, stations, chord=np.zeros(_BATCH))
    precompile(solve_trials, layout, observed.inputs, trials)


def joined(alterations: list[Alteration]) -> Alteration:
    return jax.tree.map(lambda *parts: np.concatenate(parts), *alterations)
