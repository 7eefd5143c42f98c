"""Running a JAX function on arrays of expressions, by interpreting what it traces to."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from ...._tracing.digest import digest_of
from ...._tracing.graph import Graph, Step, Value, scan_operands
from .expressions import Expression, apply, as_expression, combine, joined, split_like, where
from .nodes import Unsupported
from .primitives import ELEMENTWISE, ON_ARRAYS, ONLY_ON_TRUTHS, REARRANGEMENTS
from .program import Program

_MAY_OVERFLOW = {"add", "sub", "mul", "neg", "integer_pow", "convert_element_type"}

_MOST_ELEMENTS = 30_000_000
"""Lowering stops here, where it would take the best part of a minute."""
_COST_OF_A_STEP = 200
_LONGEST_UNROLLED = 50_000


class Source:
    """A JAX function, traced with arguments like `blanks`. Pytrees go in and come out."""

    def __init__(self, function: Callable[..., Any], *blanks: Any) -> None:
        self.blanks = blanks
        self.closed, self.results = jax.make_jaxpr(function, return_shape=True)(*blanks)

    @property
    def digest(self) -> str:
        return digest_of(
            [self.closed, list(self.results) if isinstance(self.results, dict) else []]
        )

    def __call__(self, *arguments: Any, interpreter: "Interpreter | None" = None) -> Any:
        found = (interpreter or Interpreter()).run(self.closed, jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(self.results), found)


def blank(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float64)


def lower(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, given pytrees of expressions."""
    return Source(function, *jax.tree.map(lambda leaf: blank(*leaf.shape), arguments))(*arguments)


class Interpreter:
    """Given a `program`, it writes loops of unknown length into that, and otherwise refuses them.

    Each turn of such a loop takes 1 from the variable `fuel`, and they all end when none is left.
    """

    def __init__(self, program: Program | None = None, fuel: Expression | None = None) -> None:
        self._program, self._fuel = program, fuel
        self._elements = 0
        self._active = as_expression(True)

    def run(self, closed: Any, arguments: Sequence[Expression]) -> list[Expression]:
        graph = Graph(closed, _LONGEST_UNROLLED)
        known = dict(zip(graph.inputs, arguments, strict=True))

        def read(value: Value) -> Expression:
            if value not in known:
                _require_real(value.aval, "a constant")
                self._spend(value.aval.size)
                known[value] = as_expression(value.constant)
            return known[value]

        for step in graph.steps:
            self._spend(_COST_OF_A_STEP + sum(value.aval.size for value in step.results))
            try:
                results = self._step(step, [read(value) for value in step.operands])
            except (TypeError, ValueError, KeyError) as error:
                # A later JAX may change a primitive's parameters, and diffrax would still work.
                raise Unsupported(f"uses the operation {step.name!r} in an unknown form") from error
            results = results if isinstance(results, list) else [results]
            known.update(zip(step.results, map(as_expression, results), strict=True))
        return [read(value) for value in graph.outputs]

    def _step(self, step: Step, operands: list[Expression]) -> Any:
        name = step.name
        if name == "searchsorted":
            return self.run(step.params["jaxpr"], operands)
        if name == "while" and self._program:
            return self._while(self._program, step.params, operands)
        if name == "scan" and not step.params["length"]:
            _, carried, _ = scan_operands(step.params, operands)
            return [*carried, *(np.zeros(v.aval.shape) for v in step.results[len(carried) :])]
        rule = REARRANGEMENTS.get(name) or ON_ARRAYS.get(name)
        if rule is None and name not in ELEMENTWISE:
            raise Unsupported(f"uses the operation {name!r}")
        source, result = (*step.operands, *step.results)[0].aval, step.results[0].aval
        _require_real(result, repr(name))
        kind = result.dtype.kind
        rounds = name not in REARRANGEMENTS and kind not in "biu" and result.dtype != np.float64
        if rounds or (name in ONLY_ON_TRUTHS and kind != "b"):
            raise Unsupported(f"uses the operation {name!r} on {result.dtype}")
        if rule is None:
            value = ELEMENTWISE[name](*operands)
        else:
            value = rule(*operands, source=source, result=result, **step.params)
        if kind == "b" and name in ("dot_general", "scatter-add"):
            return value > 0
        if kind in "iu" and name == "div":
            return apply("trunc", value)
        if kind in "iu" and name in _MAY_OVERFLOW and result.dtype.itemsize < 8:
            return _wrapped(value, result.dtype)
        return value

    def _while(self, program: Program, params: Any, operands: list[Expression]) -> list[Expression]:
        """A lane that is done keeps its values, and waits for the others."""
        assert self._fuel is not None
        tests, count = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
        given, first = operands[:count], operands[count:]
        state = program.variables(sum(x.size for x in first))
        given = split_like(program.kept(joined(given), (state, joined(first))), given)
        carried, outer = split_like(state, first), self._active
        (test,) = self.run(params["cond_jaxpr"], [*given[:tests], *carried])
        # Under `vmap` there is a test for each row of the state.
        going = program.variables(*test.shape)
        masks = [
            going.reshape(going.shape + (1,) * (len(x.shape) - len(test.shape))) for x in first
        ]
        program.assign((going, outer & test))
        self._active = combine("or", going.ravel())
        with program.while_any(self._active & (self._fuel > 0)):
            new = self.run(params["body_jaxpr"], [*given[tests:], *carried])
            moved = joined(map(where, masks, new, carried))
            program.assign((state, moved), (self._fuel, self._fuel - 1))
            program.assign((going, going & test))
        self._active = outer
        return carried

    def _spend(self, elements: int) -> None:
        self._elements += elements
        if self._elements > _MOST_ELEMENTS:
            raise Unsupported(f"is too large (over {_MOST_ELEMENTS:,} elements)")


def _require_real(aval: Any, what: str) -> None:
    if not isinstance(aval.dtype, np.dtype) or aval.dtype.kind == "c":
        raise Unsupported(f"uses {what} on {aval.dtype}")


def _wrapped(whole: Expression, dtype: np.dtype) -> Expression:
    """A whole number as a short integer type holds it."""
    period = 2.0 ** (8 * dtype.itemsize)
    return whole - period * apply("floor", (whole - np.iinfo(dtype).min) * (1 / period))
