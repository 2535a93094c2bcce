"""The hierarchical model of one group, in NumPyro.

The scores of a fiber's free numbers are normal about its cell's means, and those about the
group's. The means also follow the fiber's slack, as a more arched fiber bears other loads. Each
fiber is integrated out over its own draws, as by Hogg, Myers and Bovy (2010).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy.special import log_ndtr
from jaxtyping import Array
from numpyro import distributions
from numpyro.infer import NUTS
from numpyro.infer.util import constrain_fn, potential_energy

from kfjax.runtime.compiling import cached_jit

CHAINS, WARMUP, DRAWS = 2, 150, 400
# In scores, where a single fiber's default prior is a standard normal.
MEAN_SCALE, TREND_SCALE = 1.0, 0.5
SPREAD_SHAPE, WITHIN_RATE, BETWEEN_RATE = 2.0, 4.0, 7.0  # gamma priors: no two are exactly alike


class Design(NamedTuple):
    """A group, with a row for each model of each fiber and a column for each free number.

    Attributes:
        fiber, cell: Each row's, as numbers from 0.
        shares_cell: 1 where a cell has other fibers. Otherwise its effect is integrated out.
        present: 1 where the row's model has the number.
        is_load: 0 for the slack, which has no trend and no effect of the cell.
        arch: The fiber's mean score of slack, less the group's.
        intercept, slopes: As in `Scored`.
        cells: As many zeros as there are cells, or more.
    """

    fiber: Any
    cell: Any
    shares_cell: Any
    present: Any
    is_load: Any
    arch: Any
    intercept: Any
    slopes: Any
    cells: Any


class Normals(NamedTuple):
    """Each row's population: the log density is `constant + natural · (scores, scores²)`.

    The constant includes the share of that population which the constraints allow.
    """

    natural: Any
    constant: Any


def population(design: Design) -> Normals:
    """The population's prior."""
    size = design.is_load.shape
    mean = numpyro.sample("mean", distributions.Normal(0.0, MEAN_SCALE).expand(size))
    trend = numpyro.sample("trend", distributions.Normal(0.0, TREND_SCALE).expand(size))
    within = numpyro.sample("within", distributions.Gamma(SPREAD_SHAPE, WITHIN_RATE).expand(size))
    between = numpyro.sample(
        "between", distributions.Gamma(SPREAD_SHAPE, BETWEEN_RATE).expand(size)
    )
    cells = numpyro.sample("cells", distributions.Normal().expand(design.cells.shape + size))
    shared = design.shares_cell[:, None]
    offsets = trend * design.arch[:, None] + shared * between * cells[design.cell]
    centres = mean + design.is_load * offsets
    variances = within**2 + design.is_load * (1.0 - shared) * between**2
    precisions = design.present / variances
    reach = jnp.sqrt(1.0 + jnp.sum(design.slopes**2 * variances, axis=1))
    allowed = log_ndtr((design.intercept + jnp.sum(design.slopes * centres, axis=1)) / reach)
    heights = precisions * centres**2 + design.present * jnp.log(variances)
    natural = jnp.concatenate([precisions * centres, -0.5 * precisions], axis=1)
    normals = Normals(natural, -0.5 * jnp.sum(heights, axis=1) - allowed)
    numpyro.deterministic("natural", normals.natural)
    numpyro.deterministic("constant", normals.constant)
    return normals


def group_model(design: Design, powers: Array, log_base: Array) -> None:
    """`powers` holds the scores and then their squares, over (row, power, draw)."""
    natural, constant = population(design)
    rows = _log_sums(natural, powers, log_base) + constant
    count = len(rows)
    tops = jax.ops.segment_max(jax.lax.stop_gradient(rows), design.fiber, count)[design.fiber]
    sums = jax.ops.segment_sum(jnp.exp(rows - tops), design.fiber, count)[design.fiber]
    is_first = jnp.diff(design.fiber, prepend=-1) > 0
    total = jnp.sum(is_first * (tops + jnp.log(sums)))
    numpyro.factor("fibers", numpyro.deterministic("log_likelihood", total))


@jax.custom_jvp
def _log_sums(natural: Array, powers: Array, log_base: Array) -> Array:
    return jax.nn.logsumexp(log_base + jnp.einsum("rp,rpd->rd", natural, powers), axis=1)


@_log_sums.defjvp
def _log_sums_slope(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The slope is the weighted mean of the powers, which takes one pass over the draws."""
    natural, powers, log_base = primals
    logs = log_base + jnp.einsum("rp,rpd->rd", natural, powers)
    tops = logs.max(axis=1)
    weights = jnp.exp(jnp.maximum(logs - tops[:, None], -60.0))  # denormal numbers are slow
    sums = weights.sum(axis=1)
    means = jnp.einsum("rpd,rd->rp", powers, weights) / sums[:, None]
    return tops + jnp.log(sums), jnp.sum(means * tangents[0], axis=1)


def sample_population(
    design: Design, powers: np.ndarray, log_base: np.ndarray, acceptance: float, seed: int
) -> dict[str, np.ndarray]:
    """Every site of `group_model`, and `diverging`, over (chain, draw, ...)."""
    with jax.enable_x64(False):  # twice as fast, and far finer than the draws resolve
        keys = jax.random.split(jax.random.PRNGKey(seed), CHAINS)
        sites = cached_jit(_chains)(keys, design, powers, log_base, np.float32(acceptance))
        return jax.tree.map(np.asarray, sites)


def _chains(
    keys: Array, design: Design, powers: Array, log_base: Array, acceptance: Array
) -> dict[str, Array]:
    arguments, size = (design, powers, log_base), design.is_load.shape
    potential = partial(potential_energy, group_model, arguments, {})
    kernel = NUTS(
        potential_fn=potential, step_size=0.1, max_tree_depth=7, target_accept_prob=acceptance
    )
    sites = partial(constrain_fn, group_model, arguments, {}, return_deterministic=True)

    def step(state: Any, _: None) -> tuple[Any, Any]:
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
