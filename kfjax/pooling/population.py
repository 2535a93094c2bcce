"""The hierarchical model of one group, in NumPyro.

For each free parameter, the normal score of a fiber whose slack has the centred score `arch` is

    z ~ N(mean + trend · arch + between · u_cell, within²),    u_cell ~ N(0, 1).

Each fiber is integrated out over its own draws, as by Hogg, Myers and Bovy (2010): its likelihood
is Σ w / A, with the weights w of `scores` and the share A that the constraints allow.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr
from jaxtyping import Array, Float, Int
from numpyro.distributions import Gamma, Normal
from numpyro.infer import NUTS
from numpyro.infer.hmc import HMCState
from numpyro.infer.util import constrain_fn, potential_energy

from kfjax.runtime.compiling import cached_jit

CHAINS, WARMUP, DRAWS = 2, 150, 400
# In scores, where a single fiber's default prior is a standard normal.
MEAN_SCALE, TREND_SCALE = 1.0, 0.5
SPREAD_SHAPE, WITHIN_RATE, BETWEEN_RATE = 2.0, 4.0, 7.0  # gamma priors: no two are exactly alike


class Design(NamedTuple):
    """A group, with a row for each model of each fiber and a column for each free parameter.

    Attributes:
        fiber, cell: Each row's, as numbers from 0.
        shares_cell: 1 where a cell has other fibers. Otherwise its effect is integrated out.
        present: 1 where the row's model has the parameter.
        is_load: 0 for the slack, which has no trend and no effect of the cell.
        arch: The fiber's mean score of slack, less the group's.
        intercept, slopes: As in `NormalScores`.
        cells: As many zeros as there are cells, or more.
    """

    fiber: Int[np.ndarray, " row"]
    cell: Int[np.ndarray, " row"]
    shares_cell: Float[np.ndarray, " row"]
    present: Float[np.ndarray, "row parameter"]
    is_load: Float[np.ndarray, " parameter"]
    arch: Float[np.ndarray, " row"]
    intercept: Float[np.ndarray, " row"]
    slopes: Float[np.ndarray, "row parameter"]
    cells: Float[np.ndarray, " cell"]


def group_model(design: Design, statistics: Array, log_base: Array) -> None:
    """`statistics` holds the scores and then their squares, over (row, statistic, draw).

    In a row's natural parameters, ln(N(z) / A) = `constant` + `natural` · (z, z²).
    """
    size = design.is_load.shape
    mean = numpyro.sample("mean", Normal(0.0, MEAN_SCALE).expand(size))
    trend = numpyro.sample("trend", Normal(0.0, TREND_SCALE).expand(size))
    within = numpyro.sample("within", Gamma(SPREAD_SHAPE, WITHIN_RATE).expand(size))
    between = numpyro.sample("between", Gamma(SPREAD_SHAPE, BETWEEN_RATE).expand(size))
    cells = numpyro.sample("cells", Normal().expand(design.cells.shape + size))
    shared = design.shares_cell[:, None]
    offsets = trend * design.arch[:, None] + shared * between * cells[design.cell]
    centres = mean + design.is_load * offsets
    variances = within**2 + design.is_load * (1.0 - shared) * between**2
    precisions = design.present / variances
    reach = jnp.sqrt(1.0 + jnp.sum(design.slopes**2 * variances, axis=1))
    allowed = log_ndtr((design.intercept + jnp.sum(design.slopes * centres, axis=1)) / reach)
    heights = precisions * centres**2 + design.present * jnp.log(variances)
    natural = jnp.concatenate([precisions * centres, -0.5 * precisions], axis=1)
    constant = numpyro.deterministic("constant", -0.5 * jnp.sum(heights, axis=1) - allowed)
    numpyro.deterministic("natural", natural)
    logs = log_base + jnp.einsum("rs,rsd->rd", natural, statistics)
    peaks = jax.lax.stop_gradient(logs.max(axis=1))
    weights = jnp.exp(jnp.maximum(logs - peaks[:, None], -60.0))  # denormal numbers are slow
    rows = constant + peaks + jnp.log(weights.sum(axis=1))
    count = len(rows)
    tops = jax.ops.segment_max(jax.lax.stop_gradient(rows), design.fiber, count)[design.fiber]
    sums = jax.ops.segment_sum(jnp.exp(rows - tops), design.fiber, count)[design.fiber]
    is_first = jnp.diff(design.fiber, prepend=-1) > 0
    total = jnp.sum(is_first * (tops + jnp.log(sums)))
    numpyro.factor("fibers", numpyro.deterministic("log_likelihood", total))


def sample_population(
    design: Design, statistics: np.ndarray, log_base: np.ndarray, acceptance: float, seed: int
) -> dict[str, np.ndarray]:
    """Every site of `group_model`, and `diverging`, over (chain, draw, ...)."""
    with jax.enable_x64(False):  # twice as fast, and far finer than the draws resolve
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        sites = cached_jit(_chains)(keys, design, statistics, log_base, np.float32(acceptance))
        return jax.tree.map(np.asarray, sites)


def _chains(
    keys: Array, design: Design, statistics: Array, log_base: Array, acceptance: Array
) -> dict[str, Array]:
    arguments, size = (design, statistics, log_base), design.is_load.shape
    potential = partial(potential_energy, group_model, arguments, {})
    kernel = NUTS(
        potential_fn=potential, step_size=0.1, max_tree_depth=7, target_accept_prob=acceptance
    )
    sites = partial(constrain_fn, group_model, arguments, {}, return_deterministic=True)

    def step(state: HMCState, _: None) -> tuple[HMCState, tuple[dict[str, Array], Array]]:
        state = kernel.sample(state, (), {})
        return state, (state.z, state.diverging)

    def chain(key: Array) -> dict[str, Array]:
        key, other = jax.random.split(key)
        mean, trend, within, between = 0.3 * jax.random.normal(other, (4, *size))
        start = {"mean": mean, "trend": trend, "within": within - 0.5, "between": between - 1}
        start["cells"] = jnp.zeros(design.cells.shape + size)
        state = kernel.init(key, WARMUP, start, (), {})
        _, record = jax.lax.scan(step, state, length=WARMUP + DRAWS)
        points, diverging = jax.tree.map(lambda values: values[WARMUP:], record)
        return jax.lax.map(sites, points) | {"diverging": diverging}

    return jax.lax.map(chain, keys)
