"""Calling a JAX function on NumPy arrays, without the wait for XLA where the kernel can do it."""

import functools
from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np

from .._base.compilation import compiled
from .._numerics.blocks import in_blocks
from .fused.compiler.build import Shared
from .fused.compiler.native import host
from .fused.functions import Function, function_for

Static = tuple[Hashable, ...]

_ROWS_IN_XLA = 32


def in_lanes(function: Callable[..., Any], static: Static, shared: Any, *arrays: Any) -> Any | None:
    """`function(*static, shared, *rows)` for the rows of `arrays`; None if the kernel cannot."""
    common = Shared(shared)
    kernel = _kernel(function, static, common, arrays)
    return kernel and kernel(common, arrays)


def repeatedly(function: Callable[..., Any], static: Static, shared: Any, *like: Any) -> Any:
    """`for_rows` as a function of the arrays alone, which takes only microseconds to call.

    `function` has no loop of open length, and gives floats. Each call may overwrite the last's.
    """
    common = Shared(shared)
    if kernel := _kernel(function, static, common, like):
        return kernel.prepared(common, like)
    return functools.partial(for_rows, function, static, shared)


def _kernel(function: Any, static: Static, shared: Shared, arrays: Any) -> Function | None:
    if jax.dtypes.canonicalize_dtype(float) != np.float64:
        return None
    kernel = _built(function, static, shared, arrays)
    return None if isinstance(kernel, str) else kernel


def _built(function: Any, static: Static, shared: Shared, arrays: Any) -> Function | str:
    blanks = tuple(jax.ShapeDtypeStruct(array.shape[1:], array.dtype) for array in arrays)
    return function_for(function, static, shared, blanks, host())


def obstacle_in_lanes(function: Callable[..., Any], static: Static, shared: Any, *like: Any) -> str:
    kernel = _built(function, static, Shared(shared), like)
    return kernel if isinstance(kernel, str) else ""


def for_rows(function: Callable[..., Any], static: Static, shared: Any, *arrays: Any) -> Any:
    """As `in_lanes`, but by XLA if need be."""
    if (found := in_lanes(function, static, shared, *arrays)) is not None:
        return found
    program = functools.partial(_in_xla, function, static, shared)
    return in_blocks(program, _ROWS_IN_XLA, *(np.moveaxis(array, 0, -1) for array in arrays))


def quickly(static: int = 0) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Decorate a small job for the CPU, whose first `static` arguments are hashable.

    It gives NumPy arrays. While JAX is tracing its arguments, it is the plain function.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            fixed, given = (function, arguments[:static]), arguments[static:]
            if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given)):
                return function(*arguments)
            if (found := in_lanes(_alone, fixed, given, np.zeros((1, 0)))) is None:
                return jax.device_get(_alone_in_xla(*fixed, given, None))
            return jax.tree.map(lambda array: array[0], found)

        return call

    return decorate


def _alone(function: Callable[..., Any], static: Static, given: tuple[Any, ...], _: Any) -> Any:
    return function(*static, *given)


_alone_in_xla = compiled("function", "static")(_alone)


@compiled("function", "static")
def _in_xla(function: Callable[..., Any], static: Static, shared: Any, *blocks: jax.Array) -> Any:
    return jax.vmap(functools.partial(function, *static, shared), -1)(*blocks)
