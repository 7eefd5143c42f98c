"""Running a JAX function on arrays of scalar expressions, by interpreting its jaxpr."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jax.extend.core import Literal

from ...._tracing.graph import CALLS, expanded, scan_operands
from .expressions import Expression, Unsupported, apply, as_expression
from .indexing import pick
from .primitives import ELEMENTWISE, ON_ARRAYS, ONLY_ON_TRUTHS, REARRANGEMENTS, each

_MAY_OVERFLOW = {"add", "sub", "mul", "neg", "integer_pow", "convert_element_type"}

MOST_OPERATIONS = 300_000
"""Lowering stops here, where compiling would take the best part of a minute."""


def lower(function: Callable[..., Any], *arguments: Any) -> list[np.ndarray]:
    """The leaves of `function(*arguments)`, given expressions or arrays of them."""
    arrays = [_expressions(argument) for argument in arguments]
    shapes = [jax.ShapeDtypeStruct(array.shape, np.float64) for array in arrays]
    return _Interpreter().run(jax.make_jaxpr(function)(*shapes), arrays)


def _expressions(values: Any) -> np.ndarray:
    return each(as_expression, np.asarray(values))


class _Interpreter:
    def __init__(self) -> None:
        self._operations = 0

    def run(self, closed: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr = getattr(closed, "jaxpr", closed)
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            _require_real(variable.aval, "a constant")
            self._spend(variable.aval.size)
            values[variable] = _expressions(constant)

        def value(atom: Any) -> np.ndarray:
            if not isinstance(atom, Literal):
                return values[atom]
            _require_real(atom.aval, "a constant")
            return _expressions(atom.val)

        for equation in jaxpr.eqns:
            try:
                results = self._equation(equation, [value(atom) for atom in equation.invars])
            except (TypeError, ValueError, KeyError) as error:
                # A later JAX may change a primitive's parameters, and diffrax would still work.
                name = equation.primitive.name
                raise Unsupported(f"uses the operation {name!r} in an unknown form") from error
            values.update(zip(equation.outvars, map(_expressions, results), strict=True))
        return [value(atom) for atom in jaxpr.outvars]

    def _equation(self, equation: Any, operands: list[np.ndarray]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        if name in CALLS:
            return self.run(params[CALLS[name]], operands)
        if name == "call_hi_primitive":
            return self.run(expanded(equation), operands)
        if name == "cond":
            index, *rest = operands
            outcomes = zip(*(self.run(b, rest) for b in params["branches"]), strict=True)
            return [each(lambda at, *xs: pick(at, xs), index, *outcome) for outcome in outcomes]
        if name == "scan":
            return self._scan(equation, operands)
        result = self._primitive(equation, operands)
        return result if equation.primitive.multiple_results else [result]

    def _primitive(self, equation: Any, operands: list[np.ndarray]) -> Any:
        name = equation.primitive.name
        rule = REARRANGEMENTS.get(name) or ON_ARRAYS.get(name)
        if rule is None and name not in ELEMENTWISE:
            raise Unsupported(f"uses the operation {name!r}")
        source, result = (*equation.invars, *equation.outvars)[0].aval, equation.outvars[0].aval
        _require_real(result, repr(name))
        self._spend(_cost(equation))
        kind = result.dtype.kind
        rounds = name not in REARRANGEMENTS and kind not in "biu" and result.dtype != np.float64
        if rounds or (name in ONLY_ON_TRUTHS and kind != "b"):
            raise Unsupported(f"uses the operation {name!r} on {result.dtype}")
        if rule is None:
            value = each(ELEMENTWISE[name], *operands)
        else:
            value = rule(*operands, source=source, result=result, **equation.params)
        if kind == "b" and name in ("dot_general", "scatter-add"):
            return each(lambda count: count > 0, _expressions(value))
        if kind in "iu" and name == "div":
            return each(lambda quotient: apply("trunc", quotient), value)
        if kind in "iu" and name in _MAY_OVERFLOW and result.dtype.itemsize < 8:
            return each(lambda whole: _wrapped(whole, result.dtype), value)
        return value

    def _scan(self, equation: Any, operands: list[np.ndarray]) -> list[np.ndarray]:
        """Unrolled. A loop of fixed length, and the search in `interp`, are scans."""
        params = equation.params
        constants, carried, sliced = scan_operands(params, operands)
        self._spend(params["length"])
        stacked = [np.empty(v.aval.shape, object) for v in equation.outvars[len(carried) :]]
        for at in range(params["length"])[:: -1 if params["reverse"] else 1]:
            results = self.run(
                params["jaxpr"], [*constants, *carried, *(x[at, ...] for x in sliced)]
            )
            carried = results[: len(carried)]
            for stack, result in zip(stacked, results[len(carried) :], strict=True):
                stack[at, ...] = result
        return [*carried, *stacked]

    def _spend(self, operations: int) -> None:
        self._operations += operations
        if self._operations > MOST_OPERATIONS:
            raise Unsupported(f"is too large (over {MOST_OPERATIONS:,} scalar operations)")


def _cost(equation: Any) -> int:
    """About how many expressions an equation makes or moves."""
    size = sum(variable.aval.size for variable in equation.outvars)
    if equation.primitive.name == "dot_general":
        (summed, _), _ = equation.params["dimension_numbers"]
        return size * math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
    return size


def _require_real(aval: Any, what: str) -> None:
    if not isinstance(aval.dtype, np.dtype) or aval.dtype.kind == "c":
        raise Unsupported(f"uses {what} on {aval.dtype}")


def _wrapped(whole: Expression, dtype: np.dtype) -> Expression:
    """A whole number as a short integer type holds it."""
    period = 2.0 ** (8 * dtype.itemsize)
    return whole - period * apply("floor", (whole - np.iinfo(dtype).min) * (1 / period))
