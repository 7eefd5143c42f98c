"""XLA's gather, scatter, slices and padding, on arrays of expressions."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from jax.lax import GatherScatterMode

from .expressions import Expression, Unsupported, as_expression, clamp, read, where

_FEW = 4


def pick(index: Expression, options: Sequence[Expression]) -> Expression:
    """`options[index]`, or the nearest end. Long tables are read from memory where possible."""
    if index.value is not None:
        return options[int(np.clip(index.value, 0, len(options) - 1))]
    if len(options) > _FEW and all(option.value is not None for option in options):
        return read(tuple(option.value for option in options), index)  # type: ignore[misc]
    if len(options) > _FEW and all(option.operation == "uniform" for option in options):
        (buffer, first), (_, second) = options[0].detail, options[1].detail
        step = second - first
        if all(o.detail == (buffer, first + step * at) for at, o in enumerate(options)):
            return read(buffer, first + step * clamp(index, 0, len(options) - 1))
    return _decision_tree(index, options, 0)


def _decision_tree(index: Expression, options: Sequence[Expression], offset: int) -> Expression:
    half = len(options) // 2
    if not half:
        return options[0]
    lower = _decision_tree(index, options[:half], offset)
    return where(index < offset + half, lower, _decision_tree(index, options[half:], offset + half))


def _element(array: np.ndarray, index: Sequence[Expression]) -> Any:
    if not index:
        return array[()]
    first, *rest = index
    if first.value is not None:
        return _element(array[int(first.value), ...], rest)
    return pick(first, [_element(array[at, ...], rest) for at in range(len(array))])


def _clamped(
    starts: Sequence[Any], shape: Sequence[int], window: Sequence[int]
) -> tuple[list[Expression], Any]:
    """Starts moved so that the window fits, and whether it did already."""
    inside, fits = [], as_expression(True)
    for start, length, size in zip(map(as_expression, starts), shape, window, strict=True):
        inside.append(clamp(start, 0, length - size))
        fits = fits & (start >= 0) & (start <= length - size)
    return inside, fits


def _known(starts: Sequence[Expression]) -> tuple[int, ...]:
    values = [start.value for start in starts]
    if None in values:
        raise Unsupported("writes to an array at a computed index (scatter)")
    return tuple(map(int, values))  # type: ignore[arg-type]


def dynamic_slice(x: np.ndarray, *starts: np.ndarray, slice_sizes: Any, **_: Any) -> np.ndarray:
    first, _fits = _clamped([start[()] for start in starts], x.shape, slice_sizes)
    result = np.empty(slice_sizes, object)
    for offsets in np.ndindex(*slice_sizes):
        result[offsets] = _element(x, [a + b for a, b in zip(first, offsets, strict=True)])
    return result


def dynamic_update_slice(x: np.ndarray, update: np.ndarray, *starts: Any, **_: Any) -> np.ndarray:
    first = _known(_clamped([start[()] for start in starts], x.shape, update.shape)[0])
    result = x.copy()
    window: Any = [slice(at, at + length) for at, length in zip(first, update.shape, strict=True)]
    result[(*window, ...)] = update
    return result


def _windows(
    shape: Sequence[int], indices: np.ndarray, windows: Sequence[int], numbers: Any
) -> Iterator[tuple[tuple[int, ...], list[Expression], Any]]:
    """Match an array of `windows` with the array of `shape` that they are cut from.

    Yields each position in the first, its index in the second, and whether its window fits.
    Gather's and scatter's dimension `numbers` have the same five fields under other names.
    """
    window_axes, collapsed, indexed, batched, batched_in_indices = numbers
    spanned = [axis for axis in range(len(shape)) if axis not in (*collapsed, *batched)]
    source = dict(zip(spanned, window_axes, strict=True))
    window = [windows[source[axis]] if axis in source else 1 for axis in range(len(shape))]
    for position in np.ndindex(*windows):
        batch = tuple(at for axis, at in enumerate(position) if axis not in window_axes)
        starts = dict(zip(indexed, indices[batch], strict=True))
        starts |= {a: batch[b] for a, b in zip(batched, batched_in_indices, strict=True)}
        index, fits = _clamped([starts.get(axis, 0) for axis in range(len(shape))], shape, window)
        for axis in spanned:
            index[axis] += position[source[axis]]
        yield position, index, fits


def gather(
    x: np.ndarray, indices: np.ndarray, *, result: Any, dimension_numbers: Any, **params: Any
) -> np.ndarray:
    taken = np.empty(result.shape, object)
    filled = params["mode"] == GatherScatterMode.FILL_OR_DROP
    for position, index, fits in _windows(x.shape, indices, result.shape, dimension_numbers):
        value = _element(x, index)
        taken[position] = where(fits, value, params["fill_value"]) if filled else value
    return taken


def scatter(merge: Callable[[Any, Any], Any]) -> Callable[..., np.ndarray]:
    def rule(x: np.ndarray, indices: np.ndarray, updates: np.ndarray, **params: Any) -> np.ndarray:
        if merge is replace and params["update_jaxpr"] is not None:
            raise Unsupported("uses the operation 'scatter' with a function (.at[].apply)")
        result = x.copy()
        numbers = params["dimension_numbers"]
        for position, index, fits in _windows(x.shape, indices, updates.shape, numbers):
            at = _known(index)
            kept = params["mode"] == GatherScatterMode.CLIP or fits
            result[at] = where(kept, merge(result[at], updates[position]), result[at])
        return result

    return rule


def replace(old: Any, new: Any) -> Any:
    return new


def sort(*arrays: np.ndarray, dimension: int, num_keys: int, **_: Any) -> list[np.ndarray]:
    """By constant keys only, as in a periodic `interp`."""
    keys = [key.value for array in arrays[:num_keys] for key in array.flat]
    if None in keys:
        raise Unsupported("uses the operation 'sort' on computed values")
    order = np.lexsort(np.reshape(keys, (num_keys, *arrays[0].shape))[::-1], dimension)
    return [np.take_along_axis(array, order, dimension) for array in arrays]


def pad(x: np.ndarray, filler: np.ndarray, *, result: Any, **params: Any) -> np.ndarray:
    padded = np.full(result.shape, filler[()], object)
    for position in np.ndindex(*x.shape):
        spacing = zip(position, params["padding_config"], strict=True)
        moved = tuple(low + at * (gap + 1) for at, (low, _, gap) in spacing)
        if all(0 <= at < length for at, length in zip(moved, result.shape, strict=True)):
            padded[moved] = x[position]
    return padded
