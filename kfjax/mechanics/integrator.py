"""The elastica integrator: the half-step (Störmer–Verlet) scheme of the paper's appendix C."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from kfjax.mechanics.rod import Curve, Rod, moment_change

_State = tuple[Array, Array, Array, Array, Array]


def integrate(rod: Rod, theta_0: ArrayLike) -> Curve:
    """Follow a rod from the pole, where its tangent angle is `theta_0` (rad).

    Works under `jit`, `vmap` and `grad`. Under a tension T an error at the pole grows like
    exp(sqrt(T) s), so a taut fiber is better found by `kfjax.mechanics.equilibrium.solve`.
    """
    if jnp.result_type(float) != jnp.float64:
        raise RuntimeError("The integrator needs float64: use `with jax.enable_x64(True):`.")
    rod = rod._replace(nodes=jnp.asarray(rod.nodes, dtype=float))

    def step(state: _State, segment: _State) -> tuple[_State, _State]:
        x, y, theta, moment, anchorage = state
        length, first_half, second_half, f_x, f_y = segment
        angle = theta - first_half * moment
        dx, dy = length * jnp.cos(angle), length * jnp.sin(angle)
        pull, pull_passed = rod.spring_pull(x, y, dx, dy)
        moment = moment + moment_change(f_x, f_y + anchorage + pull_passed, dx, dy)
        state = (x + dx, y + dy, angle - second_half * moment, moment, anchorage + pull)
        return state, state

    zero = jnp.zeros(())
    pole = (zero, zero, zero + theta_0, zero + rod.M_p, zero)
    _, states = lax.scan(step, pole, (rod.steps, *rod.half_turns(), *rod.carried_force()))
    x, y, theta, moment, _ = (
        jnp.concatenate([start[None], rest]) for start, rest in zip(pole, states, strict=True)
    )
    return Curve(rod.nodes, x, y, theta, moment)
