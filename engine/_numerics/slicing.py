"""Picking along an axis by slices, never by index.

One scatter, even as the derivative of a gather, keeps XLA from compiling a solver's loop as a
whole, which costs several times over.
"""

import itertools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax


def taken(array: jax.Array, axis: int, positions: Sequence[int]) -> jax.Array:
    """`jnp.take`, for positions that are known beforehand."""
    if list(positions) == list(range(array.shape[axis])):
        return array
    pieces = [lax.slice_in_dim(array, run[0], run[-1] + 1, axis=axis) for run in _runs(positions)]
    return lax.concatenate(pieces, axis)


def spread(array: jax.Array, axis: int, positions: Sequence[int], length: int) -> jax.Array:
    """The reverse of `taken`, with zeros between."""
    if list(positions) == list(range(length)):
        return array
    total, first = None, 0
    for run in _runs(positions):
        piece = taken(array, axis, range(first, first + len(run)))
        margins = [(0, 0, 0)] * array.ndim
        margins[axis] = (run[0], length - run[-1] - 1, 0)
        piece = lax.pad(piece, np.zeros((), array.dtype), margins)
        total, first = piece if total is None else total + piece, first + len(run)
    return jnp.asarray(total)


def _runs(positions: Sequence[int]) -> list[list[int]]:
    groups = itertools.groupby(enumerate(positions), lambda pair: pair[1] - pair[0])
    return [[at for _, at in group] for _, group in groups]
