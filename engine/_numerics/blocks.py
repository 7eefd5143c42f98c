"""Draws in blocks of one size, so that a program is compiled for one shape."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import jax
import numpy as np

from .._base.parallel import stop_if_abandoned

Fill = Literal["edge", "wrap", "constant"]
"""What fills up a last block: its last draw, its draws over again, or zeros."""


def padded_blocks(array: np.ndarray, size: int, fill: Fill = "edge") -> list[np.ndarray]:
    """Cut along the last axis."""
    blocks = [array[..., at : at + size] for at in range(0, array.shape[-1], size)]
    if short := -array.shape[-1] % size:
        last, spare = blocks[-1], np.arange(short)
        more = last.take(spare % last.shape[-1] if fill == "wrap" else 0 * spare - 1, -1)
        blocks[-1] = np.concatenate([last, np.zeros_like(more) if fill == "constant" else more], -1)
    return blocks


def in_blocks(
    program: Callable[..., Any],
    size: int,
    *arrays: np.ndarray,
    into: Sequence[np.ndarray] = (),
    fill: Fill = "edge",
) -> Any:
    """The pytree that `program` gives, with draws first, on blocks of `arrays`, with draws last.

    Its first leaves are written `into` those arrays.
    """
    count, results, tree = arrays[0].shape[-1], list(into), None
    blocks = zip(*(padded_blocks(array, size, fill) for array in arrays), strict=True)
    for start, block in zip(range(0, count, size), blocks, strict=True):
        stop_if_abandoned()
        parts, tree = jax.tree.flatten(program(*block))
        results += [np.empty((count, *p.shape[1:]), p.dtype) for p in parts[len(results) :]]
        for whole, part in zip(results, parts, strict=True):
            whole[start : start + size] = np.asarray(part)[: count - start]
    return results if tree is None else tree.unflatten(results)


def side_by_side(arrays: Iterable[Any], xp: Any = np) -> Any:
    """Arrays with their draws first, as one matrix of shape (draw, cell)."""
    return xp.concatenate([xp.reshape(array, (len(array), -1)) for array in arrays], axis=1)
