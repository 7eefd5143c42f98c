"""How each quantity is computed from two flat vectors.

A rule holds no numbers, only where to find them, and ties as what they trace to. Equal rules can
therefore share compiled code, whatever the values.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .layout import Field, Part
from .namespace import explained
from .quantities import INITIAL, Column, Quantities, Quantity, Timed, frame_of
from .schedules import Schedule, is_symbolic
from .ties import Tie


class Inputs(NamedTuple):
    """All the numbers of one draw: those that differ between draws, and those that do not."""

    varied: Any
    fixed: Any


Term = Callable[[Inputs, Any], Any]

Ties = Mapping[tuple[Any, ...], Tie]
"""Ties that are traced already, by their function's identity and what they give."""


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


@dataclass(frozen=True)
class _Tied:
    digest: str
    reads: tuple[str, ...]
    tie: Tie = field(compare=False, repr=False)

    def __call__(self, inputs: Inputs, p: Any) -> Any:
        return self.tie(p, p._time)


@dataclass(frozen=True)
class _Named:
    name: str
    part: Part | None = None

    @property
    def reads(self) -> tuple[str, ...]:
        return (self.name,)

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
    layer: int
    sets_out: bool
    """Whether it is a ramp from wherever the parameter stands at its first time."""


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


class RuleWriter:
    """Turns quantities into `rules`, collecting their numbers into the `fixed` vector.

    `ties` holds every tie that the rules use; those that were not `known` are traced now.
    """

    def __init__(self, quantities: Quantities, known: Ties) -> None:
        self._numbers: list[np.ndarray] = []
        self._size = 0
        self._fields = {name: quantity.field for name, quantity in quantities.items()}
        self._known, self._frame = known, frame_of(quantities)
        self.ties: dict[tuple[Any, ...], Tie] = {}
        self.rules = [self._rule(quantity) for quantity in quantities.values()]
        self.fixed = np.concatenate([np.zeros(0), *self._numbers])

    def _rule(self, quantity: Quantity) -> Rule:
        name = quantity.field.name
        bounded = quantity.is_derived and quantity.info.bounds != (None, None)
        return Rule(
            name,
            tuple((part, self._term(value, part.field)) for part, value in quantity.values),
            tuple(self._scheduled(quantity, at) for at in range(len(quantity.schedules))),
            quantity.info._limits if bounded else None,
        )

    def _scheduled(self, quantity: Quantity, at: int) -> Scheduled:
        timed: Timed = quantity.schedules[at]
        name, (part, schedule, layer) = quantity.field.name, timed
        own = _Named(name, part)
        entries = [own if isinstance(e, str) and e == name else e for e in schedule.levels]
        if schedule._starts_from_own_value:
            entries.insert(0, own)
        times = self._stack(list(schedule.times), Field(name))
        levels = self._stack(entries, part.field)
        reading_own = [name in getattr(term, "reads", ()) for term in getattr(levels, "terms", ())]
        moves = at > 0 or any(callable(value) for _, value in quantity.values)
        # A ramp to a multiple of its own value blends into that, so a factor of 1 changes nothing.
        sets_out = moves and schedule._is_continuous and reading_own[:1] == [True]
        return Scheduled(
            part, type(schedule), times, levels, layer, sets_out and not reading_own[1]
        )

    def _stack(self, entries: list[Any], like: Field) -> Term:
        if any(map(is_symbolic, entries)):
            return _Stacked(like.name, tuple(self._term(e, like) for e in entries), like.shape)
        return self._store(np.stack([np.broadcast_to(entry, like.shape) for entry in entries]))

    def _term(self, value: Any, like: Field) -> Term:
        if isinstance(value, _Named):
            return value
        if isinstance(value, str):
            return _Named(value)
        if isinstance(value, Column):
            return _Varied(value.index)
        if callable(value):
            tie = self._tie(value, like)
            return _Tied(tie.traced.digest, tuple(read.name for read in tie.reads), tie)
        return self._store(np.asarray(value))

    def _tie(self, function: Callable[[Any], Any], like: Field) -> Tie:
        key = (id(function), like.name, like.shape)
        tie = self.ties.get(key) or self._known.get(key)
        if tie is None or tie.function is not function:
            is_initial = like.name.startswith(INITIAL)
            fields = {
                n: f for n, f in self._fields.items() if is_initial or not n.startswith(INITIAL)
            }
            tie = Tie(function, like, fields, self._frame)
        self.ties[key] = tie
        return tie

    def _store(self, array: np.ndarray) -> Term:
        term = _Fixed(self._size, array.shape)
        self._numbers.append(array.ravel())
        self._size += array.size
        return term
