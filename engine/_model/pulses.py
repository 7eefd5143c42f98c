"""A model's pulses: whom each moves, and when."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.checks import finite_array, increasing_times, positive_number
from .._base.clock import Clock, dates_in, is_date
from .._base.errors import InputError, listed
from .declarations import Flow, Pulse, Widths
from .equations import FlowEquations
from .functions import OfState, Signature
from .labels import is_labelled, values_of
from .namespace import Namespace, add_up, explained
from .routes import along_route, people_in, per_person, routes_of
from .schedules import is_symbolic
from .strata import known_dims, use_names
from .ties import called


class Timing(NamedTuple):
    """Of one pulse in one draw."""

    times: list[jax.Array]
    """Groups of times, no two of which in one group can coincide."""
    every: Any
    """None unless it repeats, and then `times` holds the first."""
    until: jax.Array

    def due(self, since: Any, until: Any) -> Iterator[tuple[jax.Array, jax.Array]]:
        """For each occasion, whether it falls in (since, until], and its time."""
        if self.every is None:
            for times in self.times:
                is_due = (times > since) & (times <= until)
                yield jnp.any(is_due), jnp.sum(jnp.where(is_due, times, 0.0))
        else:
            count = self._repeats_by(until)
            time = self.times[0][0] + count * self.every
            yield (count >= 0) & (time > since) & self._is_in_time(time), time

    def next_repeat(self, t: Any) -> jax.Array:
        time = self.times[0][0] + jnp.maximum(self._repeats_by(t) + 1, 0) * self.every
        return jnp.where(self._is_in_time(time), time, jnp.inf)

    def _repeats_by(self, t: Any) -> jax.Array:
        return jnp.floor(jax.lax.stop_gradient((t - self.times[0][0]) / self.every))

    def _is_in_time(self, time: jax.Array) -> jax.Array:
        # Rounding must not lose a repeat that falls on `until` itself.
        return time <= self.until + 1e-6 * self.every


class Pulsing:
    """A declared pulse, checked and traced. The "rates" of its `equations` are the people moved."""

    def __init__(self, name: str, pulse: Pulse, signature: Signature, gone: frozenset[str]) -> None:
        self.name, what = name, f"The pulse {name!r}"
        pulse = _checked(what, pulse, signature.frame.clock)
        self.repeats, self.is_share = pulse.every is not None, pulse.people is None
        size = pulse.share if self.is_share else pulse.people
        states, frame = signature.states, signature.frame

        def size_of(t: Any, p: Namespace) -> Any:
            with explained(what):
                return per_person(what, _read(size, t, p), frame.axes)

        def flows(t: Any, x: Namespace, p: Namespace) -> dict[str, Flow]:
            use_names()
            flow, value = Flow(pulse.source, pulse.target, infects=pulse.infects), size_of(t, p)
            if pulse.source is None:
                (route,) = routes_of(name, flow, states)
                return {name: dataclasses.replace(flow, rate=along_route(what, value, route))}
            if not self.is_share:
                value = _share_of_those_there(what, value, routes_of(name, flow, states), x)
            return {name: dataclasses.replace(flow, per_capita=value)}

        def timing(t: Any, x: Namespace, p: Namespace) -> list[jax.Array]:
            with explained(what):
                entries = [pulse.every or 1.0, np.inf if pulse.until is None else pulse.until]
                found = [jnp.asarray(_read(e, t, p), float) for e in (*entries, *pulse.at)]
            if found[0].ndim or found[1].ndim or (self.repeats and found[-1].size > 1):
                raise InputError(f"{what} repeats, so at, every and until are one number each.")
            return found

        self._are_plain = [not is_symbolic(entry) for entry in pulse.at]
        self.equations = FlowEquations(flows, signature, gone, f"the pulse {name!r}")
        self._timing = OfState(what, timing, signature)
        self._size = OfState(what, lambda t, x, p: [size_of(t, p)], signature)

    @functools.cached_property
    def identity(self) -> tuple[Any, ...]:
        functions = self.equations.function, self._timing
        return *(f.traced.digest for f in functions), self.equations.wires, self.repeats

    def timing(self, start: float, p: Any) -> Timing:
        """`p` has the parameters beneath their schedules."""
        every, until, *at = self._timing(start, self._nobody, p)
        groups = [
            group
            for is_plain, times in zip(self._are_plain, map(jnp.ravel, at), strict=True)
            for group in ([times] if is_plain else times[:, None])
        ]
        if self.repeats and not groups:
            groups = [start + every[None]]
        return Timing(groups, every if self.repeats else None, until)

    def violations(self, t: Any, p: Any, start: float, timing: Timing) -> dict[str, jax.Array]:
        size, what = self._size(t, self._nobody, p)[0], f"the pulse {self.name!r}"
        broken = {
            f"{what} comes before the model's start": jnp.concatenate(timing.times) < start,
            f"{what} is negative": size < 0,
        }
        if self.is_share:
            broken[f"{what} has a share above 1"] = size > 1 + 8 * jnp.finfo(size.dtype).eps
        if timing.every is not None:
            broken[f"{what} repeats at an interval that is not above 0"] = timing.every <= 0
        return {description: jnp.any(each) for description, each in broken.items()}

    @property
    def _nobody(self) -> jax.Array:
        return jnp.zeros(self.equations.states.size)


def _read(entry: Any, t: Any, p: Namespace) -> Any:
    if isinstance(entry, Widths):
        return entry._replace(widths=_read(entry.widths, t, p), span=_read(entry.span, t, p))
    return p[entry] if isinstance(entry, str) else called(entry, t, p) if callable(entry) else entry


def _share_of_those_there(what: str, people: Any, routes: Sequence[Any], x: Namespace) -> Any:
    """The share that moves so many `people`, or all if there are fewer."""
    people = along_route(what, people, routes[0])
    dims = known_dims(people)
    there = [people_in(route.source, x) for route in routes]
    wanted = people
    if dims is not None:
        axes = {along.axis for along in dims} & set(routes[0].source.field.axes)
        wanted, *there = (_summed_to(each, axes) for each in (people, *there))
    shortfall = wanted - add_up(there)
    # Not `maximum`, which goes by position.
    most = add_up(there) + (shortfall > 0) * shortfall
    return people / (most + (most <= 0))


def _summed_to(value: Any, axes: set[str]) -> Any:
    own = getattr(value, "axes", [None] * value.ndim)
    return value.sum(tuple(at for at, axis in enumerate(own) if axis not in axes))


def _checked(what: str, pulse: Any, clock: Clock) -> Any:
    """With `at` as a list: an array of the plain times, and then the others."""
    if not isinstance(pulse, Pulse):
        raise InputError(f"{what} must be a sy.Pulse, not {pulse!r:.60}.")
    if (pulse.share is None) == (pulse.people is None):
        raise InputError(f"{what} needs either share= or people=, and not both.")
    if pulse.source is None and pulse.people is None:
        raise InputError(f"{what} comes from the outside, which has no share. Give people=.")
    if pulse.every is None and (pulse.at is None or pulse.until is not None):
        raise InputError(f"{what} needs its times: at=[30, 60], or every=1 with any until=.")
    size = pulse.people if pulse.share is None else pulse.share
    if not is_symbolic(size) and not isinstance(size, Widths):
        values = finite_array(what, values_of(what, size) if is_labelled(size) else size)
        if pulse.share is not None and values.max() > 1:
            raise InputError(
                f"{what} has a share of {values.max():g}, which is above 1. Write 0.25 for 25%, "
                "or give a number of people as people=."
            )

    def plain(entry: Any) -> Any:
        return entry if is_symbolic(entry) and not is_date(entry) else clock.time(what, entry)

    is_one = is_symbolic(pulse.at) or not np.ndim(np.array(pulse.at, object))
    given = [] if pulse.at is None else [pulse.at] if is_one else pulse.at
    dates = dates_in(what, given) if hasattr(given, "dtype") else None
    entries = [plain(entry) for entry in (given if dates is None else dates)]
    numbers = sorted(entry for entry in entries if not is_symbolic(entry))
    if numbers and numbers[0] < clock.start:
        raise InputError(
            f"{what} comes at {listed(clock.worded(t) for t in numbers if t < clock.start)}, "
            f"before the model's start at {clock.worded(clock.start)}. Move it, or start earlier."
        )
    if len(entries) > 1 if pulse.every is not None else not entries:
        raise InputError(f"{what} needs at least one time in at=; with every=, only the first.")
    every = pulse.every
    if every is not None and not is_symbolic(every):
        every = positive_number(f"every= of {what[0].lower()}{what[1:]}", every)
    at = [increasing_times(f"The times of {what[0].lower()}{what[1:]}", numbers)] if numbers else []
    return dataclasses.replace(
        pulse,
        at=[*at, *filter(is_symbolic, entries)],
        every=every,
        until=None if pulse.until is None else plain(pulse.until),
    )
