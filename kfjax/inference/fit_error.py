"""The error that both point fits minimise, and the result that they both report.

A candidate is a vector of coordinates. The first two slide the curve's ends along the trace's
normals (µm), so that each end stays abreast of the trace's. Each of the others, an angle v, puts
a free number at `lower + (upper - lower) sin²(v)`, which cannot leave its bounds.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from kfjax.inference.distance import offsets
from kfjax.inference.placement import Placed
from kfjax.inference.programs import Over, Task, in_batches, take
from kfjax.inference.result import GROSS_MISFIT, GROSS_MISFIT_UM, Estimate, Fit
from kfjax.inference.settings import Method
from kfjax.models.catalog import SIZES, UNITS, Model
from kfjax.models.fiber import Fiber, settle
from kfjax.models.landmarks import Landmarks
from kfjax.traces.frame import Frame
from kfjax.traces.outline import Outline
from kfjax.traces.polyline import crosses_itself, rmse
from kfjax.traces.trace import Points, Trace

POINTS = 100
_BATCH = 32
_END_SCATTER_UM = 0.03
_NEAR_BOUND = 0.004  # in the angle v: 0.0016% of the range
_NEAR_LIMIT = 0.98  # of a force's upper bound; the error is nearly flat there
_NEAR_WALL = 0.05  # in the unit of a margin
_SHOWN_AS = {
    "needle_place": ("x_ext", "s_ext"),
    "crosslink_place": ("lambda_c",),
    "drive": ("F_c",),
}


class Target(NamedTuple):
    """A trace in the fiber's axes, padded or binned to `POINTS` points."""

    landmarks: Landmarks
    points: Any
    weights: Any  # their squares sum to 1
    end_normals: Any

    @classmethod
    def of(cls, trace: Trace, model: Model) -> "Target":
        outline = Outline.of(trace)
        given = Frame.of(trace).to_fiber(trace.from_pole(trace.points_um))
        points, counts = np.zeros((POINTS, 2)), np.zeros(POINTS)
        for row, group in enumerate(np.array_split(given, min(POINTS, len(given)))):
            points[row], counts[row] = group.mean(axis=0), len(group)
        landmarks = Landmarks.of(trace, outline, model)
        return cls(landmarks, points, np.sqrt(counts / len(given)), outline.normals()[[0, -1]])


class Candidate(NamedTuple):
    """A fiber laid on the trace. The squares of the `residuals` sum to the squared RMSE (µm²)."""

    fiber: Fiber
    pose: Float[Array, " 3"]
    residuals: Float[Array, " points"]

    @property
    def allowed_error(self) -> Any:
        """The squared RMSE, or infinity where the solve failed or a constraint is broken."""
        xp = self.residuals.__array_namespace__()
        allowed = self.fiber.valid
        for room in self.fiber.margins.values():
            allowed = allowed & (room >= 0.0)
        return xp.where(allowed, xp.sum(self.residuals**2, axis=-1), xp.inf)


def lay_on_trace(
    model: Model, target: Target, coordinates: Array, correction: ArrayLike = 0.0, **solver: Any
) -> Candidate:
    pole, far_end = coordinates[:2, None] * target.end_normals
    span = far_end - pole + jnp.stack([target.landmarks.chord, 0.0])
    chord = jnp.linalg.norm(span)
    lower, upper = _bounds(model)
    numbers = lower + (upper - lower) * jnp.sin(coordinates[2:]) ** 2
    free = dict(zip(model.free_names, numbers, strict=True)) | {"L": chord}
    fiber = settle(model, target.landmarks, free, correction, **solver)
    (cos, sin), (x, y) = span / chord, (target.points - pole[None]).T
    points = jnp.stack([cos * x + sin * y, cos * y - sin * x], axis=1)
    pose = jnp.append(pole, jnp.arctan2(sin, cos))
    return Candidate(fiber, pose, target.weights * offsets(points, fiber.curve))


def _bounds(model: Model) -> Points:
    return np.array([prior.bounds for _, prior in model.free]).reshape(-1, 2).T


def spread(model: Model, target: Target, shares: Points) -> Points:
    """Coordinates at the given quantiles of the priors, with the slack near the trace's own."""
    lower, upper = _bounds(model)
    numbers = np.empty_like(shares[:, 2:])
    for column, (name, prior) in enumerate(model.free):
        share = shares[:, 2 + column]
        near_trace = target.landmarks.slack * np.exp(0.4 * (share - 0.5))
        numbers[:, column] = near_trace if name == "slack" else prior.quantile(share)
    angles = np.arcsin(np.sqrt(np.clip((numbers - lower) / (upper - lower), 0.0, 1.0)))
    return np.column_stack([_END_SCATTER_UM * (2.0 * shares[:, :2] - 1.0), angles])


def _examine_all(over: Over, model: Model, target: Target, coordinates: Array) -> Candidate:
    return over(lambda row: lay_on_trace(model, target, row, tolerance=1e-7), coordinates)


def examine(model: Model, target: Target, coordinates: Points) -> Task[Candidate]:
    """Solve for many candidates, each from its first guess."""
    return in_batches(_examine_all, model, target, coordinates, _BATCH)


def best_fit(
    trace: Trace,
    model: Model,
    target: Target,
    method: Method,
    coordinates: Points,
    diagnostics: dict[str, float],
) -> Task[Fit]:
    """Report the best of some candidates that meets the constraints in their hard form."""
    candidates = yield from examine(model, target, coordinates)
    errors = candidates.allowed_error
    if not np.isfinite(errors).any():
        message = (
            f"No equilibrium of {model.name} that meets the constraints was found. "
            "Try another model, or fix fewer parameters."
        )
        return Fit(trace.name, model.name, method, "failed", message)
    row = int(np.nanargmin(errors))
    best = take(candidates, [row])
    placed = Placed.of(best.fiber, best.pose, Frame.of(trace))
    fiber, error = take(best.fiber, 0), rmse(trace.points_um, placed.curves[0])
    runaway = [
        name
        for name, prior in (*model.free, *model.weighted)
        if name in SIZES and fiber.values[name] > _NEAR_LIMIT * prior.bounds[1]
    ]
    limits, on_bound = _limits_reached(model, coordinates[row], fiber)
    labels = dict.fromkeys(on_bound + runaway, "on bound") | {n: "fixed" for n, _ in model.fixed}
    estimates = {
        name: Estimate(float(fiber.values[name]), np.nan, np.nan, UNITS[name], labels.get(name, ""))
        for name in model.reported
    }
    faults = _faults(trace, model, placed.curves[0], error, runaway)
    return Fit(
        trace.name,
        model.name,
        method,
        "unreliable" if faults else "ok",
        " ".join(faults + limits),
        error,
        estimates=estimates,
        curve_um=placed.curves[0],
        curvature=placed.curvature[0],
        arrows=placed.arrows(),
        diagnostics=diagnostics,
    )


def _limits_reached(model: Model, coordinates: Points, fiber: Fiber) -> tuple[list[str], list[str]]:
    """Messages about the limits that hold the fit, and the parameters on a bound."""
    angles = dict(zip(model.free_names, coordinates[2:], strict=True))
    pressed = [name for name, v in angles.items() if abs(np.sin(2.0 * v)) < 2.0 * _NEAR_BOUND]
    on_bound = [shown for name in pressed for shown in _SHOWN_AS.get(name, (name,))]
    messages = [f"On a bound: {', '.join(on_bound)}."] if on_bound else []
    messages += [
        f"Held by the constraint that {statement}."
        for statement, room in fiber.margins.items()
        if room < _NEAR_WALL and "x_ext" not in on_bound
    ]
    return messages, on_bound


def _faults(
    trace: Trace, model: Model, curve: Points, error: float, runaway: list[str]
) -> list[str]:
    faults = [
        f"{name} is on its upper bound, where the error was still falling, so the bound sets the "
        "forces. Use the posterior instead."
        for name in runaway
    ]
    if crosses_itself(curve):
        faults.append("The fitted curve has a loop. Check the trace and the model.")
    if error > GROSS_MISFIT_UM:
        faults.append(GROSS_MISFIT)
    if len(trace.points_um) < len(model.free) + 2:
        faults.append(
            f"{len(trace.points_um)} points cannot decide a single best fit of {model.name}. "
            "Use the posterior instead, or trace more points."
        )
    return faults
