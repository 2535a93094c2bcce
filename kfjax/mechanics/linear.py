"""Two small linear solves in plain JAX. At these sizes they beat the calls into LAPACK."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_SMALLEST_PIVOT = 1e-11  # without any force the rod may spin freely, and the last pivot is zero


def solve_tridiagonal(
    diagonal: Float[Array, " n"], band: Float[Array, " n-1"], columns: Float[Array, "n k"]
) -> Float[Array, "n k"]:
    """The Thomas algorithm for a symmetric matrix; differentiable in the columns."""

    def eliminate(above: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple, tuple]:
        ratio, solved = above
        middle, before, after, values = row
        pivot = middle - before * ratio
        inverse = 1.0 / jnp.where(jnp.abs(pivot) < _SMALLEST_PIVOT, _SMALLEST_PIVOT, pivot)
        reduced = (after * inverse, (values - before * solved) * inverse)
        return reduced, reduced

    def substitute(below: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        solved = row[1] - row[0] * below
        return solved, solved

    def sweep(_: object, right: Array) -> Array:
        rows = (diagonal, jnp.pad(band, (1, 0)), jnp.pad(band, (0, 1)), right)
        nothing = jnp.zeros_like(right[0])
        _, reduced = lax.scan(eliminate, (jnp.zeros(()), nothing), rows)
        return lax.scan(substitute, nothing, reduced, reverse=True)[1]

    def multiply(x: Array) -> Array:
        above, below = band[:, None] * x[1:], band[:, None] * x[:-1]
        return (
            diagonal[:, None] * x
            + jnp.pad(above, ((0, 1), (0, 0)))
            + jnp.pad(below, ((1, 0), (0, 0)))
        )

    return lax.custom_linear_solve(multiply, columns, sweep, symmetric=True)


def invert(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """Gauss-Jordan elimination with partial pivoting, for a handful of rows."""
    size = len(matrix)
    rows = jnp.arange(size)

    def clear_column(column: Array, table: Array) -> Array:
        entries = table[:, column]
        chosen = jnp.argmax(jnp.where(rows >= column, jnp.abs(entries), -1.0))
        pivot_row = table[chosen] / entries[chosen]
        table = table - entries[:, None] * pivot_row[None]
        table = jnp.where((rows == chosen)[:, None], table[column][None], table)
        return jnp.where((rows == column)[:, None], pivot_row[None], table)

    return lax.fori_loop(0, size, clear_column, jnp.hstack([matrix, jnp.eye(size)]))[:, size:]
