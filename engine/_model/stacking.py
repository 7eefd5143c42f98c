"""The parameters of one draw over time, with each schedule on top of what was there before it.

Schedules that are given together form a layer. A schedule's own value is its parameter as it would
be without it; any other parameter that its levels read has only the schedules of earlier layers.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._tracing.time_reading import SCHEDULE_SCOPE
from .namespace import OnDemand
from .rules import Inputs, Rule, Scheduled


class Stack:
    def __init__(self, rules: Sequence[Rule], inputs: Inputs, start: float) -> None:
        self._rules, self._inputs = rules, inputs
        self.unscheduled = OnDemand(
            {r.name: functools.partial(r.unscheduled, inputs) for r in rules}, start
        )
        self._views: dict[tuple[int, float], tuple[Any, OnDemand]] = {}
        self._origins: dict[tuple[int, float], jax.Array] = {}

    def at(self, t: Any, below: float = math.inf) -> OnDemand:
        """Every parameter at time `t`, with the schedules of the layers `below` this one."""
        if (id(t), below) not in self._views:
            rules = {
                r.name: functools.partial(self._value, r, r.schedules, t, below)
                for r in self._rules
            }
            # The time is kept so that no other can take its id.
            self._views[id(t), below] = t, OnDemand(rules, t)
        return self._views[id(t), below][1]

    def _value(
        self, rule: Rule, schedules: Sequence[Scheduled], t: Any, below: float, p: OnDemand
    ) -> jax.Array:
        value = rule.unscheduled(self._inputs, p)
        for at, s in enumerate(schedules):
            if s.layer >= below:
                break
            times = s.times(self._inputs, self.unscheduled)
            own = self._origin(rule, at, times[0], below) if s.sets_out else value
            levels = s.levels(self._inputs, _WithOwn(rule.name, own, self.at(t, s.layer)))
            with jax.named_scope(SCHEDULE_SCOPE):
                level = s.kind._at(t, times, levels)
                if s.sets_out:
                    level = jnp.where(t >= times[0], level, s.part.take(value))
            value = s.part.put(value, level)
        return value

    def _origin(self, rule: Rule, at: int, t: Any, below: float) -> jax.Array:
        """Where the parameter stands when its schedule number `at` sets out, at time `t`."""
        key = id(rule.schedules[at]), below
        if key not in self._origins:
            self._origins[key] = self._value(rule, rule.schedules[:at], t, below, self.at(t, below))
        return self._origins[key]


class _WithOwn:
    def __init__(self, name: str, value: jax.Array, others: OnDemand) -> None:
        self._name, self._value, self._others = name, value, others
        self._time = others._time

    def __getitem__(self, name: str) -> jax.Array:
        return self._value if name == self._name else self._others[name]
