"""Parameters and initial values, with whatever has been set on top of their declarations."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import finite_array
from .._base.clock import is_date
from .._base.errors import InputError, unknown_name
from .declarations import Compartment, Parameter
from .frame import Frame
from .labels import axes_named_by, by_label, is_labelled, tidied, values_of
from .layout import Field, Part
from .namespace import OnDemand, spelled_as
from .schedules import Schedule, Steps, is_symbolic
from .selection import EVERY, split_name
from .ties import is_of_time, outline_of
from .wires import labelled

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
    frame: Frame
    values: tuple[tuple[Part, Any], ...]
    schedules: tuple[Timed, ...] = ()

    @property
    def is_derived(self) -> bool:
        """Whether it follows other parameters or time, so that its bounds need checking later."""
        return bool(self.schedules) or any(callable(value) for _, value in self.values)

    @property
    def functions_of_time(self) -> list[Any]:
        return [value for _, value in self.values if is_of_time(value)]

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
        given = [timed.schedule._as_given for timed in self.schedules if timed.part == part]
        if given[-1:] == [schedule._as_given]:
            # Given again, as when a call repeats its model's own: it must not act twice.
            return self
        what = f"The schedule of {part.field.name!r}"
        levels = [e if is_symbolic(e) else self._checked(what, part, e) for e in schedule.levels]
        if any(map(is_labelled, schedule.levels)) or any(map(is_date, schedule.times)):
            times = [self.frame.clock.times(what, time) for time in schedule.times]
            schedule = schedule._resolved(times, levels)
        stacks = builds_on(schedule, self.field.name)
        beneath = [timed for timed in self.schedules if stacks or not _covers(part, timed.part)]
        return dataclasses.replace(self, schedules=(*beneath, Timed(part, schedule, layer)))

    def _checked(self, what: str, part: Part, value: Any) -> np.ndarray:
        array = finite_array(what, self.frame.clock.times(what, by_label(what, value, part.field)))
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
    frame: Frame,
    signed: bool,
) -> dict[str, Quantity]:
    """The quantities of a new model: its parameters, then `initial_<compartment>`."""
    axes, floor = frame.axes, (None if signed else 0.0, None)
    declared = {n: _with_every_level(info, frame) for n, info in parameters.items()} | {
        INITIAL + name: Parameter(c.value, "people", c.meaning, bounds=floor, axes=c.axes)
        for name, c in initial.items()
    }
    beneath = {name: _value_beneath(name, info.value, frame) for name, info in declared.items()}

    def finished(field: Field) -> Field:
        is_guessed = field.name.startswith(INITIAL) and not field.axes
        return field.with_guessed_axes(axes) if is_guessed else field

    known: dict[str, Field] = {}
    for name, value in beneath.items():
        what, named = f"The value of {name!r}", declared[name].axes
        if is_labelled(value):
            value = tidied(what, value, list(axes))
            named = named or axes_named_by(what, value, axes)
            shape = () if named else values_of(what, value).shape
            known[name] = finished(Field.of(name, shape, axes, named))
            beneath[name] = finite_array(what, by_label(what, value, known[name]))
        elif named is not None or not callable(value):
            known[name] = finished(Field.of(name, getattr(value, "shape", ()), axes, named))
    frame = frame.crossing(field.axes for name, field in known.items() if name.startswith(INITIAL))

    def field_of(name: str, others: OnDemand) -> Field:
        if name in known:
            return known[name]
        what = f"The value of {name!r}"
        tie = outline_of(what, beneath[name], None, list(declared), others.__getitem__, frame)
        field = Field.over(name, tie.dims, axes) if tie.uses_names else None
        return field or finished(labelled(name, tie.shape, tie.dims, axes))

    fields = OnDemand({name: functools.partial(field_of, name) for name in declared})
    quantities = {}
    for name, info in declared.items():
        whole = fields[name].part(None)
        quantity = Quantity(whole.field, info, frame, ()).setting(whole, beneath[name])
        if isinstance(info.value, Schedule):
            quantity = quantity.setting(whole, info.value)
        quantities[name] = quantity
    return quantities


def frame_of(quantities: Quantities) -> Frame:
    return next(iter(quantities.values())).frame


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
                result[wanted] = Quantity(Field(wanted), Parameter(None), frame_of(result), ())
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
    if stem.removeprefix(INITIAL) == EVERY:
        raise InputError(f"{name!r} would set several values. Name each, as in 'mu[hiv=late]'.")
    if stem not in quantities and INITIAL + stem in quantities:
        raise InputError(
            f"{stem!r} is a compartment, not a parameter. Its initial value is {INITIAL + name!r}."
        )
    return quantities[spelled_as("parameter", stem, quantities)].field.part(selector)


def _with_every_level(info: Parameter, frame: Frame) -> Parameter:
    """Steps that begin by the start need no level for the time before."""
    steps = info.value
    if not isinstance(steps, Steps) or not steps._starts_from_own_value:
        return info
    first = frame.clock.times("A schedule", steps.times[0])
    if is_symbolic(first) or first > frame.clock.start:
        return info
    return dataclasses.replace(info, value=Steps(steps.times, [steps.levels[0], *steps.levels]))


def _value_beneath(name: str, value: Any, frame: Frame) -> Any:
    """A declared value; for a declared schedule, its first level."""
    if isinstance(value, Schedule):
        if value._starts_from_own_value or name in _names_in(value):
            raise InputError(f"The schedule of {name!r} is its only value: give every level.")
        value = value.levels[0]
        if isinstance(value, str):
            return lambda p, other=value: p[other]
    is_plain = not callable(value) and not is_labelled(value)
    what = f"The value of {name!r}"
    return finite_array(what, frame.clock.times(what, value)) if is_plain else value


def _names_in(value: Any) -> list[str]:
    entries = (*value.times, *value.levels) if isinstance(value, Schedule) else ()
    return [entry for entry in entries if isinstance(entry, str)]


def _covers(part: Part, other: Part) -> bool:
    return set(other.positions) <= set(part.positions)
