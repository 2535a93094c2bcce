"""A model's equilibrium for given numbers: the one step from parameters to shape."""

from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from kfjax.mechanics.equilibrium import solve
from kfjax.mechanics.loads import NodeForce
from kfjax.mechanics.rod import Curve, Rod
from kfjax.mechanics.shape import Shape
from kfjax.models import layout
from kfjax.models.catalog import Model
from kfjax.models.constraints import margins
from kfjax.models.guess import first_guess
from kfjax.models.landmarks import Landmarks
from kfjax.models.layout import Values


class Fiber(NamedTuple):
    """A solved fiber, in its own axes. Nothing in it has meaning unless it is `valid`.

    Attributes:
        values: Every parameter.
        forces: For each force on the fiber, where it acts (µm) and its components (µm⁻²).
        margins: Each constraint's `Margin.room`.
        walls: The margins that need a penalty.
        correction: The solution's relative offset from the first guess: a head start nearby.
    """

    values: Values
    curve: Curve
    forces: dict[str, Float[Array, " 4"]]
    margins: dict[str, Array]
    walls: Float[Array, " walls"]
    correction: Float[Array, " state"]
    valid: Array


@partial(jax.jit, static_argnames="model")
def settle(
    model: Model,
    landmarks: Landmarks,
    free: Values,
    correction: ArrayLike = 0.0,
    *,
    tolerance: float = 1e-3,
    max_steps: int = 20,
) -> Fiber:
    """Solve for the fiber, given `L` and the model's free numbers, and any fixed ones to change.

    The default tolerance leaves an error of about 1e-6 rad in the shape.
    """
    given = dict(model.fixed) | free
    names = layout.unknown_names(model)

    def values_of(unknowns: Iterable[Array]) -> Values:
        return layout.placed(model, landmarks, given | dict(zip(names, unknowns, strict=True)))

    def build(unknowns: Iterable[Array]) -> tuple[Rod, ArrayLike]:
        values = values_of(unknowns)
        return layout.rod_of(model, values), values["M_k"]

    def conditions(shape: Shape, unknowns: Iterable[Array]) -> list[Array]:
        values = layout.measured(model, values_of(unknowns), shape)
        return layout.conditions(model, landmarks, given, values, shape)

    guess = first_guess(model, landmarks, lax.stop_gradient(given))
    is_angle = np.arange(len(guess)) < len(guess) - len(names)
    sizes = lax.stop_gradient(jnp.where(is_angle, jnp.max(guess[is_angle]), 0.3 + jnp.abs(guess)))
    start = jnp.split(guess + sizes * correction, [is_angle.sum()])
    found = solve(build, conditions, *start, tolerance=tolerance, max_steps=max_steps)
    shape = Shape(*build(found.unknowns), found.angles)
    values, curve = layout.measured(model, values_of(found.unknowns), shape), shape.curve()
    limits = margins(model, landmarks, values, shape.rod, curve)
    return Fiber(
        {name: jnp.asarray(value, dtype=float) for name, value in values.items()},
        curve,
        _forces(model, shape, curve),
        {name: margin.room for name, margin in limits.items()},
        jnp.stack([margin.room for margin in limits.values() if not margin.built_in]),
        (jnp.concatenate([found.angles, found.unknowns]) - guess) / sizes,
        found.converged & (jnp.sum(curve.y) > 0.0) & (jnp.min(shape.rod.steps) > 0.0),
    )


def _forces(model: Model, shape: Shape, curve: Curve) -> dict[str, Array]:
    rod = shape.rod
    forces = {"pole": jnp.stack([0.0, 0.0, rod.F_x, rod.F_y])}
    for part, load in zip(model.parts, rod.loads, strict=True):
        if isinstance(load, NodeForce):
            label, arc, components = part, curve.s[load.node], [load.f_x, load.f_y]
        else:
            pull, _ = shape.spring_pull
            middles, total = 0.5 * (curve.s[1:] + curve.s[:-1]), jnp.sum(pull)
            centre = pull @ middles / jnp.where(total == 0.0, 1.0, total)
            label, arc, components = "anchorage", centre, [0.0, total]
        place = [jnp.interp(arc, curve.s, axis) for axis in (curve.x, curve.y)]
        forces[label] = jnp.stack([*place, *components])
    reaction = -jnp.sum(jnp.stack(list(forces.values())), axis=0)
    return forces | {"kinetochore": reaction.at[0].set(curve.x[-1]).at[1].set(curve.y[-1])}
