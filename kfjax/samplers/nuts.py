"""One transition of the No-U-Turn sampler (Hoffman and Gelman 2014), on NumPyro's tree builder.

The target is π(z) = p(T(z)) |det ∂T/∂z|, for a density p and a `TransportMap` T. The map whitens
it, so the Hamiltonian has a unit mass matrix: H(z, r) = -log π(z) + r·r / 2.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from kfjax.runtime.programs import Over, precompile, run_program, take
from kfjax.samplers.density import Density, Matrix
from kfjax.samplers.transport import TransportMap

_MAX_TREE_DEPTH = 7


class Transition(NamedTuple):
    """Where each chain's transition ended, and its statistics under ArviZ's names."""

    point: Float[np.ndarray, "chain size"]
    lp: Float[np.ndarray, " chain"]
    energy: Float[np.ndarray, " chain"]
    diverging: Bool[np.ndarray, " chain"]
    n_steps: Int[np.ndarray, " chain"]
    acceptance_rate: Float[np.ndarray, " chain"]


def transition(
    density: Density, transport: TransportMap, points: Matrix, step: float, rng: np.random.Generator
) -> Transition:
    """Move each row of `points`, which are in the map's variables, with leapfrog steps `step`."""
    starts = points, rng.standard_normal(points.shape), rng.integers(2**32, size=len(points))
    return run_program(_transitions, density.function, density.data, transport, step, starts)


def precompile_transitions(density: Density, chains: int, size: int, warm_start_size: int) -> None:
    """Start on `transition`, which takes the longest to compile."""
    starts = np.zeros((chains, size)), np.zeros((chains, size)), np.zeros(chains, np.int64)
    transport = TransportMap.blank(size, warm_start_size)
    precompile(_transitions, density.function, density.data, transport, 1.0, starts)


def _transitions(
    over: Over,
    function: Callable,
    data: Any,
    transport: TransportMap,
    step_size: Array,
    starts: tuple,
) -> Transition:
    from numpyro.infer import hmc_util  # slow to import, and a stored program needs none

    def potential(point: Array) -> Array:
        warm_start = transport.warm_starts(lax.stop_gradient(point)[None])[0]
        found = function(data, transport.coordinates(point[None])[0], warm_start)
        return -found.log_density - transport.log_jacobian(point[None])[0]

    kinetic = hmc_util.euclidean_kinetic_energy
    _, leapfrog = hmc_util.velocity_verlet(potential, kinetic, forward_mode_differentiation=True)

    def one_chain(start: tuple[Array, Array, Array]) -> Transition:
        point, momentum, seed = start

        def grow(state: Any, settings: tuple[Array, Array]) -> tuple[Any, Any]:
            metric, key = jnp.ones_like(point), jax.random.key(seed)
            limits = {"max_tree_depth": (settings[1], _MAX_TREE_DEPTH)}
            tree = hmc_util.build_tree(leapfrog, kinetic, state, metric, settings[0], key, **limits)
            end, height = tree.z_proposal, tree.z_proposal_pe
            return hmc_util.IntegratorState(end, momentum, height, tree.z_proposal_grad), tree

        # A first tree of one step of no length finds the potential and its gradient at the start,
        # so that the density is compiled only once.
        unknown = hmc_util.IntegratorState(point, momentum, jnp.asarray(1e100), 0.0 * point)
        trees = jnp.stack([0.0, step_size]), jnp.array([1, _MAX_TREE_DEPTH])
        tree = take(lax.scan(grow, unknown, trees)[1], 1)
        return Transition(
            point=tree.z_proposal,
            lp=-tree.z_proposal_pe,
            energy=tree.z_proposal_energy,
            diverging=tree.diverging,
            n_steps=tree.num_proposals,
            acceptance_rate=tree.sum_accept_probs / tree.num_proposals,
        )

    return over(one_chain, starts)


class StepSize:
    """Shared by the chains. Given a target, it is tuned by Hoffman and Gelman's dual averaging."""

    def __init__(self, first: float, target_accept: float | None) -> None:
        self.now = self.mean = self._first = first
        self._target, self._updates, self._shortfall = target_accept, 0, 0.0

    def update(self, acceptance: float) -> None:
        if self._target is not None:
            self._updates += 1
            self._shortfall += (self._target - acceptance - self._shortfall) / (self._updates + 10)
            self.now = self._first * np.exp(-np.sqrt(self._updates) / 0.1 * self._shortfall)
            self.mean *= (self.now / self.mean) ** self._updates**-0.75
