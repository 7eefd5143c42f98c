"""Linear algebra on the small matrices of one draw, written to vectorise across draws."""

from typing import Any

import jax
import jax.numpy as jnp

# LAPACK takes one matrix at a time, which only pays from about this size.
_LAPACK_ABOVE = 8
_SQUARINGS = 52


def solve_linear(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """`matrix^-1 right` for a vector or matrix `right`; not finite if `matrix` is singular.

    Small systems are not pivoted. That is stable for the matrices of transitions between
    compartments, whose diagonals dominate their columns; for others use `jnp.linalg.solve`.
    """
    size = len(matrix)
    if size > _LAPACK_ABOVE:
        return jnp.linalg.solve(matrix, right)

    def eliminate(at: Any, both: jax.Array) -> jax.Array:
        pivot_row = both[at] / both[at, at]
        is_pivot = (jnp.arange(size) == at)[:, None]
        return jnp.where(is_pivot, pivot_row, both - both[:, at, None] * pivot_row)

    both = jnp.concatenate([matrix, right.reshape(size, -1)], axis=1)
    return jax.lax.fori_loop(0, size, eliminate, both)[:, size:].reshape(right.shape)


@jax.custom_jvp
def perron_root(matrix: jax.Array) -> jax.Array:
    """The spectral radius of a non-negative matrix, by repeated squaring.

    Unlike that of `eigvals`, its derivative is sound where other roots repeat or share its
    modulus (vector-host cycles). Where the radius itself repeats, it is their mean derivative.
    """
    if len(matrix) == 1:
        return matrix[0, 0]

    def square_twice(carry: Any) -> Any:
        power, _, count = carry
        power, first = _square(power)
        power, second = _square(power)
        # Squaring keeps a trace of 1 once a single root is left.
        return power, jnp.abs(first - 1) + jnp.abs(second - 1), count + 2

    projector, _, _ = jax.lax.while_loop(
        lambda carry: (carry[1] > 1e-5) & (carry[2] < _SQUARINGS),
        square_twice,
        (_shifted(matrix), jnp.ones((), matrix.dtype), 0),
    )
    return jnp.sum(matrix * projector.T)


@perron_root.defjvp
def _perron_root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (matrix,), (tangent,) = primals, tangents
    # A loop of fixed length, so that it can be differentiated again in either mode.
    projector = jax.lax.fori_loop(0, _SQUARINGS, lambda _, p: _square(p)[0], _shifted(matrix))
    return perron_root(matrix), jnp.sum(tangent * projector.T)


def _shifted(matrix: jax.Array) -> jax.Array:
    """A matrix with the same eigenvectors, whose radius is its only root of greatest modulus.

    Its powers, scaled to a trace of 1, tend to `v u' / u'v` of the dominant eigenvectors.
    """
    largest = jax.lax.stop_gradient(jnp.max(matrix))
    return matrix / jnp.where(largest > 0, largest, 1.0) + jnp.eye(len(matrix), dtype=matrix.dtype)


def _square(power: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The square scaled to a trace of 1, and the trace that it had."""
    size = len(power)
    squared: Any
    if size > _LAPACK_ABOVE:
        squared = power @ power
    else:
        squared = sum(power[:, at, None] * power[None, at, :] for at in range(size))
    trace: Any = sum(squared[at, at] for at in range(size))
    return squared / trace, trace
