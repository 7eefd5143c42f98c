"""Linear algebra without row exchanges: in JAX, written to vectorise across draws; or in NumPy."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .arrays import is_jax, namespace, stop_gradient, while_loop

Square = Float[Array, "row column *draw"]

# LAPACK takes one matrix at a time, which only pays from about this size.
_LAPACK_ABOVE = 8
_SQUARINGS = 52
_HALVED_ABOVE, _TRIED_IN_LAPACK = 12, 64
_MOST_WRITTEN_OUT = 1000
"""Multiplications of one product or elimination, in the kernel."""

_is_for_kernel = contextvars.ContextVar("is_for_kernel", default=False)


@contextlib.contextmanager
def for_the_kernel() -> Iterator[None]:
    """For tracing: the kernel has no LAPACK, and writes out all that is not a `while` loop."""
    token = _is_for_kernel.set(True)
    try:
        yield
    finally:
        _is_for_kernel.reset(token)


def inverse(matrix: Square) -> Square:
    """By Gauss-Jordan elimination; not finite if `matrix` is singular.

    Rows are not exchanged. That is stable for transitions between compartments, whose diagonals
    dominate their columns, and it leaks no rounding error into an absent pathogen's states.
    """
    if not is_jax(matrix):
        return _draws_last(_inverse_by_halves(_draws_first(matrix)))

    def eliminate(matrix: Square) -> Square:
        """The first pivot, which then goes to the back, so that every turn is alike."""
        pivot = 1 / matrix[:1, :1]
        row, column = matrix[:1, 1:] * pivot, matrix[1:, :1]
        rest = jnp.concatenate([matrix[1:, 1:] - column * row, -column * pivot], axis=1)
        return jnp.concatenate([rest, jnp.concatenate([row, pivot], axis=1)])

    return _repeated(len(matrix), eliminate, matrix)


def solve_linear(matrix: Square, right: Float[Array, " row *columns"]) -> jax.Array:
    """`matrix^-1 right`, for one draw."""
    if is_jax(matrix) and len(matrix) > _LAPACK_ABOVE and not _is_for_kernel.get():
        return jnp.linalg.solve(matrix, right)
    return product(inverse(matrix), right.reshape(len(right), -1)).reshape(right.shape)


def times(matrix: Square, vector: Float[Array, " column *draw"]) -> jax.Array:
    if not is_jax(matrix, vector):
        return product(matrix, vector[:, None])[:, 0]
    return jnp.sum(matrix * vector[None], axis=1)


def product(first: Square, second: Square) -> Square:
    if not is_jax(first, second):
        return _draws_last(_draws_first(first) @ _draws_first(second))
    if _is_for_kernel.get() and len(first) * len(second) * second.shape[1] > _MOST_WRITTEN_OUT:
        return _row_by_row(first, second)
    if len(second) > 16 or _is_for_kernel.get():
        return jnp.einsum("ik...,kj...->ij...", first, second)
    # Written out, a small product runs eight times as fast in XLA.
    terms = (first[:, at, None] * second[None, at] for at in range(len(second)))
    return functools.reduce(jnp.add, terms)


def perron_root(matrix: jax.Array) -> jax.Array:
    """The spectral radius of a non-negative matrix, by repeated squaring.

    Unlike that of `eigvals`, its derivative is sound where other roots repeat or share its
    modulus (vector-host cycles). Where the radius itself repeats, it is their mean derivative.
    """
    return _differentiable_root(matrix) if is_jax(matrix) else _root(matrix)


def _root(matrix: jax.Array) -> jax.Array:
    if len(matrix) == 1:
        return matrix[0, 0]
    xp = namespace(matrix)

    def square_twice(carry: Any) -> Any:
        power, _, count = carry
        power, first = _square(power)
        power, second = _square(power)
        # Squaring keeps a trace of 1 once a single root is left.
        return power, xp.abs(first - 1) + xp.abs(second - 1), count + 2

    projector, _, _ = while_loop(
        lambda carry: (carry[1] > 1e-5) & (carry[2] < _SQUARINGS),
        square_twice,
        (_shifted(matrix), xp.ones((), matrix.dtype), 0),
    )
    return xp.sum(matrix * projector.T)


_differentiable_root = jax.custom_jvp(_root)


@_differentiable_root.defjvp
def _perron_root_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    (matrix,), (tangent,) = primals, tangents
    # A loop of fixed length, so that it can be differentiated again in either mode.
    projector = jax.lax.fori_loop(0, _SQUARINGS, lambda _, p: _square(p)[0], _shifted(matrix))
    return perron_root(matrix), jnp.sum(tangent * projector.T)


def _shifted(matrix: jax.Array) -> jax.Array:
    """A matrix with the same eigenvectors, whose radius is its only root of greatest modulus.

    Its powers, scaled to a trace of 1, tend to `v u' / u'v` of the dominant eigenvectors.
    """
    xp = namespace(matrix)
    largest = stop_gradient(xp.max(matrix))
    return matrix / xp.where(largest > 0, largest, 1.0) + xp.eye(len(matrix), dtype=matrix.dtype)


def _square(power: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The square scaled to a trace of 1, and the trace that it had."""
    power = product(power, power)
    trace: Any = sum(power[at, at] for at in range(len(power)))
    return power / trace, trace


def _repeated(count: int, turn: Callable[[Any], Any], state: Any) -> Any:
    """The kernel writes out a loop of fixed length, so a long one is given to it as a `while`."""
    if count**3 <= _MOST_WRITTEN_OUT or not _is_for_kernel.get():
        return jax.lax.fori_loop(0, count, lambda _, state: turn(state), state)
    first = jnp.zeros(()), state
    return jax.lax.while_loop(lambda s: s[0] < count, lambda s: (s[0] + 1, turn(s[1])), first)[1]


def _row_by_row(first: Square, second: Square) -> Square:
    places = np.arange(len(first)).reshape(-1, *[1] * (first.ndim - 1))

    def fill(now: tuple[jax.Array, Square]) -> tuple[jax.Array, Square]:
        at, found = now
        row = jnp.einsum("k...,kj...->j...", jnp.sum(jnp.where(places == at, first, 0), 0), second)
        return at + 1, jnp.where(places == at, row, found)

    blank = jnp.zeros((len(first), *second.shape[1:]))
    return jax.lax.while_loop(lambda now: now[0] < len(first), fill, (jnp.zeros(()), blank))[1]


def _inverse_by_halves(matrices: np.ndarray) -> np.ndarray:
    """The same elimination, with most of its work in products of blocks."""
    size = matrices.shape[-1]
    if size <= _TRIED_IN_LAPACK and (found := _by_lapack(matrices)) is not None:
        return found
    if size <= _HALVED_ABOVE:
        matrices = matrices.copy()
        for at in range(size):
            column = matrices[..., at, None].copy()
            matrices[..., at], matrices[..., at, at] = 0.0, 1.0
            row = matrices[..., at, :] / column[..., at, :]
            matrices -= column * row[..., None, :]
            matrices[..., at, :] = row
        return matrices
    (a, b), (c, d) = (
        np.split(rows, [size // 2], -1) for rows in np.split(matrices, [size // 2], -2)
    )
    first = _inverse_by_halves(a)
    across, down = first @ b, c @ first
    second = _inverse_by_halves(d - c @ across)
    corner = -across @ second
    return np.block([[first - corner @ down, corner], [-second @ down, second]])


def _by_lapack(matrices: np.ndarray) -> np.ndarray | None:
    """The inverses; None if LAPACK would exchange any rows."""
    from scipy.linalg import lapack

    found = np.empty_like(matrices)
    for at in np.ndindex(matrices.shape[:-2]):
        factors, rows, is_singular = lapack.dgetrf(matrices[at])
        if is_singular or (rows != np.arange(len(rows))).any():
            return None
        found[at] = lapack.dgetri(factors, rows)[0]
    return found


def _draws_first(matrix: Any) -> np.ndarray:
    """BLAS needs each matrix in one piece, in either order."""
    matrices = matrix.transpose(*range(2, matrix.ndim), 0, 1)
    return (
        matrices
        if matrices.flags.f_contiguous and len(matrices) == 1
        else np.ascontiguousarray(matrices)
    )


def _draws_last(matrices: np.ndarray) -> Any:
    return matrices.transpose(-2, -1, *range(matrices.ndim - 2))
