"""A jaxpr as one flat list of steps, with its calls, branches and short loops written out."""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Literal

_KEPT_WHOLE = ("searchsorted", "scrambled", "log_of_normal", "binomial")

CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
"""The primitives that only call a jaxpr, and the parameter that holds it."""

_MOST_STEPS = 150_000
"""No further loop is written out once there are this many."""


@dataclass(eq=False)
class Value:
    """An input, a `constant`, or a result of a `step`."""

    aval: Any
    step: "Step | None" = None
    constant: Any = None


@dataclass(eq=False)
class Step:
    """`name` is a primitive's, or in `_KEPT_WHOLE`. `apply` gives a list of results."""

    name: str
    operands: Sequence[Value]
    apply: Callable[..., Sequence[Any]]
    params: Mapping[str, Any] = field(default_factory=dict)
    scope: str = ""
    """The names of the calls and of the `jax.named_scope`s that it lies in."""
    results: list[Value] = field(default_factory=list)


class Graph:
    """`steps` holds what the outputs need, each step after those that give its operands.

    A loop of fixed length is written out if it is no longer than `longest`.
    """

    def __init__(self, closed: Any, longest: int = 512) -> None:
        self._longest = longest
        self.steps: list[Step] = []
        self.inputs = [Value(v.aval) for v in getattr(closed, "jaxpr", closed).invars]
        self.outputs = self._write_out(closed, self.inputs, "")
        self.steps = self.steps_for(self.outputs)

    def steps_for(self, values: Iterable[Value]) -> list[Step]:
        needed = {value.step for value in values}
        for step in reversed(self.steps):
            if step in needed:
                needed.update(operand.step for operand in step.operands)
        return [step for step in self.steps if step in needed]

    def following(self, sources: Iterable[Value]) -> set[Value]:
        """`sources`, and every value that depends on one of them."""
        found = set(sources)
        for step in self.steps:
            if not found.isdisjoint(step.operands):
                found.update(step.results)
        return found

    def evaluate(self, wanted: Sequence[Value], given: Mapping[Value, Any]) -> list[Any]:
        """`given` has the inputs that they need, and may overrule other values."""
        known: dict[Value, Any] = {}

        def read(value: Value) -> Any:
            return given[value] if value in given else known.get(value, value.constant)

        for step in self.steps_for(wanted):
            known.update(zip(step.results, step.apply(*map(read, step.operands)), strict=True))
        return [read(value) for value in wanted]

    def _add(self, step: Step, avals: Iterable[Any]) -> list[Value]:
        step.results = [Value(aval, step) for aval in avals]
        self.steps.append(step)
        return step.results

    def _write_out(self, closed: Any, arguments: Sequence[Value], scope: str) -> list[Value]:
        jaxpr = getattr(closed, "jaxpr", closed)
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        for variable, constant in zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=True):
            values[variable] = Value(variable.aval, constant=constant)

        def read(atom: Any) -> Value:
            return (
                Value(atom.aval, constant=atom.val) if isinstance(atom, Literal) else values[atom]
            )

        for equation in jaxpr.eqns:
            inner = f"{scope}{equation.source_info.name_stack}"
            results = self._equation(equation, [read(atom) for atom in equation.invars], inner)
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _equation(self, equation: Any, operands: list[Value], scope: str) -> list[Value]:
        name, params = equation.primitive.name, equation.params
        avals = [variable.aval for variable in equation.outvars]
        if name == "jit" and params["name"] in _KEPT_WHOLE:
            name = params["name"]
        elif name in CALLS:
            return self._write_out(params[CALLS[name]], operands, f"{scope}/{params.get('name')}/")
        elif name == "call_hi_primitive":
            return self._write_out(expanded(equation), operands, scope)
        elif name == "stop_gradient":
            return operands
        elif name == "cond":
            index, *rest = operands
            outcomes = zip(
                *(self._write_out(b, rest, scope) for b in params["branches"]), strict=True
            )
            choices = (Step("select_n", [index, *each], _select, scope=scope) for each in outcomes)
            return [self._add(step, [aval])[0] for step, aval in zip(choices, avals, strict=True)]
        elif (
            name == "scan"
            and 0 < params["length"] <= self._longest
            and len(self.steps) < _MOST_STEPS
        ):
            return self._unrolled(equation, operands, scope)
        return self._add(
            Step(name, operands, functools.partial(_bind, equation), params, scope), avals
        )

    def _unrolled(self, equation: Any, operands: list[Value], scope: str) -> list[Value]:
        params = equation.params
        constants, carried, sliced = scan_operands(params, operands)
        avals = [variable.aval.update(shape=variable.aval.shape[1:]) for variable in sliced]
        rows = [
            self._add(Step("unstack", [x], list, {"axis": 0}, scope), [aval] * params["length"])
            for x, aval in zip(sliced, avals, strict=True)
        ]
        stacked: dict[int, list[Value]] = {}
        for at in range(params["length"])[:: -1 if params["reverse"] else 1]:
            arguments = [*constants, *carried, *(row[at] for row in rows)]
            results = self._write_out(params["jaxpr"], arguments, scope)
            carried, stacked[at] = results[: len(carried)], results[len(carried) :]
        columns = zip(*(stacked[at] for at in sorted(stacked)), strict=True)
        return carried + [
            self._add(Step("stack", column, _stack, {"axis": 0}, scope), [variable.aval])[0]
            for column, variable in zip(columns, equation.outvars[len(carried) :], strict=True)
        ]


def expanded(equation: Any) -> Any:
    """The jaxpr of an operation that JAX defines by other primitives, such as searchsorted."""
    expand = jax.make_jaxpr(lambda *xs: equation.primitive.to_lojax(*xs, **equation.params))
    return expand(*(atom.aval for atom in equation.invars))


def scan_operands(params: Mapping[str, Any], operands: list[Any]) -> list[list[Any]]:
    """Those that are constant, those that are carried and those that are sliced."""
    if "ft_in" in params:
        return list(map(list, params["ft_in"].update(operands).unpack()))
    first, second = params["num_consts"], params["num_consts"] + params["num_carry"]
    return [operands[:first], operands[first:second], operands[second:]]


def _bind(equation: Any, *operands: Any) -> Sequence[Any]:
    result = equation.primitive.bind(*operands, **equation.params)
    return result if equation.primitive.multiple_results else [result]


def _select(index: Any, *choices: Any) -> list[jax.Array]:
    return [jax.lax.select_n(index, *map(jnp.asarray, choices))]


def _stack(*rows: Any) -> list[jax.Array]:
    return [jnp.stack(rows)]
