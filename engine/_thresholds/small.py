"""Linear algebra on the small matrices of one draw, written to vectorise across draws."""

from typing import Any

import jax
import jax.numpy as jnp

# LAPACK takes one matrix at a time, which only pays from about this size.
_UNROLLED_UP_TO = 8
_SQUARINGS = 52


def solve_linear(matrix: jax.Array, right: jax.Array) -> jax.Array:
    """`matrix^-1 right`, for a vector or a matrix; not finite if `matrix` is singular."""
    size = len(matrix)
    if size > _UNROLLED_UP_TO:
        return jnp.linalg.solve(matrix, right)
    rows = list(jnp.concatenate([matrix, right.reshape(size, -1)], axis=1))
    reduced = []
    for _ in range(size):
        pivot, rest = rows[0], []
        for row in rows[1:]:
            swap = jnp.abs(row[0]) > jnp.abs(pivot[0])
            rest.append(jnp.where(swap, pivot, row))
            pivot = jnp.where(swap, row, pivot)
        reduced.append(pivot[1:] / pivot[0])
        rows = [row[1:] - row[0] * reduced[-1] for row in rest]
    answer: list[jax.Array] = []
    for row in reversed(reduced):
        known = len(answer)
        answer.insert(0, row[known:] - sum(row[at] * answer[at] for at in range(known)))
    return jnp.stack(answer).reshape(right.shape)


@jax.custom_jvp
def perron_root(matrix: jax.Array) -> jax.Array:
    """The spectral radius of a non-negative matrix.

    Unlike that of `eigvals`, its derivative is sound where other roots repeat or share its
    modulus (vector-host cycles). Where the radius itself repeats, it is their mean derivative.
    """
    if len(matrix) == 1:
        return matrix[0, 0]
    return jnp.sum(matrix * _dominant_projector(matrix).T)


@perron_root.defjvp
def _perron_root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (matrix,), (tangent,) = primals, tangents
    return perron_root(matrix), jnp.sum(tangent * _dominant_projector(matrix).T)


def _dominant_projector(matrix: jax.Array) -> jax.Array:
    """`v u' / u'v` for the dominant right and left eigenvectors, by repeated squaring."""
    size = len(matrix)
    # The shift leaves the radius as the only root of greatest modulus.
    largest = jax.lax.stop_gradient(jnp.max(matrix))
    power = matrix / jnp.where(largest > 0, largest, 1.0) + jnp.eye(size)

    def square(_: int, power: jax.Array) -> jax.Array:
        if size > _UNROLLED_UP_TO:
            power = power @ power
        else:
            power = sum(power[:, at, None] * power[None, at, :] for at in range(size))  # type: ignore[assignment]
        return power / sum(power[at, at] for at in range(size))

    return jax.lax.fori_loop(0, _SQUARINGS, square, power)
