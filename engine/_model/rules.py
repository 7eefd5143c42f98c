"""How each quantity is computed from two flat vectors.

A rule holds no numbers, only where to find them. Equal rules can therefore share compiled code,
whatever the values.
"""

import math
import uuid
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .layout import Part
from .namespace import explained
from .quantities import Column, Quantity
from .schedules import Schedule, is_symbolic


class Inputs(NamedTuple):
    """All the numbers of one draw: those that differ between draws, and those that do not."""

    varied: Any
    fixed: Any


Term = Callable[[Inputs, Any], Any]


@dataclass(frozen=True)
class _Fixed:
    start: int
    shape: tuple[int, ...]

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        if not self.shape:
            return inputs.fixed[self.start]
        return inputs.fixed[self.start : self.start + math.prod(self.shape)].reshape(self.shape)


@dataclass(frozen=True)
class _Varied:
    index: int

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        return inputs.varied[self.index]


_tokens: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


def _token(function: Callable[[Any], Any]) -> str:
    """Stands for a function's identity, which itself is lost on the way to a worker."""
    try:
        return _tokens.setdefault(function, uuid.uuid4().hex)
    except TypeError:
        return uuid.uuid4().hex


@dataclass(frozen=True)
class _Tie:
    name: str
    function: Callable[[Any], Any] = field(compare=False)
    token: str
    shape: tuple[int, ...]

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        with explained(f"The value of {self.name!r}"):
            return jnp.broadcast_to(jnp.asarray(self.function(p), float), self.shape)


@dataclass(frozen=True)
class _Named:
    name: str
    part: Part | None = None

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        return p[self.name] if self.part is None else self.part.take(p[self.name])


@dataclass(frozen=True)
class _Stacked:
    name: str
    terms: tuple[Term, ...]
    shape: tuple[int, ...]

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        with explained(f"The schedule of {self.name!r}"):
            return jnp.stack([jnp.broadcast_to(term(inputs, p), self.shape) for term in self.terms])


@dataclass(frozen=True)
class Scheduled:
    part: Part
    kind: type[Schedule]
    times: Term
    levels: Term


@dataclass(frozen=True)
class Rule:
    name: str
    values: tuple[tuple[Part, Term], ...]
    schedules: tuple[Scheduled, ...]
    limits: tuple[float, float] | None
    """The bounds, where they could not be checked in advance."""

    def unscheduled(self, inputs: Inputs, p: Any) -> jax.Array:
        value: Any = None
        for part, term in self.values:
            value = part.put(value, term(inputs, p))
        return value

    def at(self, t: Any, inputs: Inputs, p: Any, unscheduled: Any) -> jax.Array:
        """The value at time `t`. Schedules read the `unscheduled` parameters, and ties `p`."""
        value = self.unscheduled(inputs, p)
        for s in self.schedules:
            level = s.kind._at(t, s.times(inputs, unscheduled), s.levels(inputs, unscheduled))
            value = s.part.put(value, level)
        return value


class RuleWriter:
    """Turns quantities into rules, collecting their numbers into the fixed vector."""

    def __init__(self) -> None:
        self._numbers: list[np.ndarray] = []
        self._size = 0

    @property
    def fixed(self) -> np.ndarray:
        return np.concatenate([np.zeros(0), *self._numbers])

    def rule(self, quantity: Quantity) -> Rule:
        name = quantity.field.name
        bounded = quantity.is_derived and quantity.info.bounds != (None, None)
        return Rule(
            name,
            tuple((part, self._term(name, v, part.field.shape)) for part, v in quantity.values),
            tuple(self._scheduled(name, *pair) for pair in quantity.schedules),
            quantity.info._limits if bounded else None,
        )

    def _scheduled(self, name: str, part: Part, schedule: Schedule) -> Scheduled:
        own = _Named(name, part)
        levels = [own if isinstance(e, str) and e == name else e for e in schedule.levels]
        if schedule._starts_from_own_value:
            levels.insert(0, own)
        times = self._stack(name, list(schedule.times), ())
        return Scheduled(part, type(schedule), times, self._stack(name, levels, part.field.shape))

    def _stack(self, name: str, entries: list[Any], shape: tuple[int, ...]) -> Term:
        if any(map(is_symbolic, entries)):
            return _Stacked(name, tuple(self._term(name, e, shape) for e in entries), shape)
        return self._store(np.stack([np.broadcast_to(entry, shape) for entry in entries]))

    def _term(self, name: str, value: Any, shape: tuple[int, ...]) -> Term:
        if isinstance(value, _Named):
            return value
        if isinstance(value, str):
            return _Named(value)
        if isinstance(value, Column):
            return _Varied(value.index)
        if callable(value):
            return _Tie(name, value, _token(value), shape)
        return self._store(np.asarray(value))

    def _store(self, array: np.ndarray) -> Term:
        term = _Fixed(self._size, array.shape)
        self._numbers.append(array.ravel())
        self._size += array.size
        return term
