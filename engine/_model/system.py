"""A model bound to a choice of what varies: pure functions of `(t, y, inputs)`.

Every analysis is written against `System`. It is hashable and holds no values, so it serves as a
static argument, and compiled code is reused when only the numbers change.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .equations import Rates
from .namespace import Namespace, add_up, resolve
from .quantities import INITIAL, Column, Quantities, apply, builds_on, find
from .rules import Inputs, Rule, RuleWriter
from .structure import Structure


class System:
    """`y` is the flat state. `inputs.varied` has one number for each name in `varied`."""

    def __init__(self, structure: Structure, rules: Sequence[Rule], varied: Sequence[str]) -> None:
        self.structure = structure
        self.states = structure.states
        self.start = structure.start
        self.varied = tuple(varied)
        self._parameters = tuple(rule for rule in rules if not rule.name.startswith(INITIAL))
        self._initial = tuple(rule for rule in rules if rule.name.startswith(INITIAL))
        self._schedules = tuple(s for rule in self._parameters for s in rule.schedules)
        self._key = (structure.key, self._parameters, self._initial, self.varied)

    def __eq__(self, other: object) -> bool:
        return other is self or (isinstance(other, System) and self._key == other._key)

    def __hash__(self) -> int:
        return hash((self.structure.key, self.varied))

    def parameters(self, t: Any, inputs: Inputs) -> Namespace:
        """The `p` of the user's functions at time `t`."""
        unscheduled = self._unscheduled(inputs)
        if not self._schedules:
            return unscheduled
        return resolve(
            {
                rule.name: functools.partial(rule.at, t, inputs, unscheduled=unscheduled)
                for rule in self._parameters
            }
        )

    def compartments(self, y: jax.Array) -> Namespace:
        """The `x` of the user's functions."""
        return Namespace("compartment", self.states.unpack(y))

    def initial(self, inputs: Inputs) -> jax.Array:
        p = self.parameters(self.start, inputs)
        rules = {name: functools.partial(lambda name, _: p[name], name) for name in p}
        rules |= {rule.name: functools.partial(rule.unscheduled, inputs) for rule in self._initial}
        values = resolve(rules)
        return self.states.pack({name: values[INITIAL + name] for name in self.states.fields})

    def jumps(self, inputs: Inputs) -> jax.Array:
        """The times, in no order, that a solver must not step across."""
        return jnp.concatenate([jnp.array(self.structure.jumps, float), *self._times(inputs)])

    def rates(self, t: Any, y: jax.Array, inputs: Inputs) -> Rates:
        return self.structure.equations.rates(t, y, self.parameters(t, inputs))

    def rhs(self, t: Any, y: jax.Array, inputs: Inputs) -> jax.Array:
        return self.structure.equations.change(self.rates(t, y, inputs))

    def count(self, name: str, rates: Rates) -> jax.Array:
        """People per unit time through a flow, a group of flows or a pathogen's infections."""
        structure = self.structure
        if not structure.groups[name] and name in structure.equations.pathogens:
            return jnp.sum(structure.equations.new_infections(rates, name))
        terms = [rates[flow] for flow in structure.groups[name]]
        return add_up(terms if structure.counters[name].dims else map(jnp.sum, terms))

    def value(self, name: str, t: Any, y: jax.Array, inputs: Inputs) -> jax.Array:
        """A compartment, a declared output or a parameter."""
        x = self.compartments(y)
        if name in self.states.fields:
            return x[name]
        p = self.parameters(t, inputs)
        if name in self.structure.outputs:
            return jnp.asarray(self.structure.outputs[name](t, x, p), y.dtype)
        return p[name]

    def violations(self, t: Any, inputs: Inputs) -> dict[str, jax.Array]:
        """For each limit that cannot be checked in advance, a description and whether it broke."""
        p = self.parameters(t, inputs)
        broken = {}
        for rule in self._parameters:
            if rule.limits is not None:
                low, high = rule.limits
                slack = 8 * jnp.finfo(p[rule.name].dtype).eps * (1 + jnp.abs(p[rule.name]))
                outside = (p[rule.name] + slack < low) | (p[rule.name] - slack > high)
                broken[f"{rule.name!r} is outside its bounds [{low:g}, {high:g}]"] = outside.any()
        for s, times in zip(self._schedules, self._times(inputs), strict=True):
            if len(times) > 1:
                unsorted = jnp.any(times[1:] < times[:-1])
                broken[f"the times of {s.part.field.name!r}'s schedule are out of order"] = unsorted
        return broken

    def _unscheduled(self, inputs: Inputs) -> Namespace:
        return resolve({r.name: functools.partial(r.unscheduled, inputs) for r in self._parameters})

    def _times(self, inputs: Inputs) -> list[jax.Array]:
        p = self._unscheduled(inputs)
        return [schedule.times(inputs, p) for schedule in self._schedules]


class Binding:
    """A `System` with its numbers: what `bind` returns."""

    def __init__(self, structure: Structure, quantities: Quantities, varied: Sequence[str]) -> None:
        writer = RuleWriter()
        self.quantities = quantities
        rules = [writer.rule(quantity) for quantity in quantities.values()]
        self.system = _interned(System(structure, rules, varied))
        self.fixed = writer.fixed

    def inputs(self, varied: Any = ()) -> Inputs:
        return Inputs(jnp.asarray(varied, float), jnp.asarray(self.fixed))

    def limits(self, name: str) -> tuple[float, float]:
        """The hard bounds of a parameter, an element of one, or an initial value."""
        return self.quantities[find(self.quantities, name).whole.name].info._limits

    def check_range(self, name: str, low: float, high: float, what: str = "The range of") -> None:
        quantity = self.quantities[find(self.quantities, name).whole.name]
        quantity.check_bounds(f"{what} {name!r}", low, high)

    @property
    def is_time_varying(self) -> bool:
        """Whether the right-hand side reads the time, itself or through a schedule."""
        return _dependencies(self.system, len(self.fixed))[0]

    @property
    def jumps_vary(self) -> bool:
        """Whether draws differ in their jump times."""
        return _dependencies(self.system, len(self.fixed))[1]


@functools.lru_cache(maxsize=256)
def _interned(system: System) -> System:
    """The first of equal systems, so that `jit` need not compare their rules on every call."""
    return system


@functools.lru_cache(maxsize=256)
def _dependencies(system: System, fixed: int) -> tuple[bool, bool]:
    reads_time, *_ = _arguments_read(system.rhs, system, fixed)
    _, _, reads_varied, _ = _arguments_read(
        lambda t, y, inputs: system.jumps(inputs), system, fixed
    )
    return reads_time, reads_varied


def _arguments_read(function: Callable[..., Any], system: System, fixed: int) -> list[bool]:
    """Which of t, y, varied and fixed the function's result depends on."""
    inputs = Inputs(np.zeros(len(system.varied)), np.zeros(fixed))
    jaxpr = jax.make_jaxpr(function)(0.0, np.zeros(system.states.size), inputs).jaxpr
    needed = {id(variable) for variable in jaxpr.outvars}
    for equation in reversed(jaxpr.eqns):
        if any(id(variable) in needed for variable in equation.outvars):
            needed.update(map(id, equation.invars))
    return [id(variable) in needed for variable in jaxpr.invars]


def bind_quantities(
    structure: Structure,
    quantities: Quantities,
    parameters: Mapping[str, Any],
    varied: Sequence[str],
) -> Binding:
    """Set `parameters`, then let the names in `varied` differ between draws."""
    columns = [(name, Column(index)) for index, name in enumerate(varied)]
    # Whole arrays go before their elements, which would otherwise be overwritten.
    settings = [
        pair
        for group in (parameters.items(), columns)
        for pair in sorted(group, key=lambda pair: "[" in str(pair[0]))
    ]
    bound = apply(quantities, settings)
    taken: dict[str, str] = {}
    for name in varied:
        part = find(bound, name)
        for element in part.elements:
            if element in taken:
                raise InputError(f"{taken[element]!r} and {name!r} both set {element!r}. Drop one.")
            taken[element] = name
        for where, schedule in bound[part.whole.name].schedules:
            hidden = set(part.positions) <= set(where.positions)
            if hidden and not builds_on(schedule, part.whole.name):
                raise InputError(
                    f"{name!r} is varied, but its schedule never uses that value. "
                    f"Put {part.whole.name!r} among the schedule's levels, or vary one of those."
                )
    return Binding(structure, bound, varied)
