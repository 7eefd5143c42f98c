"""What the kernel needs of a model, in JAX. Every derivative comes from `jvp` or `vjp` here."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp

from ..._model.rules import Inputs
from ..._tracing.timeline import margin
from ..dynamics import Dynamics
from .compiler.lowering import Source, blank

Parts = dict[str, jax.Array]

Derivatives = Literal["none", "forward", "forward with times", "reverse"]
"""Going forward, a lane follows one direction. Its state and its outputs are values and then their
tangents; what it varies is the draw, the direction, and how fast the output times move."""


class Given(NamedTuple):
    t: Any
    since: Any
    """When the present stretch between stops began."""
    y: Any
    varied: Any
    atol: Any
    vector: Any
    """What a Jacobian is multiplied by; or how fast the time of a peak's value moves."""
    end: Any
    fixed: Any


def traced(dynamics: Dynamics, fixed: Any, derivatives: Derivatives, implicit: bool) -> Source:
    """A function of `Given`, for each of whose `Parts` the program will have a routine."""
    is_forward, names = derivatives.startswith("forward"), dynamics.varied_count
    size = dynamics.size * (1 + is_forward)
    varied = 2 * names + 1 if is_forward else names

    def parts(given: Given) -> Parts:
        model = _Model(dynamics, given, given.varied[:names], derivatives != "none")
        rhs, found = model.with_tangents(derivatives) if is_forward else model.plain()
        if derivatives == "reverse":
            found |= model.adjoints()
        if not implicit:
            return found | {"rhs": rhs(given.t, given.y)}
        along = given.vector[size], given.vector[:size]
        change, linear = jax.jvp(rhs, (given.t, given.y), along)
        return found | {"rhs": change, "linear": linear}

    vector = blank(max(size + 1, dynamics.width))
    return Source(
        parts, Given(blank(), blank(), blank(size), blank(varied), blank(), vector, blank(), fixed)
    )


class _Model:
    def __init__(self, dynamics: Dynamics, given: Given, draw: jax.Array, has_slopes: bool) -> None:
        self._dynamics, self._given, self._draw = dynamics, given, draw
        self._moves_stops = has_slopes and dynamics.system.jumps_vary
        self._has_pulses, self._apart = bool(dynamics.system.pulses), draw
        if self._moves_stops:
            self._apart = dynamics.with_switches_apart(self._inputs(draw), given.end).varied

    def plain(self) -> tuple[Callable[..., jax.Array], Parts]:
        t, y = self._given.t, self._given.y
        values = {"initial": self._initial(self._draw), "record": self._record(t, y, self._draw)}
        if self._has_pulses:
            values["pulsed"] = self._pulsed(y, self._apart)
        if self._dynamics.peaks.size:
            values["peaked"] = self._peaked(t, y, self._draw)
        return lambda t, y: self._rhs(t, y, self._apart), self._steering(y) | values

    def with_tangents(self, derivatives: Derivatives) -> tuple[Callable[..., jax.Array], Parts]:
        t, (y, dy) = self._given.t, jnp.split(self._given.y, 2)
        varied, draw = self._given.varied, self._draw
        direction, pace = varied[len(draw) : -1], varied[-1]

        def both(function: Callable[..., jax.Array], point: Any, tangent: Any) -> jax.Array:
            return jnp.concatenate(jax.jvp(function, point, tangent))

        def rhs(t: Any, state: jax.Array) -> jax.Array:
            y, dy = jnp.split(state, 2)
            return both(lambda y, draw: self._rhs(t, y, draw), (y, self._apart), (dy, direction))

        def read(function: Callable[..., jax.Array], draw: jax.Array, pace: Any) -> jax.Array:
            """At a time that moves at this `pace`, if there is one."""
            if pace is None:
                return both(lambda y, draw: function(t, y, draw), (y, draw), (dy, direction))
            moved = dy + pace * self._rhs(t, y, self._apart)
            return both(function, (t, y, draw), (pace, moved, direction))

        record = read(self._record, draw, None if derivatives == "forward" else pace)
        found = {"initial": both(self._initial, (draw,), (direction,)), "record": record}
        if self._has_pulses:
            found["pulsed"] = both(self._pulsed, (y, self._apart), (dy, direction))
        if self._dynamics.peaks.size:
            with_stop = self._given.vector[0] if self._moves_stops else None
            found["peaked"] = read(self._peaked, self._apart, with_stop)
        if self._moves_stops:
            found["delay"] = jax.jvp(self._stop, (self._apart,), (direction,))[1]
        return rhs, self._steering(y) | found

    def adjoints(self) -> Parts:
        """Each gives its derivative by the state, if it reads one, and then that by the draw."""
        t, y, vector = self._given.t, self._given.y, self._given.vector

        def pulled(function: Callable[..., jax.Array], *point: jax.Array) -> jax.Array:
            value, pull = jax.vjp(function, *point)
            return jnp.concatenate(pull(vector[: value.size].reshape(value.shape)))

        return {
            "pull_rhs": pulled(lambda y, draw: self._rhs(t, y, draw), y, self._apart),
            "pull_record": pulled(lambda y, draw: self._record(t, y, draw), y, self._draw),
            "pull_initial": pulled(self._initial, self._draw),
            **({"pull_pulsed": pulled(self._pulsed, y, self._apart)} if self._has_pulses else {}),
            **({"pull_stop": pulled(self._stop, self._apart)} if self._moves_stops else {}),
        }

    def _steering(self, y: jax.Array) -> Parts:
        dynamics, given = self._dynamics, self._given
        found = {"fault": dynamics.fault(given.t, y, self._inputs(self._draw), given.atol)}
        if (amounts := dynamics.amounts(self._inputs(self._draw))) is not None:
            found["amounts"] = amounts
        if stops := dynamics.stops(self._inputs(self._apart), given.end):
            found |= {"jumps": jnp.asarray(stops.listed), "stop": self._stop(self._apart)}
            found |= {} if stops.are_all_listed else {"margin": stops.margin}
        return found

    def _stop(self, draw: jax.Array) -> jax.Array:
        since, end = self._given.since, self._given.end
        stops = self._dynamics.stops(self._inputs(draw), end)
        assert stops
        stop = jnp.min(jnp.where(stops.listed > since, stops.listed, jnp.inf), initial=jnp.inf)
        if not stops.are_all_listed:
            unlisted = stops.after(since + stops.margin)
            stop = jnp.where(unlisted < stop, unlisted, stop)
        return jnp.where(stop < end, stop, end)

    def _inputs(self, draw: jax.Array) -> Inputs:
        return Inputs(draw, self._given.fixed)

    def _initial(self, draw: jax.Array) -> jax.Array:
        y = self._dynamics.initial(self._inputs(draw))
        return self._between(-jnp.inf, self._dynamics.start, y, draw) if self._has_pulses else y

    def _pulsed(self, y: jax.Array, draw: jax.Array) -> jax.Array:
        """At the stop that ends the present stretch."""
        return self._between(self._given.since, self._given.t, y, draw)

    def _between(self, since: Any, until: Any, y: jax.Array, draw: jax.Array) -> jax.Array:
        """A pulse within a margin of a stop may get none of its own, and so goes with that."""
        gap, end = margin(self._dynamics.start, self._given.end), self._given.end
        return self._dynamics.pulsed(since + gap, until + gap, y, self._inputs(draw), end)

    def _peaked(self, t: Any, y: jax.Array, draw: jax.Array) -> jax.Array:
        return self._dynamics.peaked(t, y, self._inputs(draw))

    def _rhs(self, t: Any, y: jax.Array, draw: jax.Array) -> jax.Array:
        return self._dynamics.rhs(t, y, self._inputs(draw))

    def _record(self, t: Any, y: jax.Array, draw: jax.Array) -> jax.Array:
        return self._dynamics.record(t, y, self._inputs(draw))
