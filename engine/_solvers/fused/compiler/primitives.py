"""What each JAX primitive does to expressions. A new operation is one entry in a table here."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.lax import RoundingMethod

from . import indexing
from .elementary import SHORTCUTS
from .expressions import Expression, apply, as_expression, clamp, combine, is_nan, stack, where
from .nodes import MOST_NODES, Unsupported
from .operations import IN_C
from .sums import totals

Rule = Callable[..., Any]


def _sorts_before(a: Expression, b: Expression) -> Expression:
    return (a < b) | (is_nan(b) & ~is_nan(a))


def _whole_power(x: Expression, n: int) -> Expression:
    if n < 0:
        return 1 / _whole_power(x, -n)
    if n < 2:
        return x if n else as_expression(np.ones(x.shape))
    squared = apply("square", _whole_power(x, n // 2))
    return squared * x if n % 2 else squared


def _power(x: Expression, y: Expression) -> Expression:
    result, exponents = apply("pow", x, y), y.values
    for n in set(exponents[np.abs(exponents) <= 8].tolist()):
        if n.is_integer():
            result = where(exponents == n, _whole_power(x, int(n)), result)
    return result


def _digamma(x: Expression) -> Expression:
    """By reflection to above a half, recurrence to above 10, and then the asymptotic series."""
    z = where(x < 0.5, 1 - x, x)
    shifted = apply("log", z + 10) - 0.5 / (z + 10) - sum(1 / (z + n) for n in range(10))
    square, series = 1 / apply("square", z + 10), as_expression(0)
    for term in (1 / 12, -691 / 32760, 1 / 132, -1 / 240, 1 / 252, -1 / 120, 1 / 12):
        series = (series + term) * square
    angle = math.pi * (x - apply("rint", x))
    reflected = where(angle, math.pi * apply("cos", angle) / apply("sin", angle), math.nan)
    return shifted - series - where(x < 0.5, reflected, 0)


def _round(x: Expression, rounding_method: RoundingMethod, **_: Any) -> Expression:
    if rounding_method == RoundingMethod.TO_NEAREST_EVEN:
        return apply("rint", x)
    return apply("trunc", x + where(x < 0, -1, 1) * math.nextafter(0.5, 0))


def _convert(x: Expression, source: Any, result: Any, **_: Any) -> Expression:
    if result.dtype.kind == "b":
        return apply("ne", x, 0)
    if result.dtype.kind in "iu" and source.dtype.kind not in "biu":
        limits = np.iinfo(result.dtype)
        return where(is_nan(x), 0, clamp(apply("trunc", x), limits.min, limits.max))
    return x


def _select(which: Expression, *cases: Expression) -> Expression:
    if len(cases) == 2:
        return where(which, *cases[::-1])
    every = stack([which, *cases])
    flat = every.reshape(len(every), -1)
    return indexing.pick(flat[0], flat[1:]).reshape(every.shape[1:])


_SAME_NAME = "add sub mul div neg abs square sqrt floor min max lt le eq ne and or not"

ELEMENTWISE: dict[str, Rule] = {
    **{name: functools.partial(apply, name) for name in (*_SAME_NAME.split(), *IN_C)},
    "add_any": functools.partial(apply, "add"),
    "scrambled": functools.partial(apply, "scrambled"),
    "log_of_normal": lambda x: SHORTCUTS["log"](x)[0],
    "binomial": functools.partial(apply, "binomial"),
    "xor": functools.partial(apply, "ne"),
    "rem": functools.partial(apply, "fmod"),
    "gt": lambda a, b: a > b,
    "ge": lambda a, b: a >= b,
    "lt_to": _sorts_before,
    "le_to": lambda a, b: ~_sorts_before(b, a),
    "clamp": lambda low, x, high: apply("min", apply("max", x, low), high),
    "select_n": _select,
    "is_finite": lambda x: abs(x) < math.inf,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
    "ceil": lambda x: -apply("floor", -x),
    "one_minus_square": lambda x: (1 + x) * (1 - x),
    "fmuladd": lambda a, b, c: a * b + c,
    "polynomial": lambda x, *terms: functools.reduce(lambda p, c: p * x + c, reversed(terms)),
    "rsqrt": lambda x: 1 / apply("sqrt", x),
    "pow": _power,
    "digamma": _digamma,
    "logistic": lambda x: 1 / (1 + apply("exp", -x)),
}
"""Functions of one element of each operand."""

ONLY_ON_TRUTHS = {"and", "or", "not", "xor", "reduce_and", "reduce_or"}
"""On integers these work bit by bit, which expressions cannot."""


def _along(x: Expression, axes: Any) -> Expression:
    """With `axes` joined into the first."""
    moved = np.moveaxis(x.ids, axes, range(len(axes)))
    return Expression(moved.reshape(math.prod(moved.shape[: len(axes)]), *moved.shape[len(axes) :]))


def _reduction(operation: str, empty: float) -> Rule:
    def rule(x: Expression, axes: Any, result: Any, **_: Any) -> Any:
        if not x.size:
            return np.full(result.shape, empty)
        if not result.shape and operation not in ("add", "mul"):
            # Order and repeats do not matter, and terms that were made together are alike.
            return combine(operation, Expression(np.unique(x.ids)))
        return combine(operation, _along(x, axes))

    return rule


def _position_of(operation: str) -> Rule:
    def rule(x: Expression, axes: Any, **_: Any) -> Expression:
        x = _along(x, axes)
        places = np.arange(len(x)).reshape(-1, *[1] * (len(x.shape) - 1))
        is_best = apply("eq", x, combine(operation, x)) | is_nan(x)
        return combine("smaller", where(is_best, places, len(x)))

    return rule


def _cumulative(operation: str) -> Rule:
    def rule(x: Expression, axis: int, reverse: bool, **_: Any) -> Expression:
        result = x.ids.copy()
        rows = np.moveaxis(result, axis, 0)[:: -1 if reverse else 1]
        for at in range(1, len(rows)):
            rows[at] = apply(operation, Expression(rows[at - 1]), Expression(rows[at])).ids
        return Expression(result)

    return rule


def _dot(a: Expression, b: Expression, dimension_numbers: Any, result: Any, **_: Any) -> Expression:
    (a_summed, b_summed), (a_batch, b_batch) = dimension_numbers

    def matrices(x: np.ndarray, batch: Any, summed: Any) -> Expression:
        free = [axis for axis in range(x.ndim) if axis not in (*batch, *summed)]
        sizes = [math.prod(x.shape[axis] for axis in axes) for axes in (batch, free, summed)]
        return Expression(x.transpose((*batch, *free, *summed)).reshape(sizes))

    left, right = matrices(a.ids, a_batch, a_summed), matrices(b.ids, b_batch, b_summed)
    if result.size * left.shape[-1] > 4 * MOST_NODES:
        raise Unsupported("is too large (a product of matrices)")
    products = (left[:, :, None] * right[:, None]).ravel()
    rows = np.arange(result.size).repeat(left.shape[-1])
    # A factor of 1 leaves no product. With those first, rows are alike wherever they had it.
    order = np.argsort(
        (left.values[:, :, None] != 1) & (right.values[:, None] != 1), None, "stable"
    )
    return totals(rows[order], products[order], result.size, longest=4).reshape(result.shape)


ON_ARRAYS: dict[str, Rule] = {
    "integer_pow": lambda x, y, **_: _whole_power(x, y),
    "round": _round,
    "convert_element_type": _convert,
    "reduce_sum": _reduction("add", 0),
    "reduce_prod": _reduction("mul", 1),
    "reduce_min": _reduction("min", math.inf),
    "reduce_max": _reduction("max", -math.inf),
    "reduce_and": _reduction("and", True),
    "reduce_or": _reduction("or", False),
    "argmin": _position_of("min"),
    "argmax": _position_of("max"),
    "cumsum": _cumulative("add"),
    "cumprod": _cumulative("mul"),
    "cummin": _cumulative("min"),
    "cummax": _cumulative("max"),
    "dot_general": _dot,
    **{f"scatter-{name}": indexing.scatter(name) for name in ("add", "sub", "mul", "min", "max")},
}
"""Functions of whole arrays and the primitive's parameters, with the types of its first operand
(`source`) and first `result`."""


def _on_ids(rule: Rule) -> Rule:
    def lifted(*arrays: Expression, **params: Any) -> Any:
        found = rule(*(array.ids for array in arrays), **params)
        return list(map(Expression, found)) if isinstance(found, list) else Expression(found)

    return lifted


def _broadcast(x: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    lengths = dict(zip(broadcast_dimensions, x.shape, strict=True))
    x = x.transpose(np.argsort(broadcast_dimensions))
    return np.broadcast_to(x.reshape([lengths.get(axis, 1) for axis in range(len(shape))]), shape)


def _slice(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> Any:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


_IN_NUMPY: dict[str, Rule] = {
    "copy": lambda x, **_: x,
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
    "pad": indexing.pad,
}

REARRANGEMENTS: dict[str, Rule] = {
    **{name: _on_ids(rule) for name, rule in _IN_NUMPY.items()},
    "iota": lambda shape, dimension, **_: (
        np.indices(shape, sparse=True)[dimension] + np.zeros(shape)
    ),
    "sort": indexing.sort,
    "dynamic_slice": indexing.dynamic_slice,
    "dynamic_update_slice": indexing.dynamic_update_slice,
    "gather": indexing.gather,
    "scatter": indexing.scatter(),
}
"""Like `ON_ARRAYS`, but they only move elements, and so are exact in any type."""
