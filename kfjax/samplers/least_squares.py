"""A local minimum of E(x) = r(x)·r(x), by Levenberg–Marquardt and L-BFGS in turns.

With the Jacobian J of the residuals r, half of E's gradient is g = Jᵀr, and half of its Hessian is
JᵀJ + Σ rᵢ ∇²rᵢ. Levenberg–Marquardt drops the sum, and so crawls where the residuals stay large.
Optax's L-BFGS learns the whole Hessian from changes of g (Nocedal and Wright 2006, 7.2 and 10.3).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PyTree

from kfjax.mechanics.linear import solve_dense

MOST_STEPS = 180
_TURN = 30  # steps of one method; a close fit converges within the first turn
_TOLERANCE = 1e-8  # the relative fall of the error that a step must promise
Vector = Float[Array, " size"]


class _Point(NamedTuple):
    coordinates: Vector
    error: Float[Array, ""]  # E
    gradient: Vector  # g
    gauss_newton: Float[Array, "size size"]  # JᵀJ

    def gains_by(self, change: Vector) -> Array:
        return -change @ self.gradient > _TOLERANCE * self.error

    def marquardt_step(self, damping: ArrayLike) -> Vector:
        """The change d that solves (JᵀJ + damping E I) d = -g."""
        ridge = damping * (self.error + 1e-30) * jnp.eye(len(self.gradient))
        return -solve_dense(self.gauss_newton + ridge, self.gradient[:, None])[:, 0]


class _State(NamedTuple):
    best: _Point
    trial: Vector
    details: PyTree  # of the last trial
    memory: PyTree  # L-BFGS's, which learns from the steps of both methods
    lbfgs_step: Vector
    tries_lbfgs: ArrayLike = False
    damping: ArrayLike = 10.0
    taken: Array | int = 0  # steps
    is_open: ArrayLike = True


def descend(
    residuals: Callable[[Array], tuple[Array, Any]], start: Vector, steps: Array | int = MOST_STEPS
) -> tuple[Vector, Any]:
    """The minimum's coordinates, and the details that `residuals` gave of the last point tried.

    One step tries just the start, so one compiled loop serves both methods and a plain evaluation.
    """
    import optax  # slow to import, and a stored program needs none

    lbfgs = optax.scale_by_lbfgs()

    @jax.jit  # so that it is traced once
    def twice(at: Vector) -> tuple[Array, tuple[Array, Any]]:
        values, details = residuals(at)
        return values, (values, details)

    def judge(state: _State) -> _State:
        """Keep a trial that is better, and learn from it. After a worse one, step shorter."""
        jacobian, (values, details) = jax.jacfwd(twice, has_aux=True)(state.trial)
        found = _Point(state.trial, values @ values, values @ jacobian, jacobian.T @ jacobian)
        is_better = (found.error < state.best.error) & jnp.isfinite(jnp.sum(found.gauss_newton))
        uphill, memory = lbfgs.update(found.gradient, state.memory, found.coordinates)
        kept = state._replace(best=found, memory=memory, lbfgs_step=-uphill)
        refused = state._replace(lbfgs_step=0.3 * state.lbfgs_step)
        state = jax.tree.map(lambda yes, no: jnp.where(is_better, yes, no), kept, refused)
        factor = jnp.where(state.tries_lbfgs, 1.0, jnp.where(is_better, 0.25, 5.0))
        return state._replace(details=details, damping=factor * state.damping)

    def propose(state: _State) -> _State:
        """The next trial. L-BFGS gives up its turn while it promises no gain."""
        best, taken = state.best, state.taken + 1
        tries_lbfgs = (taken // _TURN % 2 == 1) & best.gains_by(state.lbfgs_step)
        change = jnp.where(tries_lbfgs, state.lbfgs_step, best.marquardt_step(state.damping))
        trial, is_open = best.coordinates + change, best.gains_by(change) & (taken < steps)
        return state._replace(trial=trial, tries_lbfgs=tries_lbfgs, taken=taken, is_open=is_open)

    zeros, blank = 0.0 * start, jax.tree.map(jnp.zeros_like, jax.eval_shape(twice, start)[1][1])
    nowhere = _Point(start, jnp.asarray(jnp.inf), zeros, jnp.eye(len(start)))
    first = _State(nowhere, trial=start, details=blank, memory=lbfgs.init(start), lbfgs_step=zeros)
    last = lax.while_loop(lambda state: state.is_open, lambda state: propose(judge(state)), first)
    return last.best.coordinates, last.details
