"""The method `shooting`: the search of Suresh et al., appendix D.

Each step of a walker is one shot from an end of the trace. The ensemble moves by stretches on the
score -10 log(sum of squared distances), and the best set that it visits is the fit.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from kfjax.errors import InputError, Progress
from kfjax.inference.curves import Placed
from kfjax.inference.methods.nearest import nearest_segments
from kfjax.inference.methods.point_fits import (
    NEAR_CONSTRAINT,
    Target,
    no_equilibrium,
    point_fit,
)
from kfjax.inference.result import Fit
from kfjax.inference.settings import FitSettings
from kfjax.models.fiber import forces_on
from kfjax.models.loads import Force
from kfjax.models.model import Inputs, Layout, Model
from kfjax.models.shot import STEPS_PER_LENGTH, ShootingProblem, Shot, point_with, read_off, shoot
from kfjax.runtime.programs import Over, in_batches, take
from kfjax.samplers.stretch import Walkers, stretch
from kfjax.traces.axes import FiberAxes
from kfjax.traces.outline import Outline
from kfjax.traces.trace import Points, Trace

_SHARPNESS = 10.0
_BATCH = 64
_LANES = 8  # of a CPU's vectors; spare walkers fill them, as a part of one is slower
_GRID_PER_WALKER = 24
_MOST_GRIDS = 20
_LENIENCY = 1e-4  # the weight of the residual at first, so that the walkers find the shape
_NEAR_BOUND = 0.005  # of the range
_LEAST_RESIDUAL = 1e-3  # in `Target.scale`; an exact trace leaves an RMSE too small to judge by


class _Traced(NamedTuple):
    """A `Target`'s points (µm), followed by the trace's terminal end.

    Attributes:
        weights: They sum to 1.
        nodes: For each point, the node of a shot that is as far along as it is.
        strictness: The weight of `Shot.squared_residual` in the error.
    """

    inputs: Inputs
    points: Float[Any, "points+1 2"]
    weights: Float[Any, " points"]
    nodes: Int[Any, " points+1"]
    strictness: ArrayLike = _LENIENCY

    @classmethod
    def of(cls, target: Target, outline: Outline, problem: ShootingProblem) -> "_Traced":
        terminal = [target.inputs.landmarks.chord if problem.sign > 0 else 0.0, 0.0]
        points = np.vstack([target.points, terminal])
        shares = outline.arcs[outline.nearest(points)] / outline.arcs[-1]
        nodes = np.rint(STEPS_PER_LENGTH * (shares if problem.sign > 0 else 1.0 - shares)).astype(
            int
        )
        return cls(target.inputs, points, target.weights**2, nodes)


def shooting_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Fit:
    """The best set that any walker visits, in the two stages of `ShootingSettings`."""
    schedule, score = settings.shooting, ShotScore(ShootingProblem(model.layout))
    target, outline = Target.of(trace, model), Outline.of(trace)
    finalists = min(schedule.finalists, schedule.walkers)
    if finalists <= (count := len(score.problem.varied)):
        raise InputError(
            f"Shooting varies {count} parameters of {model.name}, which takes more walkers than "
            f"that. Set shooting.walkers and shooting.finalists to {2 * count} or more."
        )
    data = _Traced.of(target, outline, score.problem)
    walkers = _starts(model, score, data, outline, schedule.walkers, rng)
    if not np.isfinite(walkers.scores[0]):
        return no_equilibrium(trace, model, "shooting")
    first, last = schedule.walkers * schedule.steps, finalists * schedule.final_steps

    thin = score.problem.thin if schedule.straighten else None

    def stage(data: _Traced, walkers: Walkers, steps: int, done: int) -> Walkers:
        def told(share: float) -> None:
            progress((done + share * steps * len(walkers.scores)) / (first + last))

        return stretch(score, data, walkers, steps, rng, told, thin)

    walkers = stage(data, walkers, schedule.steps, 0)
    data, best = data._replace(strictness=1.0), np.asarray(walkers.leaders(finalists).positions)
    scores, _ = in_batches(_examine, score, data, best.T, _BATCH)
    walkers = stage(data, Walkers.at(best, scores), schedule.final_steps, first)
    rows = np.column_stack([walkers.leaders(1).positions, walkers.positions]).T
    scores, shots = in_batches(_examine, score, data, rows, _BATCH)
    steps = {"steps": schedule.steps + schedule.final_steps, "walker_steps": first + last}
    diagnostics = {name: float(count) for name, count in steps.items()}
    diagnostics["searched_rmse_um"] = float(np.exp(-0.5 * scores[0] / _SHARPNESS))
    return _reported(trace, model, target, shots, diagnostics)


@dataclass(frozen=True)
class ShotScore:
    """A `Score` of the values of `ShootingProblem.varied`."""

    problem: ShootingProblem

    def __call__(self, data: _Traced, positions: Array) -> Array:
        count = positions.shape[1]
        spare = np.minimum(np.arange(count + -count % _LANES), count - 1)
        return self.with_shots(data, positions[:, spare])[0][:count]

    def with_shots(self, data: _Traced, positions: Array) -> tuple[Array, Shot]:
        """The scores, and the shots along a first axis."""
        states, tangents = shoot(self.problem, data.inputs, positions)
        step = data.inputs.landmarks.length / STEPS_PER_LENGTH
        squared, segments = nearest_segments(data.points, data.nodes, states.x, states.y, step)
        read = jax.vmap(partial(read_off, self.problem, data.inputs), in_axes=-1)
        shot = read(positions, states, tangents, segments[-1])
        error = (
            jnp.sum(data.weights[:, None] * squared[:-1], axis=0)
            + data.strictness * shot.squared_residual
        )
        allowed = error < jnp.inf
        for margin in shot.margins.values():
            allowed &= margin >= 0.0
        for name, (lower, upper) in _bounds(self.problem.layout, data.inputs).items():
            allowed &= (shot.values[name] >= lower) & (shot.values[name] <= upper)
        return -_SHARPNESS * jnp.log(jnp.where(allowed, error, jnp.inf)), shot


def _bounds(layout: Layout, inputs: Inputs) -> dict[str, tuple[Any, Any]]:
    """The range that the priors leave to each number of a shot."""
    return {
        name: (priors.lower[row], priors.upper[row])
        for names, priors in ((layout.free, inputs.priors), (layout.results, inputs.limits))
        for row, name in enumerate(names)
        if name not in layout.continued
    }


def _examine(over: Over, score: ShotScore, data: _Traced, rows: Array) -> tuple[Array, Shot]:
    return score.with_shots(data, rows.T)


def _starts(
    model: Model,
    score: ShotScore,
    data: _Traced,
    outline: Outline,
    count: int,
    rng: np.random.Generator,
) -> Walkers:
    """The best sets on a grid of loads. Where few meet the constraints, more grids are tried."""
    walkers = Walkers.at(np.empty((len(score.problem.varied), 0)), np.empty(0))
    for attempt in range(_MOST_GRIDS):
        rows = _grid(model, score.problem, data.inputs, outline, _GRID_PER_WALKER * count, rng)
        allowed = walkers.positions.T[np.isfinite(walkers.scores)]
        if len(allowed) and attempt >= _MOST_GRIDS // 2:
            around = np.resize(allowed, rows.shape)
            rows = around + 0.01 * (rows - around)
        scores, _ = in_batches(_examine, score, data, rows, _BATCH)
        positions = np.column_stack([walkers.positions, rows.T])
        walkers = Walkers.at(positions, np.append(walkers.scores, scores)).leaders(count)
        if np.isfinite(walkers.scores[-1]):
            break
    return walkers


def _grid(
    model: Model,
    problem: ShootingProblem,
    inputs: Inputs,
    outline: Outline,
    count: int,
    rng: np.random.Generator,
) -> Points:
    """Rows of `ShootingProblem.varied`. Each takes even steps over its range, shuffled."""
    landmarks = inputs.landmarks
    length, slope = landmarks.length, landmarks.slope
    priors = {n: p for load in problem.layout.loads for n, p in load.priors(landmarks).items()}
    priors |= {n: p for n, p in model.limits(landmarks).items() if np.isfinite(p.bounds).all()}
    priors |= model.priors(landmarks)
    F_x, F_y, moment, angle = problem.initial
    widths = dict.fromkeys(("pull", F_x), 2.0 * (np.pi / length) ** 2)
    widths |= dict.fromkeys(("shear", F_y), 3.0 * slope / length**2)
    widths |= {moment: slope / length, angle: 0.03 * slope}
    grid: dict[str, Any] = {}
    for name in problem.varied:
        shares = (rng.permutation(count) + 0.5) / count
        about_zero = widths.get(name, 0.03 * slope) * np.tan(np.pi * (shares - 0.5))
        if name in model.fixed:
            grid[name] = model.fixed[name] + 0.02 * length * (shares - 0.5)
        elif name in model.chosen and name in priors:
            grid[name] = priors[name].quantile(shares)
        elif name == "s_ext":
            grid[name] = length * np.interp(shares, [0.0, 1.0], landmarks.edge_share)
        elif name == angle:
            grid[name] = about_zero + outline.angles[0 if problem.sign > 0 else -1]
        else:
            is_load = name in priors and name not in widths
            grid[name] = priors[name].quantile(shares) if is_load else about_zero
    for force in problem.layout.loads:
        if isinstance(force, Force) and (name := f"direction_{force.name}") in grid:
            places = np.broadcast_to(force.place(model.fixed | grid), count)
            for row, tangent in enumerate(np.interp(places, outline.arcs, outline.angles)):
                point = point_with(np.asarray(tangent))
                grid[name][row] += force.guess({f"s_{force.name}": 0.0}, point, landmarks)[name]
    grid |= {place: grid[place] * grid[size] for place, size in problem.arms.items()}
    return np.column_stack(list(grid.values()))


def _reported(
    trace: Trace, model: Model, target: Target, shots: Shot, diagnostics: dict[str, float]
) -> Fit:
    """The first of some shots. The others show how far the walkers scatter."""
    best, landmarks = take(shots, 0), target.inputs.landmarks
    values = target.inputs.constants | best.values | model.fixed
    values = {name: np.asarray(value) for name, value in values.items()}
    order, length = np.argsort(best.path.s), values["length"]
    inner = best.path.s[order][np.abs(best.path.s[order] / length - 0.5) < 0.5 - 1e-9]
    arcs = np.concatenate([[0.0], inner, [length]])
    curve = jax.tree.map(lambda part: np.interp(arcs, best.path.s[order], part[order]), best.path)
    curves, forces = jax.tree.map(
        lambda part: part[None], (curve, forces_on(model.layout, values, curve))
    )
    placed = Placed.of(curves, forces, np.zeros((1, 3)), FiberAxes.of(trace))

    on_bound: list[str] = []
    for name, prior in (model.priors(landmarks) | model.limits(landmarks)).items():
        if name in model.layout.continued:
            continue
        lower, upper = prior.bounds
        # Zero is no bound of a number whose prior is stated in the logarithm.
        above = np.inf if prior.family == "lognormal" and lower == 0 else values[name] - lower
        room = min(above, upper - values[name])
        if room < min(_NEAR_BOUND * (upper - lower), 0.5 * np.std(shots.values[name])):
            on_bound += model.layout.shown_as(name)
    holding = [statement for statement, room in best.margins.items() if room < NEAR_CONSTRAINT]
    fit = point_fit(trace, model, "shooting", values, placed, on_bound, holding, diagnostics)
    if np.sqrt(best.squared_residual) > max(fit.rmse_um, _LEAST_RESIDUAL * target.scale):
        fault = (
            "The best shot misses a support or a fixed value. Give shooting more steps, or use "
            "another method."
        )
        return replace(fit, status="unreliable", message=f"{fault} {fit.message}".strip())
    return fit
