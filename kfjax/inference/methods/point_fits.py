"""The methods `gradient` and `walkers`: the one curve that lies closest to the trace.

Both minimise E = mean(d²) + 0.4² Σ max(|e| - 0.25 µm, 0)², for the distances d of the trace's
points from the curve and e of its two ends from the curve's. The first term is the paper's squared
RMSE. It cannot see where the curve leaves the trace, so alone it lets a poor fit end in a hook.

Of a candidate's coordinates, the first two are the slides e along the trace's normals. Each of the
others, an angle v, puts a free parameter at the share sin²(v) of its range, within its bounds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax.errors import Progress
from kfjax.inference.curves import Placed, offsets
from kfjax.inference.result import GROSS_MISFIT, GROSS_MISFIT_UM, Estimate, Fit
from kfjax.inference.settings import FitSettings, Method
from kfjax.models.fiber import Equilibrium
from kfjax.models.guess import solve_fiber
from kfjax.models.model import Inputs, Layout, Model
from kfjax.runtime.programs import Over, in_batches, take
from kfjax.samplers.annealing import anneal
from kfjax.samplers.least_squares import MOST_STEPS, descend
from kfjax.traces.axes import FiberAxes
from kfjax.traces.outline import Outline
from kfjax.traces.polyline import crosses_itself, rmse
from kfjax.traces.trace import Points, Trace

POINTS = 100
_BATCH = 4
_FINALISTS = 32
_END_SCATTER = 0.03  # in `Target.scale`
_END_WEIGHT = 0.4
_SCREENED_PER_START = 8
_CLOSE_UM, _LONG_UM = 0.1, 10.0  # beyond this RMSE or chord, the error often has several minima
_FORCE_FACTORS = (2.0, 0.5, 0.2, 0.1, 0.03, 0.01)  # on the priors' forces, for further starts
_STANDOFF = 0.02  # a penalty lets a fit sink into a constraint, so the constraint is moved inward
_PENALTY = 0.3  # error for each unit of margin
_FAILED_RESIDUAL = 10.0  # large enough that a step to an unsolved fiber is taken back
_SOLVER_SHARE = 0.03  # the walkers' solver may be off by this many rad per unit of the best RMSE
_NEAR_BOUND = 0.004  # in the angle v: 0.0016% of the range
_NEAR_LIMIT = 0.98  # of a force's upper bound; the error is nearly flat there
NEAR_CONSTRAINT = 0.05  # in the unit of a margin


class Target(NamedTuple):
    """A trace in the fiber's axes, padded or binned to `POINTS` points.

    `scale` is the unit of the residuals and of the ends' slides: 1 µm for a k-fiber, and for a
    composed filament a length that goes by the height of its shape.
    """

    inputs: Inputs
    points: Float[np.ndarray, "points 2"]
    weights: Float[np.ndarray, " points"]  # their squares sum to 1
    end_normals: Float[np.ndarray, "2 2"]
    scale: float

    @classmethod
    def of(cls, trace: Trace, model: Model) -> "Target":
        outline = Outline.of(trace)
        measured = FiberAxes.of(trace).to_fiber(trace.from_pole(trace.measured_um))
        points, counts = np.zeros((POINTS, 2)), np.zeros(POINTS)
        for row, group in enumerate(np.array_split(measured, min(POINTS, len(measured)))):
            points[row], counts[row] = group.mean(axis=0), len(group)
        landmarks = model.landmarks(trace, outline)
        height = landmarks.unit * landmarks.slope
        scale = height if model.layout.conventions.scales_with_chord else 1.0
        weights, normals = np.sqrt(counts / len(measured)), outline.normals()[[0, -1]]
        return cls(model.inputs(landmarks), points, weights, normals, scale)


class Candidate(NamedTuple):
    """A fiber laid on the trace. The squares of the `residuals` sum to E."""

    fiber: Equilibrium
    warm_start: Float[Array, " unknowns"]
    pose: Float[Array, " 3"]
    residuals: Float[Array, " points+2"]

    @property
    def allowed_error(self) -> Any:
        """E, or infinity where the solve failed or a constraint is broken."""
        xp = self.residuals.__array_namespace__()
        allowed = self.fiber.valid & xp.all(self.fiber.all_margins >= 0.0, axis=-1)
        return xp.where(allowed, xp.sum(self.residuals**2, axis=-1), xp.inf)


def gradient_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Fit:
    """The least-squares fit. It starts from the best of a Latin hypercube over the priors."""
    target, count = Target.of(trace, model), settings.gradient.starts

    def minima(force_factor: float) -> Points:
        screened = _spread(model, target, _SCREENED_PER_START * count, rng, force_factor)
        starts = screened[np.argsort(_examine(model, target, screened).allowed_error)[:count]]
        return _descend(model, target, starts, MOST_STEPS)[0]

    found, landmarks = minima(1.0), target.inputs.landmarks
    error = target.scale * np.sqrt(_examine(model, target, found).allowed_error.min())
    # The priors suit a typical k-fiber, and miss the forces of a long or poorly fitted one.
    if error > _CLOSE_UM * landmarks.unit or landmarks.chord > _LONG_UM * landmarks.unit:
        for done, factor in enumerate(_FORCE_FACTORS, 1):
            progress(done / (len(_FORCE_FACTORS) + 1))
            found = np.concatenate([found, minima(factor)])
    return _best_fit(trace, model, target, "gradient", found, {"starts": len(found)})


def walker_fit(
    trace: Trace, model: Model, settings: FitSettings, rng: np.random.Generator, progress: Progress
) -> Fit:
    """The best set that any walker visits. The walkers start at random across the priors."""
    target, schedule = Target.of(trace, model), settings.walkers
    scattered = _spread(model, target, 3 * schedule.walkers, rng)
    candidates = _examine(model, target, scattered)
    allowed = np.flatnonzero(np.isfinite(candidates.allowed_error))
    if len(allowed) == 0:
        return _best_fit(trace, model, target, "walkers", scattered[:1], {})
    rows = np.resize(allowed, schedule.walkers)
    states = np.column_stack([scattered, candidates.warm_start])[rows]
    errors, move = candidates.allowed_error[rows], _WalkerStep(model.layout)
    most, patience = schedule.steps, schedule.patience
    best, steps = anneal(move, target, states, errors, most, patience, rng, progress)
    diagnostics = {"steps": float(steps), "walker_steps": float(steps * schedule.walkers)}
    best = best[:_FINALISTS, : scattered.shape[1]]
    return _best_fit(trace, model, target, "walkers", best, diagnostics)


def _lay_on_trace(
    layout: Layout, target: Target, coordinates: Array, warm_start: ArrayLike = 0.0, **solver: Any
) -> Candidate:
    slides = target.scale * coordinates[:2]
    pole, far_end = slides[:, None] * target.end_normals
    span = far_end - pole + jnp.stack([target.inputs.landmarks.chord, 0.0])
    chord = jnp.linalg.norm(span)
    free, _ = target.inputs.priors.value_at(jnp.sin(coordinates[2:]) ** 2)
    fiber, warm_start = solve_fiber(layout, target.inputs, chord, free, warm_start, **solver)
    (cos, sin), (x, y) = span / chord, (target.points - pole[None]).T
    points = jnp.stack([cos * x + sin * y, cos * y - sin * x], axis=1)
    astray = jnp.maximum(jnp.abs(slides) - GROSS_MISFIT_UM * target.inputs.landmarks.unit, 0.0)
    distances = target.weights * offsets(points, fiber.curve)
    residuals = jnp.append(distances, _END_WEIGHT * astray) / target.scale
    return Candidate(fiber, warm_start, jnp.append(pole, jnp.arctan2(sin, cos)), residuals)


def _spread(
    model: Model, target: Target, count: int, rng: np.random.Generator, force_factor: float = 1.0
) -> Points:
    """Coordinates that spread evenly over each prior, with the slack near the trace's own."""
    landmarks = target.inputs.landmarks
    priors = model.priors(landmarks)
    strata = rng.permuted(np.tile(np.arange(count), (len(priors) + 2, 1)), axis=1).T
    shares = (strata + rng.random(strata.shape)) / count
    parameters = np.empty_like(shares[:, 2:])
    for column, (name, prior) in enumerate(priors.items()):
        share = shares[:, 2 + column]
        near_trace = landmarks.slack * np.exp(0.4 * (share - 0.5))
        parameters[:, column] = near_trace if name == "slack" else prior.quantile(share)
        if _is_force(model, name):
            parameters[:, column] = np.clip(force_factor * parameters[:, column], *prior.bounds)
    angles = np.arcsin(np.sqrt(target.inputs.priors.share_of(parameters)))
    return np.column_stack([_END_SCATTER * (2.0 * shares[:, :2] - 1.0), angles])


def _is_force(model: Model, name: str) -> bool:
    parameter = model.parameters.get(name)
    return parameter is not None and parameter.is_load and parameter.positive


def _examine(model: Model, target: Target, coordinates: Points) -> Candidate:
    """Solve for many candidates, each from its first guess."""
    return _descend(model, target, coordinates, 1)[1]


def _descend(model: Model, target: Target, starts: Points, steps: int) -> tuple[Points, Candidate]:
    return in_batches(_descend_all, model.layout, (target, steps), starts, _BATCH)


def _descend_all(over: Over, layout: Layout, shared: tuple, starts: Array) -> tuple:
    target, steps = shared

    def residuals(coordinates: Array) -> tuple[Array, Candidate]:
        candidate = _lay_on_trace(layout, target, coordinates, tolerance=1e-7)
        overstep = jnp.maximum(_STANDOFF - candidate.fiber.all_margins, 0.0)
        residuals = jnp.concatenate([candidate.residuals, _PENALTY * overstep])
        return jnp.where(candidate.fiber.valid, residuals, _FAILED_RESIDUAL), candidate

    return over(lambda start: descend(residuals, start, steps), starts)


@dataclass(frozen=True)
class _WalkerStep:
    """A walker's state is its coordinates, followed by the solver's warm start there."""

    layout: Layout

    def __call__(self, target: Target, state: Array, least_error: Array) -> tuple[Array, Array]:
        # Mixing the walkers' solutions as their coordinates are mixed all but solves the new one.
        coordinates, warm_start = jnp.split(state, [len(self.layout.free) + 2])
        solver = {"tolerance": jnp.sqrt(_SOLVER_SHARE * jnp.sqrt(least_error)), "max_steps": 1}
        found = _lay_on_trace(self.layout, target, coordinates, warm_start, **solver)
        inside = jnp.all((coordinates[2:] >= 0.0) & (coordinates[2:] <= 0.5 * jnp.pi))
        error = jnp.where(inside, found.allowed_error, jnp.inf)
        return jnp.concatenate([coordinates, found.warm_start]), error


def _best_fit(
    trace: Trace,
    model: Model,
    target: Target,
    method: Method,
    coordinates: Points,
    diagnostics: dict[str, float],
) -> Fit:
    """Report the best of some candidates that meets the constraints in their hard form."""
    candidates = _examine(model, target, coordinates)
    errors = candidates.allowed_error
    if not np.isfinite(errors).any():
        return no_equilibrium(trace, model, method)
    row = int(np.nanargmin(errors))
    best: Any = take(candidates, [row])  # of NumPy arrays by now
    placed = Placed.of(best.fiber.curve, best.fiber.forces, best.pose, FiberAxes.of(trace))
    fiber = take(best.fiber, 0)
    angles = zip(model.layout.free, coordinates[row, 2:], strict=True)
    pressed = [name for name, v in angles if abs(np.sin(2.0 * v)) < 2.0 * _NEAR_BOUND]
    on_bound = [shown for name in pressed for shown in model.layout.shown_as(name)]
    margins = {} if "x_ext" in on_bound else fiber.named_margins(model.layout)
    holding = [statement for statement, room in margins.items() if room < NEAR_CONSTRAINT]
    return point_fit(trace, model, method, fiber.values, placed, on_bound, holding, diagnostics)


def no_equilibrium(trace: Trace, model: Model, method: Method) -> Fit:
    message = f"No equilibrium of {model.name} that meets the constraints was found. "
    message += "Try another model, or fix fewer parameters."
    return Fit(trace.name, model.name, method, "failed", message)


def point_fit(
    trace: Trace,
    model: Model,
    method: Method,
    values: dict[str, Any],
    placed: Placed,
    on_bound: list[str],
    holding: list[str],
    diagnostics: dict[str, float],
) -> Fit:
    """Check and report a curve, with its parameters `on_bound` and the constraints `holding` it."""
    landmarks, curve = model.landmarks(trace), placed.curves[0]
    error = rmse(trace.measured_um, curve)
    runaway = [
        name
        for name, prior in (model.priors(landmarks) | model.limits(landmarks)).items()
        if _is_force(model, name) and name not in model.solved_for
        if values[name] > _NEAR_LIMIT * prior.bounds[1]
    ]
    labels = dict.fromkeys(on_bound + runaway, "on bound") | dict.fromkeys(model.held, "fixed")
    values = model.reported(values)
    estimates = {
        name: Estimate(float(values[name]), np.nan, np.nan, parameter.unit, labels.get(name, ""))
        for name, parameter in model.parameters.items()
    }
    faults = [
        f"{name} is on its upper bound, where the error was still falling, so the bound sets the "
        "forces. Use the posterior instead."
        for name in runaway
    ]
    if crosses_itself(curve):
        faults.append("The fitted curve has a loop. Check the trace and the model.")
    if error > GROSS_MISFIT_UM * landmarks.unit:
        faults.append(GROSS_MISFIT)
    gaps = np.linalg.norm(curve[[0, -1]] - trace.from_pole(trace.points_um)[[0, -1]], axis=1)
    if gaps.max() > 2.0 * GROSS_MISFIT_UM * landmarks.unit:
        faults.append(
            f"The fitted curve's {model.layout.ends[gaps.argmax()]} lies {gaps.max():.2g} µm from "
            "the trace's, so its forces are those of another shape. Try another model."
        )
    if len(trace.measured_um) < len(model.layout.free) + 2:
        faults.append(
            f"{len(trace.measured_um)} points cannot decide a single best fit of {model.name}. "
            "Use the posterior instead, or trace more points."
        )
    limits = [f"On a bound: {', '.join(on_bound)}."] if on_bound else []
    limits += [f"Held by the constraint that {statement}." for statement in holding]
    return Fit(
        trace.name,
        model.name,
        method,
        status="unreliable" if faults else "ok",
        message=" ".join(faults + limits),
        rmse_um=error,
        estimates=estimates,
        curve_um=curve,
        curvature=placed.curvature[0],
        arrows=placed.arrows(),
        diagnostics=diagnostics,
    )
