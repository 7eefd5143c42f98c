"""Parameters and initial values, with whatever has been set on top of their declarations."""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import finite_array
from .._base.errors import InputError, unknown_name
from .declarations import Compartment, Parameter
from .functions import tied_value
from .labels import axes_named_by, by_label, is_labelled, shape_of
from .layout import Axes, Field, Part, split_name
from .namespace import resolve, spelled_as
from .schedules import Schedule, is_symbolic

INITIAL = "initial_"
"""The prefix that names a compartment's initial value wherever parameters are named."""


@dataclass(frozen=True)
class Column:
    """Stands for a value that differs between draws: this row of `Inputs.varied`."""

    index: int


class Timed(NamedTuple):
    """A schedule on some or all of a parameter. Those that were given together share a `layer`."""

    part: Part
    schedule: Schedule
    layer: int


@dataclass(frozen=True)
class Quantity:
    """A parameter or an initial value.

    `values` are applied in order, the first to the whole; each is an array, a tie or a `Column`.
    `schedules` come last, in order, and each may build on what lies beneath it.
    """

    field: Field
    info: Parameter
    values: tuple[tuple[Part, Any], ...]
    schedules: tuple[Timed, ...] = ()

    @property
    def is_derived(self) -> bool:
        """Whether it follows other parameters or time, so that its bounds need checking later."""
        return bool(self.schedules) or any(callable(value) for _, value in self.values)

    def check_bounds(self, what: str, low: float, high: float) -> None:
        least, most = self.info._limits
        if low < least or high > most:
            raise InputError(
                f"{what} reaches {low if low < least else high:g}, outside the bounds "
                f"[{least:g}, {most:g}] of {self.field.name!r}. Keep it within them."
            )

    def setting(self, part: Part, value: Any, layer: int = 0) -> "Quantity":
        """A copy with `value` set on `part`."""
        name = part.field.name
        if isinstance(value, Schedule):
            return self._scheduling(part, value, layer)
        if not callable(value) and not isinstance(value, Column):
            value = self._checked(f"The value of {name!r}", part, value)
        kept = tuple(
            timed
            for timed in self.schedules
            if not _covers(part, timed.part) or builds_on(timed.schedule, self.field.name)
        )
        earlier = () if part.is_whole else self.values
        return dataclasses.replace(self, values=(*earlier, (part, value)), schedules=kept)

    def _scheduling(self, part: Part, schedule: Schedule, layer: int) -> "Quantity":
        if [timed.schedule for timed in self.schedules if timed.part == part][-1:] == [schedule]:
            # Given again, as when a call repeats its model's own: it must not act twice.
            return self
        what = f"The schedule of {part.field.name!r}"
        levels = [e if is_symbolic(e) else self._checked(what, part, e) for e in schedule.levels]
        if any(map(is_labelled, schedule.levels)):
            schedule = dataclasses.replace(schedule, levels=levels)
        stacks = builds_on(schedule, self.field.name)
        beneath = [timed for timed in self.schedules if stacks or not _covers(part, timed.part)]
        return dataclasses.replace(self, schedules=(*beneath, Timed(part, schedule, layer)))

    def _checked(self, what: str, part: Part, value: Any) -> np.ndarray:
        array = finite_array(what, by_label(what, value, part.field))
        if array.shape not in ((), part.field.shape):
            raise InputError(f"{what} has shape {array.shape}; it needs {part.field.shape}.")
        self.check_bounds(what, array.min(), array.max())
        return np.broadcast_to(array, part.field.shape)


Quantities = Mapping[str, Quantity]


def builds_on(schedule: Schedule, name: str) -> bool:
    """Whether the schedule may read the value of the parameter that it is given to."""
    entries = (*schedule.times, *schedule.levels)
    return schedule._starts_from_own_value or any(
        callable(entry) or (isinstance(entry, str) and entry == name) for entry in entries
    )


def declare(
    parameters: Mapping[str, Parameter],
    initial: Mapping[str, Compartment],
    axes: Axes,
    signed: bool,
) -> dict[str, Quantity]:
    """The quantities of a new model: its parameters, then `initial_<compartment>`."""
    floor = (None if signed else 0.0, None)
    declared = dict(parameters) | {
        INITIAL + name: Parameter(c.value, "people", c.meaning, bounds=floor, axes=c.axes)
        for name, c in initial.items()
    }
    beneath = {name: _value_beneath(name, info.value) for name, info in declared.items()}

    def field_of(name: str, shape: tuple[int, ...]) -> Field:
        field = Field.of(name, shape, axes, declared[name].axes)
        return field.with_guessed_axes(axes) if name.startswith(INITIAL) else field

    for name in (name for name, value in beneath.items() if is_labelled(value)):
        what, value = f"The value of {name!r}", beneath[name]
        named = declared[name].axes or axes_named_by(what, value, axes)
        declared[name] = dataclasses.replace(declared[name], axes=named)
        shape = () if named else shape_of(what, value)
        beneath[name] = finite_array(what, by_label(what, value, field_of(name, shape)))

    def rule(name: str) -> Any:
        def value(p: Any) -> jax.Array:
            given = beneath[name]
            given = (
                tied_value(f"The value of {name!r}", given, p, None) if callable(given) else given
            )
            return jnp.broadcast_to(given, field_of(name, given.shape).shape)

        return value

    shapes = jax.eval_shape(lambda: resolve({name: rule(name) for name in declared}))
    quantities = {}
    for name, info in declared.items():
        field = field_of(name, shapes[name].shape)
        quantity = Quantity(field, info, ()).setting(field.part(None), beneath[name])
        if isinstance(info.value, Schedule):
            quantity = quantity.setting(field.part(None), info.value)
        quantities[name] = quantity
    return quantities


def apply(quantities: Quantities, settings: Iterable[tuple[str, Any]]) -> dict[str, Quantity]:
    """`quantities` with each `(name, value)` set in turn.

    A name is new, and becomes a parameter, if one of the schedules refers to it.
    """
    settings = list(settings)
    result = dict(quantities)
    given = {name for name, _ in settings}
    for name, value in settings:
        for wanted in _names_in(value):
            if wanted in given and wanted not in result:
                result[wanted] = Quantity(Field(wanted), Parameter(None), ())
            elif wanted not in result:
                hint = f"The schedule of {name!r} uses it; if it is new, give it a value too."
                raise unknown_name("parameter", wanted, result, hint)
    layer = 1 + max((t.layer for q in quantities.values() for t in q.schedules), default=0)
    # Values go first, so that a schedule sits on top of a value given beside it.
    for name, value in sorted(settings, key=lambda pair: isinstance(pair[1], Schedule)):
        part = find(result, name)
        stem = part.whole.name
        if isinstance(value, Schedule) and (stem.startswith(INITIAL) or not result[stem].values):
            raise InputError(f"{name!r} is one fixed value, and cannot be given a schedule.")
        result[stem] = result[stem].setting(part, value, layer)
    return result


def find(quantities: Quantities, name: str) -> Part:
    """Look up `beta`, `beta[0-4]` or `initial_S`."""
    stem, selector = split_name(name)
    if stem not in quantities and INITIAL + stem in quantities:
        raise InputError(
            f"{stem!r} is a compartment, not a parameter. Its initial value is {INITIAL + name!r}."
        )
    return quantities[spelled_as("parameter", stem, quantities)].field.part(selector)


def _value_beneath(name: str, value: Any) -> Any:
    """A declared value; for a declared schedule, its first level."""
    if isinstance(value, Schedule):
        if value._starts_from_own_value or name in _names_in(value):
            raise InputError(f"The schedule of {name!r} is its only value: give every level.")
        value = value.levels[0]
        if isinstance(value, str):
            return lambda p, other=value: p[other]
    is_plain = not callable(value) and not is_labelled(value)
    return finite_array(f"The value of {name!r}", value) if is_plain else value


def _names_in(value: Any) -> list[str]:
    entries = (*value.times, *value.levels) if isinstance(value, Schedule) else ()
    return [entry for entry in entries if isinstance(entry, str)]


def _covers(part: Part, other: Part) -> bool:
    return set(other.positions) <= set(part.positions)
