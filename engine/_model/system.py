"""A model bound to a choice of what varies: pure functions of `(t, y, inputs)`.

Every analysis is written against `System`. It is hashable and holds no values, so it serves as a
static argument, and compiled code is reused when only the numbers change.
"""

import copy
import functools
import hashlib
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._tracing.graph import Graph
from .._tracing.timeline import Timeline
from .equations import Rates
from .layout import Part
from .namespace import Namespace, OnDemand
from .pulses import Pulsing, Timing
from .quantities import INITIAL
from .rules import Inputs, Rule
from .selection import EVERY
from .stacking import Stack
from .structure import Structure


class Subject(NamedTuple):
    """What an output is about: a compartment, declared output or parameter; or else a counter."""

    name: str
    is_flow: bool = False


class Resumed(NamedTuple):
    """A run that goes on from states which come with the draws, as their last rows."""

    start: float
    pulsed_until: float = -math.inf
    """The pulses up to this time are in those states already."""
    has_slopes: bool = False
    """Then there is one state. It follows the fixed values, with its draw and its slopes."""


class Terms(NamedTuple):
    """The ways in which runs of one model with one set of values may differ."""

    count_from: float | None = None
    followed: tuple[Subject, ...] = ()
    """What is integrated or watched between output times, so that its switches are stops too."""
    is_frozen: bool = False
    """Without pulses, and with the rates held as they are just before the start."""
    resumed: Resumed | None = None


class System:
    """`y` is the flat state. `inputs.varied` has one number for each name in `varied`."""

    def __init__(
        self, structure: Structure, rules: Sequence[Rule], varied: Sequence[str], fixed_count: int
    ) -> None:
        self.structure = structure
        self.states = structure.states
        self._names, self._fixed_count = tuple(varied), fixed_count
        self._parameters = tuple(rule for rule in rules if not rule.name.startswith(INITIAL))
        self._initial = tuple(rule for rule in rules if rule.name.startswith(INITIAL))
        self._schedules = tuple(s for rule in self._parameters for s in rule.schedules)
        self._rules_key = _interned(structure.digest, self._parameters, self._initial, self._names)
        self._set(Terms())

    def but(self, **changes: Any) -> "System":
        """With other `Terms`."""
        if (terms := self.terms._replace(**changes)) == self.terms:
            return self
        other = copy.copy(self)
        other._set(terms)
        return other

    def _set(self, terms: Terms) -> None:
        self.terms, self.varied, self.start = terms, self._names, self.structure.start
        self.pulses = () if terms.is_frozen else self.structure.pulses
        self.starts_endemic = self.structure.starts_endemic and not (
            terms.is_frozen or terms.resumed
        )
        self.fixed_count, size, names = self._fixed_count, self.states.size, len(self._names)
        if terms.resumed:
            self.start = terms.resumed.start
        if terms.resumed and terms.resumed.has_slopes:
            self.fixed_count += size + names + size * names
        elif terms.resumed:
            self.varied += tuple(INITIAL + element for element in self.states.elements)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, System) or self.terms != other.terms:
            return False
        return self._rules_key is other._rules_key or self._rules_key == other._rules_key

    def __hash__(self) -> int:
        return hash((self.structure.digest, self._names))

    @property
    def digest(self) -> str:
        """What makes two systems equal, as text that is the same in any process."""
        return hashlib.sha256(repr((self._rules_key, self.terms)).encode()).hexdigest()

    @property
    def timeline(self) -> Timeline:
        """How the rates read the time, in the precision now in force."""
        return _timeline(self, jnp.result_type(float))

    @property
    def is_time_varying(self) -> bool:
        return bool(self.pulses) or self.timeline.reads_time

    @property
    def has_schedules(self) -> bool:
        return bool(self._schedules)

    @property
    def jumps_vary(self) -> bool:
        """Whether draws differ in the times of their jumps or switches."""
        return _jumps_vary(self)

    def parameters(self, t: Any, inputs: Inputs) -> Namespace:
        """The `p` of the user's functions at time `t`."""
        start = self.structure.start
        # A change at the very start acts on the state that the time before it has led to.
        before = min(math.nextafter(start, -math.inf), start - 1e-200)
        p = Stack(self._parameters, inputs, start).at(before if self.terms.is_frozen else t)
        return Namespace("parameter", {name: p[name] for name in p})

    def initial(self, inputs: Inputs) -> jax.Array:
        if self.terms.resumed and self.terms.resumed.has_slopes:
            size, names = self.states.size, len(self._names)
            state, draw, slopes = jnp.split(inputs.fixed[self._fixed_count :], [size, size + names])
            return state + slopes.reshape(size, names) @ (inputs.varied - draw)
        if self.terms.resumed:
            return inputs.varied[len(self._names) :]
        p = self.parameters(self.start, inputs)
        rules = {name: functools.partial(lambda name, _: p[name], name) for name in p}
        rules |= {rule.name: functools.partial(rule.unscheduled, inputs) for rule in self._initial}
        values = OnDemand(rules, self.start)
        return self.states.pack({name: values[INITIAL + name] for name in self.states.fields})

    def jumps(self, inputs: Inputs) -> jax.Array:
        """The declared jumps and the schedules' times, in no order. `timeline` has the rest."""
        if self.terms.is_frozen:
            return jnp.zeros(0)
        declared, p = self.structure.jumps, self._unscheduled(inputs)
        declared += () if self.terms.count_from is None else (self.terms.count_from,)
        times = jnp.array([jump for jump in declared if not isinstance(jump, Part)], float)
        named = [jnp.ravel(j.take(p[j.whole.name])) for j in declared if isinstance(j, Part)]
        return jnp.concatenate([times, *named, *self._times(inputs)])

    def rates(self, t: Any, y: jax.Array, inputs: Inputs) -> Rates:
        t = self.start if self.terms.is_frozen else t
        return self.structure.equations.rates(t, y, self.parameters(t, inputs))

    def rhs(self, t: Any, y: jax.Array, inputs: Inputs) -> jax.Array:
        return self.structure.equations.change(self.rates(t, y, inputs))

    def count(self, name: str, rates: Rates) -> jax.Array:
        """People per unit time through a flow, a group of flows or a pathogen's infections.

        Given the people that a pulse moves, it counts those.
        """
        equations, total = self.structure.equations, self.structure.counters[name]
        if not equations.wires and name in equations.pathogens and name in rates:
            return jnp.sum(equations.new_infections(rates, name)) + jnp.sum(total(rates))
        return total(rates)

    def measure(
        self, subject: Subject, t: Any, y: jax.Array, inputs: Inputs, rates: Rates | None = None
    ) -> jax.Array:
        """Its value at an instant. The `rates` there are worked out if they are needed."""
        (name, is_flow), structure = subject, self.structure
        output = None if is_flow else structure.outputs.get(name)
        if rates is None and (is_flow or (output and output.flows_read)):
            rates = self.rates(t, y, inputs)
        if is_flow:
            return self.count(name, rates or {})
        if name in self.states.fields:
            return self.states.unpack(y)[name]
        if name.startswith(EVERY):
            return structure.every(name)(self.states.unpack(y))
        p = self.parameters(t, inputs)
        if output is None:
            return p[name]
        return output(t, y, p, {flow: self.count(flow, rates or {}) for flow in output.flows_read})[
            0
        ]

    def timings(self, inputs: Inputs) -> list[Timing]:
        """Of each pulse."""
        p = self._unscheduled(inputs)
        return [pulse.timing(self.structure.start, p) for pulse in self.pulses]

    def pulsed(
        self,
        since: Any,
        until: Any,
        y: jax.Array,
        inputs: Inputs,
        tally: Callable[[Any, jax.Array, Rates], jax.Array],
        drawn: Callable[[Pulsing, Any, jax.Array, Rates], Rates] | None = None,
    ) -> jax.Array:
        """`y` after the pulses in (since, until], which may hold each of their times only once.

        To what follows the compartments in `y`, each adds `tally(time, y, people moved)`.
        `drawn(pulse, time, y, their mean)` may move other numbers of people.
        """
        if self.terms.resumed:
            since = jnp.maximum(since, self.terms.resumed.pulsed_until)
        for pulse, timing in zip(self.pulses, self.timings(inputs), strict=True):
            for is_due, time in timing.due(since, until):
                t = jnp.where(is_due, time, self.start)
                people, equations = y[: self.states.size], pulse.equations
                moved = equations.rates(t, people, self.parameters(t, inputs))
                moved = drawn(pulse, t, people, moved) if drawn else moved
                change = jnp.concatenate([equations.change(moved), tally(t, people, moved)])
                y = jnp.where(is_due, y + change, y)
        return y

    def pulse_violations(self, t: Any, inputs: Inputs) -> dict[str, jax.Array]:
        p = self.parameters(t, inputs) if self.pulses else None
        return {
            description: is_broken
            for pulse, timing in zip(self.pulses, self.timings(inputs), strict=True)
            for description, is_broken in pulse.violations(
                t, p, self.structure.start, timing
            ).items()
        }

    def follows_a_function_of_time(self, name: str) -> bool:
        """Whether a parameter does so, beneath any schedules."""

        def value(t: Any, inputs: Inputs) -> jax.Array:
            return Stack(self._parameters, inputs, t).unscheduled[name]

        graph = Graph(jax.make_jaxpr(value)(0.0, self.blank_inputs()))
        return graph.outputs[0] in graph.following(graph.inputs[:1])

    def violations(self, t: Any, inputs: Inputs) -> dict[str, jax.Array]:
        """For each limit that cannot be checked in advance, a description and whether it broke."""
        p = self.parameters(t, inputs)
        broken = self.pulse_violations(t, inputs)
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
        return Stack(self._parameters, inputs, self.structure.start).unscheduled

    def _times(self, inputs: Inputs) -> list[jax.Array]:
        p = self._unscheduled(inputs)
        return [schedule.times(inputs, p) for schedule in self._schedules]


@functools.lru_cache(maxsize=256)
def _interned(*key: Any) -> tuple[Any, ...]:
    """The first of equal keys, so that `jit` need not compare their rules on every call."""
    return key


@functools.lru_cache(maxsize=256)
def _jumps_vary(system: System) -> bool:
    def times(inputs: Inputs) -> Any:
        return system.jumps(inputs), system.timings(inputs)

    listed = Graph(jax.make_jaxpr(times)(system.blank_inputs()))
    timeline = system.timeline
    drawn = timeline.graph.following(timeline.values[:1])
    return not listed.following(listed.inputs[:1]).isdisjoint(listed.outputs) or any(
        step.results[0] in drawn for step in timeline.switches
    )


@functools.lru_cache(maxsize=256)
def _timeline(system: System, dtype: Any) -> Timeline:
    def rates(t: Any, y: jax.Array, inputs: Inputs) -> list[jax.Array]:
        rates = system.rates(t, y, inputs)
        followed = (system.measure(each, t, y, inputs, rates) for each in system.terms.followed)
        return [*rates.values(), *followed]

    return Timeline(rates, np.zeros(system.states.size), system.blank_inputs())
