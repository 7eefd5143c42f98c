"""Small matrix products, written out as sums.

A matrix times a vector becomes a product of two matrices once it has an axis of draws or of slopes.
On a CPU, XLA hands that to a library, and can then no longer compile the loop around it as a whole.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

_LIBRARY_SUMS_FROM = 4096
"""XLA hands over a sum of this many terms too, so nothing would be gained."""


def with_products_as_sums(
    function: Callable[..., jax.Array], copies: int, *arguments: Any
) -> jax.Array:
    """`function(*arguments)`, for a caller that will map it over as many `copies`."""
    closed = _rewritten(jax.make_jaxpr(function)(*arguments), copies)
    return jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *jax.tree.leaves(arguments))[0]


def _rewritten(closed: Any, copies: int) -> Any:
    equations = [_as_sum(equation, copies) for equation in closed.jaxpr.eqns]
    if all(new is old for new, old in zip(equations, closed.jaxpr.eqns, strict=True)):
        return closed
    return type(closed)(closed.jaxpr.replace(eqns=equations), closed.consts)


def _as_sum(equation: Any, copies: int) -> Any:
    name, params = equation.primitive.name, equation.params
    if name == "jit" and (inner := _rewritten(params["jaxpr"], copies)) is not params["jaxpr"]:
        return equation.replace(params={**params, "jaxpr": inner})
    if name != "dot_general":
        return equation
    (left, right), (batched, _) = params["dimension_numbers"]
    a, b, result = (atom.aval for atom in (*equation.invars, *equation.outvars))
    terms = copies * result.size * math.prod(a.shape[axis] for axis in left)
    is_plain = not batched and a.dtype == b.dtype == result.dtype == jnp.result_type(float)
    if not is_plain or terms >= _LIBRARY_SUMS_FROM:
        return equation
    summed = functools.partial(_summed, left=tuple(left), right=tuple(right))
    (call,) = jax.make_jaxpr(summed)(*(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in (a, b))).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


@functools.partial(jax.jit, static_argnames=("left", "right"))
def _summed(a: jax.Array, b: jax.Array, left: tuple[int, ...], right: tuple[int, ...]) -> jax.Array:
    """`tensordot(a, b, (left, right))`."""
    last = tuple(range(-len(left), 0))
    a, b = jnp.moveaxis(a, left, last), jnp.moveaxis(b, right, last)
    a = jnp.expand_dims(a, tuple(range(-b.ndim, -len(last))))
    return jnp.sum(a * b, axis=last)
