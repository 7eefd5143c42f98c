"""Powers and roots of a compartment that may be empty.

The slope of `I**0.9` is infinite at 0. JAX multiplies that by a change of exactly 0, and every
derivative becomes NaN, although a compartment that stays empty affects nothing.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal


def with_safe_powers(closed: Any, of_state: Sequence[bool]) -> Any | None:
    """The jaxpr with a finite slope for each power of an input `of_state`; None if it has none."""
    jaxpr = getattr(closed, "jaxpr", closed)
    moving = {variable for variable, marked in zip(jaxpr.invars, of_state, strict=True) if marked}
    equations = []
    for equation in jaxpr.eqns:
        marks = [not isinstance(atom, Literal) and atom in moving for atom in equation.invars]
        if any(marks):
            moving.update(equation.outvars)
            equation = _guarded(equation, marks)
        equations.append(equation)
    if all(new is old for new, old in zip(equations, jaxpr.eqns, strict=True)):
        return None
    return type(closed)(jaxpr.replace(eqns=equations), closed.consts)


def _guarded(equation: Any, marks: Sequence[bool]) -> Any:
    name = equation.primitive.name
    if name == "jit" and (inner := with_safe_powers(equation.params["jaxpr"], marks)):
        return equation.replace(params={**equation.params, "jaxpr": inner})
    if name not in _SAFE or not marks[0]:
        return equation
    shapes = [jax.ShapeDtypeStruct(atom.aval.shape, atom.aval.dtype) for atom in equation.invars]
    (call,) = jax.make_jaxpr(_SAFE[name])(*shapes).eqns
    return call.replace(invars=equation.invars, outvars=equation.outvars)


@jax.jit
def _power(base: jax.Array, exponent: jax.Array) -> jax.Array:
    empty = base == 0
    at_zero = jnp.where(exponent > 0, (exponent == 1) * base, jnp.where(exponent == 0, 1, jnp.inf))
    return jnp.where(empty, at_zero, jnp.where(empty, 1, base) ** exponent).astype(base.dtype)


@jax.jit
def _square_root(base: jax.Array) -> jax.Array:
    return jnp.where(base == 0, 0, jnp.sqrt(jnp.where(base == 0, 1, base)))


_SAFE: dict[str, Any] = {"pow": _power, "sqrt": _square_root}
