"""XLA's gather, scatter, slices and padding, on arrays of expressions."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.lax import GatherScatterMode

from .expressions import Expression, apply, as_expression, clamp, read, where
from .nodes import MOST_NODES, Unsupported, grouped, open_nodes, ranks
from .sums import totals

_FEW = 4


def pick(index: Expression, options: Expression) -> Expression:
    """For each element, the one of its `options` (option, element) at `index`, or the nearest end.

    Long tables are read from memory where possible.
    """
    nodes, (count, elements) = open_nodes(), options.shape
    codes, keys = nodes.code[options.ids], nodes.key[options.ids]
    if count > _FEW and options.size and (codes == codes[0, 0]).all():
        kind, steps = nodes.kinds[codes[0, 0]], np.diff(keys, axis=0)
        if kind.name == "constant":
            table, column = np.unique(options.values.T, axis=0, return_inverse=True)
            return read(table, clamp(index, 0, count - 1) + count * column.ravel())
        if kind.name == "uniform" and (steps == steps[0]).all():
            return read(str(kind.source), clamp(index, 0, count - 1) * steps[0] + keys[0])
    # A decision tree, from its leaves up.
    span = 1
    while (half := len(options) // 2) > 0:
        is_lower = index < span * (2 * np.arange(half) + 1)[:, None]
        pairs = where(is_lower, options[: 2 * half : 2], options[1::2])
        options, span = Expression(np.concatenate([pairs.ids, options.ids[2 * half :]])), 2 * span
    return options.reshape(elements)


class _Places(NamedTuple):
    """Where in a flat array each element of some windows lies."""

    candidates: np.ndarray
    """(option, element)"""
    choice: Expression
    fits: Expression
    """Whether the element's window lay inside the array before it was clamped."""


def _places(shape: Sequence[int], starts: Sequence[Any], offsets: Sequence[Any]) -> _Places:
    """For each axis of `shape`: where each element's window starts, and its place within that."""
    count = max((np.size(offset) for offset in offsets), default=1)
    candidates = np.zeros((1, count), int)
    choice, fits = as_expression(np.zeros(count)), as_expression(np.ones(count))
    for length, start, offset in zip(shape, map(as_expression, starts), offsets, strict=True):
        room = length - 1 - np.max(offset, initial=0)
        candidates = candidates * length + offset
        if start.is_constant.all():
            inside = np.clip(start.values, 0, room).astype(int)
            candidates, fits = candidates + inside, where(inside == start.values, fits, 0)
            continue
        if candidates.size * (room + 1) > MOST_NODES:
            raise Unsupported("is too large (a look-up in a table of computed values)")
        candidates = (candidates[:, None] + np.arange(room + 1)[:, None]).reshape(-1, count)
        choice = choice * (room + 1) + clamp(start, 0, room)
        fits = fits & (start >= 0) & (start <= room)
    return _Places(candidates, choice, fits)


def _one_window(shape: Sequence[int], starts: Sequence[Any], window: Sequence[int]) -> _Places:
    return _places(shape, starts, [along.ravel() for along in np.indices(window)])


def _windows(shape: Sequence[int], indices: Expression, windows: Any, numbers: Any) -> _Places:
    """Match an array of `windows` with the array of `shape` that they are cut from.

    Gather's and scatter's dimension `numbers` have the same five fields under other names.
    """
    window_axes, collapsed, indexed, batched, batched_in_indices = numbers
    spanned = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    position, zeros = (
        [along.ravel() for along in np.indices(windows)],
        np.zeros(math.prod(windows), int),
    )
    batch = [along for axis, along in enumerate(position) if axis not in window_axes]
    starts: dict[int, Any] = {
        axis: indices[(*batch, zeros + at)] for at, axis in enumerate(indexed)
    }
    starts |= {a: batch[b] for a, b in zip(batched, batched_in_indices, strict=True)}
    offsets = {a: position[b] for a, b in zip(spanned, window_axes, strict=True)}
    axes = range(len(shape))
    return _places(shape, [starts.get(a, 0) for a in axes], [offsets.get(a, zeros) for a in axes])


def dynamic_slice(x: Expression, *starts: Expression, slice_sizes: Any, **_: Any) -> Expression:
    candidates, choice, _fits = _one_window(x.shape, starts, slice_sizes)
    return pick(choice, x.ravel()[candidates]).reshape(slice_sizes)


def dynamic_update_slice(x: Expression, update: Expression, *starts: Any, **_: Any) -> Expression:
    return _updated(x, _one_window(x.shape, starts, update.shape), 1, update, "")


def gather(
    x: Expression, indices: Expression, *, result: Any, dimension_numbers: Any, **params: Any
) -> Expression:
    candidates, choice, fits = _windows(x.shape, indices, result.shape, dimension_numbers)
    taken = pick(choice, x.ravel()[candidates])
    if params["mode"] == GatherScatterMode.FILL_OR_DROP:
        taken = where(fits, taken, params["fill_value"])
    return taken.reshape(result.shape)


def scatter(operation: str = "") -> Callable[..., Expression]:
    """With no operation, an update replaces what was there."""
    return functools.partial(_scatter, operation)


def _scatter(
    operation: str, x: Expression, indices: Expression, updates: Expression, **params: Any
) -> Expression:
    if not operation and params["update_jaxpr"] is not None:
        raise Unsupported("uses the operation 'scatter' with a function (.at[].apply)")
    places = _windows(x.shape, indices, updates.shape, params["dimension_numbers"])
    kept = 1 if params["mode"] == GatherScatterMode.CLIP else places.fits
    return _updated(x, places, kept, updates, operation)


def _updated(
    x: Expression, places: _Places, kept: Any, updates: Expression, operation: str
) -> Expression:
    options = np.arange(len(places.candidates))
    # By element and then by option, so that a later update comes later.
    hits = where(kept, apply("eq", places.choice, options[:, None]), 0).ids.T.ravel()
    targets, values = places.candidates.T.ravel(), np.repeat(updates.ids.ravel(), len(options))
    result = Expression(x.ids.flatten())
    if operation == "add":
        added = totals(targets, where(Expression(hits), Expression(values), 0), x.size)
        return (result + added).reshape(x.shape)
    for turn in grouped(ranks(targets)):
        old, new = result[targets[turn]], Expression(values[turn])
        merged = apply(operation, old, new) if operation else new
        result.ids[targets[turn]] = where(Expression(hits[turn]), merged, old).ids
    return result.reshape(x.shape)


def sort(*arrays: Expression, dimension: int, num_keys: int, **_: Any) -> list[Expression]:
    """By constant keys only, as in a periodic `interp`."""
    if not all(array.is_constant.all() for array in arrays[:num_keys]):
        raise Unsupported("uses the operation 'sort' on computed values")
    order = np.lexsort([array.values for array in arrays[:num_keys]][::-1], dimension)
    return [Expression(np.take_along_axis(array.ids, order, dimension)) for array in arrays]


def pad(x: np.ndarray, filler: np.ndarray, *, result: Any, **params: Any) -> np.ndarray:
    padded, sources, targets = np.full(result.shape, filler), [], []
    for (low, _, gap), old, new in zip(
        params["padding_config"], x.shape, result.shape, strict=True
    ):
        moved = low + np.arange(old) * (gap + 1)
        sources.append(np.flatnonzero((moved >= 0) & (moved < new)))
        targets.append(moved[sources[-1]])
    padded[np.ix_(*targets)] = x[np.ix_(*sources)]
    return padded
