"""What each JAX primitive does to expressions. A new operation is one entry in a table here."""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.lax import RoundingMethod

from . import elementary, indexing
from .expressions import (
    Expression,
    apply,
    clamp,
    combine,
    is_nan,
    larger,
    library_call,
    smaller,
    where,
)

Rule = Callable[..., Any]


def _minimum(a: Expression, b: Expression) -> Expression:
    return where(is_nan(a), a, smaller(a, b))


def _maximum(a: Expression, b: Expression) -> Expression:
    return where(is_nan(a), a, larger(a, b))


def _sorts_before(a: Expression, b: Expression) -> Expression:
    return (a < b) | (is_nan(b) & ~is_nan(a))


def _whole_power(x: Expression, n: int) -> Any:
    if n < 0:
        return 1 / _whole_power(x, -n)
    return combine(operator.mul, [x] * n) if n else 1


def _power(x: Expression, y: Expression) -> Any:
    if y.value is not None and y.value.is_integer() and abs(y.value) <= 8:
        return _whole_power(x, int(y.value))
    return library_call("pow", x, y)


def _round(x: Expression, method: RoundingMethod) -> Expression:
    if method == RoundingMethod.TO_NEAREST_EVEN:
        return apply("rint", x)
    return apply("trunc", x + where(x < 0, -1, 1) * math.nextafter(0.5, 0))


def _convert(x: Expression, source: np.dtype, target: np.dtype) -> Expression:
    if target.kind == "b":
        return apply("ne", x, 0)
    if target.kind in "iu" and source.kind not in "biu":
        limits = np.iinfo(target)
        return where(is_nan(x), 0, clamp(apply("trunc", x), limits.min, limits.max))
    return x


_SAME_NAME = "add sub mul div neg abs sqrt floor lt le eq ne and or not"
_IN_C = "tan asin acos atan atan2 sinh cosh asinh acosh atanh log1p log2 exp2 cbrt erf erfc"

ELEMENTWISE: dict[str, Rule] = {
    **{name: functools.partial(apply, name) for name in _SAME_NAME.split()},
    **{name: functools.partial(library_call, name) for name in _IN_C.split()},
    "add_any": operator.add,
    "gt": operator.gt,
    "ge": operator.ge,
    "xor": functools.partial(apply, "ne"),
    "lt_to": _sorts_before,
    "le_to": lambda a, b: ~_sorts_before(b, a),
    "min": _minimum,
    "max": _maximum,
    "clamp": lambda low, x, high: _minimum(_maximum(x, low), high),
    "select_n": lambda which, *c: (
        where(which, *c[::-1]) if len(c) == 2 else indexing.pick(which, c)
    ),
    "is_finite": lambda x: abs(x) < math.inf,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "ceil": lambda x: -apply("floor", -x),
    "square": lambda x: x * x,
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "fmuladd": lambda a, b, c: a * b + c,
    "polynomial": lambda x, *terms: functools.reduce(lambda p, c: p * x + c, reversed(terms)),
    "rsqrt": lambda x: 1 / apply("sqrt", x),
    "pow": _power,
    "rem": elementary.remainder,
    "exp": elementary.exp,
    "expm1": elementary.expm1,
    "log": elementary.log,
    "sin": elementary.sin,
    "cos": elementary.cos,
    "tanh": elementary.tanh,
    "logistic": lambda x: 1 / (1 + elementary.exp(-x)),
}
"""Functions of one element of each operand."""

ONLY_ON_TRUTHS = {"and", "or", "not", "xor", "reduce_and", "reduce_or"}
"""On integers these work bit by bit, which expressions cannot."""


def each(function: Rule, *arrays: Any) -> np.ndarray:
    """`function` of the matching elements of `arrays`, which broadcast."""
    wide = np.broadcast_arrays(*(np.asarray(array, object) for array in arrays))
    results = map(function, *(array.flat for array in wide))
    return np.fromiter(results, object, wide[0].size).reshape(wide[0].shape)


def _over(axes: Any, function: Rule, x: np.ndarray) -> np.ndarray:
    """`function` of the list of elements along `axes`, for each position on the other axes."""
    moved = np.moveaxis(x, axes, range(-len(axes), 0))
    result = np.empty(moved.shape[: x.ndim - len(axes)], object)
    for position in np.ndindex(*result.shape):
        result[position] = function(list(moved[(*position, ...)].flat))
    return result


def _reduction(pair: Rule, empty: float) -> Rule:
    return lambda x, axes, **_: _over(axes, lambda terms: combine(pair, terms or [empty]), x)


def _cumulative(pair: Rule) -> Rule:
    def rule(x: np.ndarray, axis: int, reverse: bool, **_: Any) -> np.ndarray:
        flipped = (axis,) if reverse else ()
        return np.flip(np.frompyfunc(pair, 2, 1).accumulate(np.flip(x, flipped), axis), flipped)

    return rule


def _dot(a: np.ndarray, b: np.ndarray, dimension_numbers: Any, result: Any, **_: Any) -> Any:
    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers

    def matrices(x: np.ndarray, batch: Any, summed: Any) -> np.ndarray:
        free = [axis for axis in range(x.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return x.transpose(*batch, *free, *summed).reshape(sizes) if x.ndim else x.reshape(sizes)

    # Summed in order, so that each term is one fused multiply-add.
    products = matrices(a, a_batch, a_summed) @ matrices(b, b_batch, b_summed).swapaxes(1, 2)
    return products.reshape(result.shape)


def _broadcast(x: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


ON_ARRAYS: dict[str, Rule] = {
    "integer_pow": lambda x, y, **_: each(lambda e: _whole_power(e, y), x),
    "round": lambda x, rounding_method, **_: each(lambda e: _round(e, rounding_method), x),
    "convert_element_type": lambda x, source, result, **_: each(
        lambda e: _convert(e, source.dtype, result.dtype), x
    ),
    "reduce_sum": _reduction(operator.add, 0),
    "reduce_prod": _reduction(operator.mul, 1),
    "reduce_min": _reduction(_minimum, math.inf),
    "reduce_max": _reduction(_maximum, -math.inf),
    "reduce_and": _reduction(operator.and_, True),
    "reduce_or": _reduction(operator.or_, False),
    "cumsum": _cumulative(operator.add),
    "cumprod": _cumulative(operator.mul),
    "cummin": _cumulative(_minimum),
    "cummax": _cumulative(_maximum),
    "dot_general": _dot,
    "scatter-add": indexing.scatter(operator.add),
    "scatter-sub": indexing.scatter(operator.sub),
    "scatter-mul": indexing.scatter(operator.mul),
    "scatter-min": indexing.scatter(_minimum),
    "scatter-max": indexing.scatter(_maximum),
}
"""Functions of whole arrays and the primitive's parameters, with the types of its first operand
(`source`) and first `result`."""

REARRANGEMENTS: dict[str, Rule] = {
    "copy": lambda x, **_: x,
    "stop_gradient": lambda x, **_: x,
    "iota": lambda shape, dimension, **_: np.indices(shape)[dimension],
    "broadcast_in_dim": _broadcast,
    "reshape": lambda x, new_sizes, dimensions, **_: (
        x if dimensions is None else x.transpose(dimensions)
    ).reshape(new_sizes),
    "squeeze": lambda x, dimensions, **_: x.squeeze(tuple(dimensions)),
    "transpose": lambda x, permutation, **_: x.transpose(permutation),
    "rev": lambda x, dimensions, **_: np.flip(x, dimensions),
    "tile": lambda x, reps, **_: np.tile(x, reps),
    "concatenate": lambda *xs, dimension, **_: np.concatenate(xs, dimension),
    "stack": lambda *xs, axis, **_: np.stack(xs, axis),
    "unstack": lambda x, axis, **_: list(np.moveaxis(x, axis, 0)),
    "split": lambda x, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "slice": _slice,
    "sort": indexing.sort,
    "pad": indexing.pad,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": indexing.scatter(indexing.replace),
}
"""Like `ON_ARRAYS`, but they only move elements, and so are exact in any type."""
