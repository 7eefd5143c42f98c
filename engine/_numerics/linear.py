"""Linear algebra on small matrices, written to vectorise across draws."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Square = Float[Array, "row column *draw"]

# LAPACK takes one matrix at a time, which only pays from about this size.
_LAPACK_ABOVE = 8
_SQUARINGS = 52


def inverse(matrix: Square) -> Square:
    """By Gauss-Jordan elimination; not finite if `matrix` is singular.

    Rows are not exchanged. That is stable for transitions between compartments, whose diagonals
    dominate their columns, and it leaks no rounding error into an absent pathogen's states.
    """
    index = jnp.arange(len(matrix)).reshape(-1, *[1] * (matrix.ndim - 2))

    def eliminate(at: Any, matrix: Square) -> Square:
        here = index == at
        row = jnp.where(here, 1.0, matrix[at]) * (1 / matrix[at, at])
        rest = jnp.where(here[None], 0.0, matrix) - matrix[:, at][:, None] * row[None]
        return jnp.where(here[:, None], row[None], rest)

    return jax.lax.fori_loop(0, len(matrix), eliminate, matrix)


def solve_linear(matrix: Square, right: Float[Array, " row *columns"]) -> jax.Array:
    """`matrix^-1 right`, for one draw. Eliminating as `inverse` does, but on `right`, is faster."""
    size = len(matrix)
    if size > _LAPACK_ABOVE:
        return jnp.linalg.solve(matrix, right)

    def eliminate(at: Any, both: jax.Array) -> jax.Array:
        row = both[at] / both[at, at]
        return jnp.where((jnp.arange(size) == at)[:, None], row, both - both[:, at, None] * row)

    both = jnp.concatenate([matrix, right.reshape(size, -1)], axis=1)
    return jax.lax.fori_loop(0, size, eliminate, both)[:, size:].reshape(right.shape)


def times(matrix: Square, vector: Float[Array, " column *draw"]) -> jax.Array:
    return jnp.sum(matrix * vector[None], axis=1)


def squared(matrix: Square) -> Square:
    """Written out, a small product runs eight times as fast."""
    if len(matrix) > 16:
        return jnp.einsum("ik...,kj...->ij...", matrix, matrix)
    terms = (matrix[:, at, None] * matrix[None, at] for at in range(len(matrix)))
    return functools.reduce(jnp.add, terms)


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
    power = squared(power)
    trace: Any = sum(power[at, at] for at in range(len(power)))
    return power / trace, trace
