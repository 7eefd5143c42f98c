"""Costs and limited outputs, split into a hashable form and its numbers.

A user's lambda is a new object at every call, and may read variables that have changed since. So
it is traced every time, which is quick, and compiled code is looked up by what it computes. Its
numbers travel as arguments: a new weight neither recompiles nor meets a stale constant.
"""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend import core

from ..._base.checks import finite_array
from ..._base.errors import InputError, warn
from ..._model.binding import Binding
from ..._model.equations import Rates
from ..._model.functions import by_name_or_position, namespaces, on_strata, required_arguments
from ..._model.labels import by_label, is_labelled
from ..._model.layout import Field
from ..._model.namespace import add_up, explained
from ..._model.outputs import Output, resolve_outputs
from ..._model.quantities import INITIAL, frame_of
from ..._model.rules import Inputs
from ..._model.strata import Naming
from ..._model.system import System
from ..._tracing.digest import digest_of

Cost = Callable[..., Any] | Mapping[str, Any] | str
"""`lambda t, x, p: ...`, `lambda t, x, p, flows: ...`, `{output: weight}` or one output's name."""

_SQUARED = "^2"


@dataclass
class Instant:
    """One draw at one time."""

    system: System
    t: Any
    people: jax.Array
    inputs: Inputs
    of_pulse: Rates = field(default_factory=dict)

    @functools.cached_property
    def rates(self) -> Rates:
        return {**self.system.rates(self.t, self.people, self.inputs), **self.of_pulse}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Formula:
    numbers: Any
    form: Callable[[Any, Instant], jax.Array] = field(metadata={"static": True})
    shape: tuple[int, ...] = field(default=(), metadata={"static": True})

    def __call__(self, at: Instant) -> jax.Array:
        return jnp.asarray(self.form(self.numbers, at), at.people.dtype)

    def plus(self, weight: float, other: "Formula") -> "Formula":
        return Formula((self, np.asarray(weight, float), other), _blend)


FREE = Formula((), lambda numbers, at: jnp.zeros(()))
"""No cost."""


def scalar_formula(what: str, given: Cost, binding: Binding) -> Formula:
    """A cost, which must be one number."""
    result = formula(what, {given: 1.0} if isinstance(given, str) else given, binding)
    if result.shape:
        raise InputError(
            f"{what} must be one finite number, but has shape {result.shape}. "
            "Add its elements up with jnp.sum."
        )
    return result


def formula(what: str, given: Cost, binding: Binding) -> Formula:
    if isinstance(given, str):
        term = _term(what, given, binding)
        return Formula((), term, term.output.field.shape)
    if isinstance(given, Mapping) and given:
        terms = tuple(_term(what, name, binding) for name in given)
        return Formula(tuple(map(_weight, terms, given.values())), _Weighted(terms))
    if callable(given):
        return _traced(what, given, binding)
    raise InputError(
        f"{what} must be a function, lambda t, x, p: ..., or weights by name such as "
        f"{{'I': 1, 'u^2': 25}}, not {given!r:.60}."
    )


def describe(given: Cost, otherwise: str) -> str:
    """A few words for a cost; `otherwise` for a lambda."""
    if isinstance(given, str):
        return given
    if isinstance(given, Mapping):
        return " + ".join(
            name if is_labelled(weight) or np.ndim(weight) or weight == 1 else f"{weight} {name}"
            for name, weight in given.items()
        )
    name = getattr(given, "__name__", "")
    return name if name.isidentifier() else otherwise


def _blend(numbers: tuple[Formula, Any, Formula], at: Instant) -> jax.Array:
    first, weight, second = numbers
    return first(at) + weight * second(at)


@dataclass(frozen=True)
class _Term:
    output: Output
    squared: bool

    def __call__(self, numbers: Any, at: Instant) -> jax.Array:
        whole = at.system.measure(self.output.about, at.t, at.people, at.inputs, at.rates)
        value = self.output.select(whole)
        return value**2 if self.squared else value


@dataclass(frozen=True)
class _Weighted:
    terms: tuple[_Term, ...]

    def __call__(self, weights: Any, at: Instant) -> jax.Array:
        return add_up(
            jnp.sum(w * term((), at)) for w, term in zip(weights, self.terms, strict=True)
        )


def _term(what: str, name: str, binding: Binding) -> _Term:
    squared = isinstance(name, str) and name.endswith(_SQUARED)
    (output,) = resolve_outputs(binding, [name.removesuffix(_SQUARED) if squared else name])
    if output.kind not in ("value", "incidence"):
        raise InputError(
            f"{what} cannot use {name!r}. Name compartments, declared outputs, parameters or "
            "incidence_<flow>, the people per unit time in a flow. To cap a flow's total, use "
            "Budget('incidence_<flow>', at_most=...)."
        )
    return _Term(output, squared)


def _weight(term: _Term, given: Any) -> Any:
    what, shape = f"The weight of {term.output.name!r}", term.output.field.shape
    given = by_label(what, given, term.output.field)
    weight = given if isinstance(given, jax.core.Tracer) else finite_array(what, given)
    if weight.shape not in ((), shape):
        raise InputError(f"{what} has shape {weight.shape}; it needs {shape}.")
    return weight


@dataclass(frozen=True)
class _Traced:
    """A function's operations. Two are equal if they differ only in their numbers."""

    digest: str
    reads_flows: bool
    jaxpr: core.Jaxpr = field(compare=False)

    def __call__(self, numbers: Any, at: Instant) -> jax.Array:
        system = at.system
        p = system.parameters(at.t, at.inputs)
        arguments = [at.t, *system.states.unpack(at.people).values()]
        arguments += [p[name] for name in sorted(p)]
        if self.reads_flows:
            arguments += [system.count(name, at.rates) for name in system.structure.counters]
        return jax.core.eval_jaxpr(self.jaxpr, (), *numbers, *arguments)[0]


def _traced(what: str, function: Callable[..., Any], binding: Binding) -> Formula:
    structure = binding.system.structure
    parameters = sorted(name for name in binding.quantities if not name.startswith(INITIAL))
    groups = {
        "compartment": list(structure.states.fields.values()),
        "parameter": [binding.quantities[name].field for name in parameters],
    }
    if reads_flows := len(required_arguments(function)) == 4:
        groups["flow"] = [total.field for total in structure.counters.values()]
    fields = [Field("t"), *(each for group in groups.values() for each in group)]

    def checked(t: Any, *arrays: Any) -> list[jax.Array]:
        with explained(what):
            value = function(t, *namespaces(groups, arrays))
        if not isinstance(value, jax.Array | np.ndarray | np.number | int | float):
            raise InputError(f"{what} must return a number, not {type(value).__name__}.")
        if jnp.iscomplexobj(value):
            raise InputError(f"{what} must return a real number, not a complex one.")
        return [jnp.asarray(value, float)]

    def attempt(naming: Naming | None) -> Any:
        return jax.make_jaxpr(on_strata(checked, fields, naming))(
            *(np.zeros(f.shape) for f in fields)
        )

    closed, notes = by_name_or_position(what, frame_of(binding.quantities), attempt)
    warn(*notes)
    jaxpr, numbers = _with_numbers_as_arguments(closed)
    form = _Traced(digest_of(jaxpr), reads_flows, jaxpr)
    return Formula(numbers, form, closed.out_avals[0].shape)


def _with_numbers_as_arguments(closed: Any) -> tuple[core.Jaxpr, tuple[Any, ...]]:
    jaxpr = closed.jaxpr
    # Copies, since the user may overwrite an array while we still work with it.
    numbers = [c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts]
    variables = list(jaxpr.constvars)

    def lifted(atom: Any) -> Any:
        if not isinstance(atom, core.Literal):
            return atom
        kind: Any = atom.aval
        numbers.append(np.array(atom.val, kind.dtype))
        variables.append(core.Var(kind))
        return variables[-1]

    equations = [e.replace(invars=[lifted(atom) for atom in e.invars]) for e in jaxpr.eqns]
    results = [lifted(atom) for atom in jaxpr.outvars]
    opened = core.Jaxpr(
        (),
        [*variables, *jaxpr.invars],
        results,
        equations,
        jaxpr.effects,
        jaxpr.debug_info.with_unknown_names(),
    )
    return opened, tuple(numbers)
