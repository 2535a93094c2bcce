"""NumPyro's NUTS, with a Metropolis jump from a mixture before each draw.

The jumps carry a chain between modes, which NUTS alone cannot do. Both moves leave the posterior
unchanged. Everything here is in a `Chart`'s whitened coordinates.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import dual_averaging
from numpyro.infer.util import ParamInfo

from kfjax.inference.chart import Chart
from kfjax.inference.mixture import Mixture
from kfjax.inference.posterior import Observed, draw_at
from kfjax.inference.programs import Over
from kfjax.models.catalog import Model

_FIRST_STEP = 0.3
_MAX_TREE_DEPTH = 7


class Tuning(NamedTuple):
    """`transitions` is the number of NUTS transitions for each draw after the warm-up."""

    chart: Chart
    mixture: Mixture
    warmup: Any
    target_accept: Any
    transitions: Any


class Jumps(NamedTuple):
    """One offer for each iteration. `score` is log(posterior / mixture) less log(uniform)."""

    point: Any
    score: Any


class Chain(NamedTuple):
    """A chain's start: its point, the log density there, a seed and its offers."""

    point: Any
    log_density: Any
    seed: Any
    jumps: Jumps


class Record(NamedTuple):
    """Each iteration's outcome, warm-up included, under ArviZ's names."""

    point: Any
    lp: Any
    energy: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any
    step_size: Any
    jumped: Any


def run_chains(
    over: Over, model: Model, observed: Observed, tuning: Tuning, chains: Chain
) -> Record:
    @jax.jit  # traced once for both of its uses
    def potential(point: Array) -> Array:
        coordinates, correction = tuning.chart.locate(point[None])
        return -draw_at(model, observed, coordinates[0], correction[0]).log_density

    start_kernel, transition = hmc(potential, algo="NUTS")
    start_adaptation, adapt = dual_averaging()

    def nuts_step(_: int, carry: tuple) -> tuple:
        state, diverged, steps = carry
        state = transition(state)
        return state, diverged | state.diverging, steps + state.num_steps

    def iterate(carry: tuple, jump: Jumps) -> tuple[tuple, Record]:
        state, adaptation, iteration = carry
        warming = iteration < tuning.warmup
        here = -state.potential_energy - tuning.mixture.log_density(state.z[None])[0]
        jumped = jump.score > here
        point = jnp.where(jumped, jump.point, state.z)
        energy, gradient = lax.cond(
            jumped | (iteration == 0),
            lambda: jax.value_and_grad(potential)(point),
            lambda: (state.potential_energy, state.z_grad),
        )
        step_size = _FIRST_STEP * jnp.exp(jnp.where(warming, adaptation[0], adaptation[1]))
        state = state._replace(
            z=point,
            potential_energy=energy,
            z_grad=gradient,
            adapt_state=state.adapt_state._replace(step_size=step_size),
        )
        transitions = jnp.where(warming, 1, tuning.transitions)
        state, diverged, steps = lax.fori_loop(0, transitions, nuts_step, (state, False, 0))
        adapted = adapt(tuning.target_accept - state.accept_prob, adaptation)
        adaptation = jax.tree.map(
            lambda new, old: jnp.where(warming, new, old), adapted, adaptation
        )
        stats = (state.energy, diverged, steps, state.accept_prob, step_size, jumped)
        return (state, adaptation, iteration + 1), Record(state.z, -state.potential_energy, *stats)

    def run(chain: Chain) -> Record:
        state = start_kernel(
            ParamInfo(chain.point, -chain.log_density, jnp.zeros_like(chain.point)),
            num_warmup=0,
            adapt_step_size=False,
            adapt_mass_matrix=False,
            trajectory_length=None,
            max_tree_depth=_MAX_TREE_DEPTH,
            rng_key=jax.random.key(chain.seed),
        )
        return lax.scan(iterate, (state, start_adaptation(), 0), chain.jumps)[1]

    return over(run, chains)
