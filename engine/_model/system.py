"""A model bound to a choice of what varies: pure functions of `(t, y, inputs)`.

Every analysis is written against `System`. It is hashable and holds no values, so it serves as a
static argument, and compiled code is reused when only the numbers change.
"""

import functools
import hashlib
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._tracing.graph import Graph
from .._tracing.timeline import Timeline
from .equations import Rates
from .layout import Part
from .namespace import Namespace, OnDemand, add_up, resolve
from .quantities import INITIAL
from .rules import Inputs, Rule
from .stacking import Stack
from .structure import Structure


class System:
    """`y` is the flat state. `inputs.varied` has one number for each name in `varied`."""

    def __init__(
        self, structure: Structure, rules: Sequence[Rule], varied: Sequence[str], fixed_count: int
    ) -> None:
        self.structure = structure
        self.states = structure.states
        self.start = structure.start
        self.varied = tuple(varied)
        self.fixed_count = fixed_count
        self._parameters = tuple(rule for rule in rules if not rule.name.startswith(INITIAL))
        self._initial = tuple(rule for rule in rules if rule.name.startswith(INITIAL))
        self._schedules = tuple(s for rule in self._parameters for s in rule.schedules)
        self._key = _interned(structure.digest, self._parameters, self._initial, self.varied)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and (self._key is other._key or self._key == other._key)

    def __hash__(self) -> int:
        return hash((self.structure.digest, self.varied))

    @property
    def digest(self) -> str:
        """What makes two systems equal, as text that is the same in any process."""
        return hashlib.sha256(repr(self._key).encode()).hexdigest()

    @property
    def timeline(self) -> Timeline:
        """How the rates read the time, in the precision now in force."""
        return _timeline(self, jnp.result_type(float))

    @property
    def has_schedules(self) -> bool:
        return bool(self._schedules)

    @property
    def jumps_vary(self) -> bool:
        """Whether draws differ in the times of their jumps or switches."""
        return _jumps_vary(self)

    def parameters(self, t: Any, inputs: Inputs) -> Namespace:
        """The `p` of the user's functions at time `t`."""
        p = Stack(self._parameters, inputs).at(t)
        return Namespace("parameter", {name: p[name] for name in p})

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
        """The declared jumps and the schedules' times, in no order. `timeline` has the rest."""
        declared, p = self.structure.jumps, self._unscheduled(inputs)
        times = jnp.array([jump for jump in declared if not isinstance(jump, Part)], float)
        named = [jnp.ravel(j.take(p[j.whole.name])) for j in declared if isinstance(j, Part)]
        return jnp.concatenate([times, *named, *self._times(inputs)])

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
            return self.structure.outputs[name](t, y, p)[0]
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

    def blank_inputs(self) -> Inputs:
        return Inputs(np.zeros(len(self.varied)), np.zeros(self.fixed_count))

    def _unscheduled(self, inputs: Inputs) -> OnDemand:
        return Stack(self._parameters, inputs).unscheduled

    def _times(self, inputs: Inputs) -> list[jax.Array]:
        p = self._unscheduled(inputs)
        return [schedule.times(inputs, p) for schedule in self._schedules]


@functools.lru_cache(maxsize=256)
def _interned(*key: Any) -> tuple[Any, ...]:
    """The first of equal keys, so that `jit` need not compare their rules on every call."""
    return key


@functools.lru_cache(maxsize=256)
def _jumps_vary(system: System) -> bool:
    listed = Graph(jax.make_jaxpr(lambda inputs: system.jumps(inputs))(system.blank_inputs()))
    timeline = system.timeline
    drawn = timeline.graph.following(timeline.values[:1])
    return listed.outputs[0] in listed.following(listed.inputs[:1]) or any(
        step.results[0] in drawn for step in timeline.switches
    )


@functools.lru_cache(maxsize=256)
def _timeline(system: System, dtype: Any) -> Timeline:
    def rates(t: Any, y: jax.Array, inputs: Inputs) -> list[jax.Array]:
        return list(system.rates(t, y, inputs).values())

    return Timeline(rates, np.zeros(system.states.size), system.blank_inputs())
