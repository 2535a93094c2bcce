"""The linear algebra of multiple shooting, in plain JAX: at these sizes that beats LAPACK."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float


def riccati_sweep(
    first: Float[Array, "known k"], rows: list[Float[Array, "size+k intervals"]]
) -> Float[Array, "intervals+1 size open+k"]:
    """Solve `z[i + 1] = A[i] z[i] + B[i] c` for states z that are linear in k parameters c.

    The leading components of z are known at the start, as `first @ c`. The one or two open ones
    are left to the far end. Marching them out would let errors grow exponentially. So the forward
    sweep only carries how the known components depend on the open ones, and the backward sweep,
    in which errors decay, finds the open ones (Ascher, Mattheij and Russell 1995, chapter 4).

    Args:
        rows: For each component of z, its row of A and then of B, with i along the last axis.

    Returns:
        The matrix that gives each state from the open components at the far end, followed by c.
    """
    known, size = len(first), len(rows)
    count, width = size - known, size - known + first.shape[1]
    unit, is_open = jnp.asarray(np.eye(count, width)), np.arange(width) < count

    def substituted(table: Array, opens: Array) -> Array:
        return product(table[..., :count], opens) + jnp.where(is_open, 0.0, table)

    def forward(tied: Array, index: Array) -> tuple[Array, Any]:
        interval = jnp.stack([lax.dynamic_index_in_dim(row, index, 1, False) for row in rows])
        ahead = product(interval[:, :known], tied) + interval[:, known:]
        back = product(_inverse(ahead[known:, :count]), jnp.where(is_open, unit, -ahead[known:]))
        tied = substituted(ahead[:known], back)
        return tied, (tied, back)

    def backward(opens: Array, back: Array) -> tuple[Array, Array]:
        opens = substituted(back, opens)
        return opens, opens

    start = jnp.pad(first, ((0, 0), (count, 0)))
    indices: Any = jnp.arange(rows[0].shape[1], dtype=jnp.uint32)
    _, (tied, backs) = lax.scan(forward, start, indices)
    opens = jnp.concatenate([lax.scan(backward, unit, backs, reverse=True)[1], unit[None]])
    return jnp.concatenate([substituted(jnp.concatenate([start[None], tied]), opens), opens], 1)


def solve_dense(matrix: Float[Array, "n n"], columns: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Gauss-Jordan elimination with scaled partial pivoting, for a handful of rows."""
    size = len(matrix)
    rows = jnp.arange(size)

    def clear_column(column: Array, table: Array) -> Array:
        entries = table[:, column]
        chosen = jnp.argmax(jnp.where(rows >= column, jnp.abs(entries), -1.0))
        pivot_row = table[chosen] / entries[chosen]
        table = table - entries[:, None] * pivot_row[None]
        table = jnp.where((rows == chosen)[:, None], table[column][None], table)
        return jnp.where((rows == column)[:, None], pivot_row[None], table)

    table = jnp.hstack([matrix, columns]) / jnp.max(jnp.abs(matrix), axis=1, keepdims=True)
    return lax.fori_loop(0, size, clear_column, table)[:, size:]


def product(left: Array, right: Array) -> Array:
    """`left @ right` as a sum that XLA fuses, where it would call a library for a dot."""
    terms = [left[..., :, k, None] * right[..., None, k, :] for k in range(left.shape[-1])]
    return sum(terms[1:], terms[0])


def _inverse(matrix: Array) -> Array:
    """Of a matrix with one or two rows. The adjugate of the latter is its trace less itself."""
    if len(matrix) == 1:
        return 1.0 / matrix
    (a, b), (c, d) = matrix
    return ((a + d) * jnp.eye(2) - matrix) / (a * d - b * c)
