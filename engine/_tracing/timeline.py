"""The times at which a solver must stop, worked out from how a function reads the time.

An adaptive solver cannot see between its stages, and a quiet model takes very long steps. So a step
ends at each switch, and wherever a smooth function of time could otherwise hide a brief feature.
Everything here is pure JAX, of one draw, so every back end runs the same code.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .graph import Graph, Step, Value
from .time_reading import POWERS, ROUNDINGS, WAVES, is_switch, read_time

MOST_STOPS = 2**20
"""In one solve. A step that ends at a stop does not count towards `max_steps`."""

OPAQUE_STOPS = 1000
"""Even stops, for a function of time that cannot be looked into."""

_BISECTIONS = 44


class _Levels(NamedTuple):
    """Values that move with time, and the levels below and above them at which a step switches."""

    value: jax.Array
    below: jax.Array
    above: jax.Array
    is_lattice: jax.Array
    """Whether it switches at every whole number."""


def margin(start: Any, end: Any) -> jax.Array:
    """How far from a switch the time must be for rounding to leave no doubt of its side."""
    start, end = (jax.lax.stop_gradient(jnp.asarray(t, float)) for t in (start, end))
    rounding = jnp.finfo(end.dtype).eps * jnp.maximum(jnp.abs(start), jnp.abs(end))
    # The second term is for a model that adds a calendar year to a small `t`.
    return 8 * rounding + 1e-12 * (end - start)


class Timeline:
    """Of `function(t, y, values)`, traced with arguments like `y` and `values`, a pytree."""

    def __init__(self, function: Callable[..., Any], y: Any, values: Any) -> None:
        closed = jax.make_jaxpr(lambda *xs: function(*xs))(np.zeros(()), y, values)
        self.graph = Graph(closed)
        self.time, self.state, *self.values = self.graph.inputs
        self.reading = read_time(self.graph, self.time, [self.state])
        self.switches = [*self.reading.straight, *self.reading.curved]
        self.reads_time = not self.graph.following([self.time]).isdisjoint(self.graph.outputs)

    @property
    def has_stops(self) -> bool:
        return bool(self.switches or self.reading.smooth or self.reading.opaque)

    @functools.cached_property
    def state_switches(self) -> list[Step]:
        """The steps at which a rate could jump when the state passes some level."""
        of_state = self.graph.following([self.state])
        return [
            step
            for step in self.graph.steps
            if is_switch(step) and step.results[0] in of_state
            if step.name in ("sign", "floor", "ceil", "round")
            or step.results[0].aval.dtype.kind != "f"
        ]

    @functools.cached_property
    def has_corners(self) -> bool:
        """Whether a rate could jump or turn sharply when the state passes some level."""
        of_state = self.graph.following([self.state])
        return any(is_switch(step) and step.results[0] in of_state for step in self.graph.steps)

    def next_stop(self, t: Any, values: Any, start: Any, end: Any, listed: Any = ()) -> jax.Array:
        """The first stop after `t`, among the times `listed` too; it may lie past `end`.

        A switch's time is differentiable in `values`. Other stops only steer, and are not.
        """
        t, start, end = (jax.lax.stop_gradient(jnp.asarray(x, float)) for x in (t, start, end))
        times = jnp.concatenate(
            [jnp.asarray(listed, float), self._straight(t, values, end - start)]
        )
        switch = jnp.min(jnp.where(times > t, times, jnp.inf), initial=jnp.inf)
        reach = self._reach(t, jax.lax.stop_gradient(values), end - start)
        # A switch just out of reach is taken too: no sliver is left, and no stop can mask it.
        stop = jnp.where(switch <= t + 1.25 * reach, switch, t + reach)
        if not self.reading.curved:
            return stop
        until = jax.lax.stop_gradient(jnp.minimum(stop, end) - margin(start, end))
        crossing = self._curved(t, jnp.maximum(until, t), values, end - start)
        return jnp.where(crossing < stop, crossing, stop)

    def switch_times(self, t: Any, values: Any) -> jax.Array:
        """Where each switch would lie, before or after `t`, if all went on in straight lines."""
        (value, below, above, _), slope = self._with_slope(self.switches, t, values)
        return _arrival(t, value, slope, jnp.where(jnp.isfinite(above), above, below))

    def at(self, wanted: Sequence[Value], t: Any, values: Any) -> list[Any]:
        """Values of the graph that do not follow the state."""
        given = zip([self.time, *self.values], [t, *jax.tree.leaves(values)], strict=True)
        return self.graph.evaluate(wanted, {value: jnp.asarray(x) for value, x in given})

    def _with_slope(self, steps: Sequence[Step], t: Any, values: Any) -> tuple[_Levels, jax.Array]:
        def levels(t: jax.Array) -> tuple[jax.Array, _Levels]:
            wanted = [value for step in steps for value in (*step.operands, step.results[0])]
            found = iter(self.at(wanted, t, values))
            each = [_levels(s, *(next(found) for _ in range(len(s.operands) + 1))) for s in steps]
            joined = _Levels(
                *(jnp.concatenate([*map(jnp.ravel, a)]) for a in zip(*each, strict=True))
            )
            return joined.value, joined

        _, slope, found = jax.jvp(levels, (t,), (jnp.ones_like(t),), has_aux=True)
        return found, slope

    def _straight(self, t: jax.Array, values: Any, span: jax.Array) -> jax.Array:
        if not self.reading.straight:
            return jnp.zeros(0)
        now, slope = self._with_slope(self.reading.straight, t, values)
        times = _arrival(t, now.value, slope, jnp.where(slope > 0, now.above, now.below))
        return jnp.where(_is_blurred(now, slope, span), jnp.inf, times)

    def _curved(self, t: jax.Array, until: jax.Array, values: Any, span: jax.Array) -> jax.Array:
        """The first time up to `until` at which a curved value meets a level or turns.

        Between turns a value is monotone, so it cannot cross a level and come back unseen.
        """
        steps, still = self.reading.curved, jax.lax.stop_gradient(values)
        now, heading = self._with_slope(steps, t, still)

        def has_crossed(value: jax.Array) -> jax.Array:
            risen = (value >= now.above) & (value > now.value)
            return (risen | (value < now.below)) & ~_is_blurred(now, heading, span)

        def halve(_: Any, bracket: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            middle = (bracket[0] + bracket[1]) / 2
            then, slope = self._with_slope(steps, middle, still)
            past = jnp.any(has_crossed(then.value) | (slope * heading < 0))
            return jnp.where(past, bracket[0], middle), jnp.where(past, middle, bracket[1])

        _, time = jax.lax.fori_loop(0, _BISECTIONS, halve, (t, until))
        then, slope = self._with_slope(steps, time, values)
        crossed, slope = has_crossed(then.value), jax.lax.stop_gradient(slope)
        # The implicit function theorem: the time moves by -d(value) / slope.
        usable = crossed & (jnp.abs(slope) > 0)
        shift = jnp.where(usable, then.value, 0.0) / jnp.where(usable, -slope, 1.0)
        shift = jnp.sum(shift) / jnp.maximum(jnp.sum(usable), 1)
        found = jnp.any(crossed | (slope * heading < 0))
        return jnp.where(found, time + (shift - jax.lax.stop_gradient(shift)), jnp.inf)

    def _reach(self, t: jax.Array, values: Any, span: jax.Array) -> jax.Array:
        """How far ahead no smooth function of time can do anything unseen."""
        smooth = self.reading.smooth
        reach = span / OPAQUE_STOPS if self.reading.opaque else jnp.asarray(jnp.inf)
        if not smooth:
            return reach

        def arguments(t: jax.Array) -> list[tuple[jax.Array, jax.Array]]:
            found = iter(self.at([v for step, _ in smooth for v in step.operands], t, values))
            return [_argument(s, v, [next(found) for _ in s.operands]) for s, v in smooth]

        def with_slopes(t: jax.Array) -> Any:
            return jax.jvp(arguments, (t,), (jnp.ones_like(t),))

        (found, slopes), (_, bends) = jax.jvp(with_slopes, (t,), (jnp.ones_like(t),))
        for (step, _), (u, power), (slope, _), (bend, _) in zip(
            smooth, found, slopes, bends, strict=True
        ):
            each = _reach_of(step, u, power, slope, bend)
            reach = jnp.minimum(reach, jnp.min(jnp.where(jnp.isnan(each), jnp.inf, each)))
        return jnp.maximum(reach, span / MOST_STOPS * 4)


def _levels(step: Step, *arrays: Any) -> _Levels:
    *operands, result = (jnp.asarray(array) for array in arrays)
    name, first = step.name, operands[0]
    if name == "searchsorted":
        knots = jnp.concatenate([jnp.array([-jnp.inf]), first, jnp.array([jnp.inf])])
        return _Levels(operands[1], knots[result], knots[result + 1], jnp.zeros(result.shape, bool))
    is_truncation = name == "convert_element_type" and result.dtype != bool
    if name in ROUNDINGS or name == "rem" or is_truncation:
        value = first / operands[1] if name == "rem" else first + 0.5 * (name == "round")
        return _Levels(value, jnp.floor(value), jnp.floor(value) + 1, jnp.ones(value.shape, bool))
    if name in ("reduce_max", "argmax", "reduce_min", "argmin"):
        sign = 1 if name.endswith("max") else -1
        value = sign * first - jnp.max(sign * first, tuple(step.params["axes"]), keepdims=True)
    elif name == "clamp":
        value = jnp.stack(jnp.broadcast_arrays(operands[1] - first, operands[1] - operands[2]))
    else:
        value = first - operands[1] if len(operands) == 2 and name != "pow" else first
    below, above = jnp.where(value > 0, 0.0, -jnp.inf), jnp.where(value > 0, jnp.inf, 0.0)
    return _Levels(value, below, above, jnp.zeros(value.shape, bool))


def _is_blurred(levels: _Levels, slope: jax.Array, span: jax.Array) -> jax.Array:
    """True for a rounding so fine that it is as good as a smooth line."""
    return levels.is_lattice & (jnp.abs(slope) * span > MOST_STOPS / 4)


def _arrival(t: Any, value: jax.Array, slope: jax.Array, level: jax.Array) -> jax.Array:
    """When a straight line meets a level; infinity if never. No NaN enters its derivative."""
    meets = (jnp.abs(slope) > 0) & jnp.isfinite(level) & jnp.isfinite(value)
    gap = jnp.where(meets, level, 0.0) - jnp.where(meets, value, 0.0)
    return jnp.where(meets, t + gap / jnp.where(meets, slope, 1.0), jnp.inf)


def _argument(step: Step, moving: Value, operands: list[Any]) -> tuple[jax.Array, jax.Array]:
    """What moves, in the units that suit its function, and the power that it is raised to."""
    x = jnp.asarray(operands[step.operands.index(moving)], float)
    if step.name == "pow" and moving is step.operands[1]:
        return x * jnp.log(jnp.asarray(operands[0], float)), jnp.asarray(np.nan)
    if step.name == "pow":
        return x, jnp.asarray(operands[1], float)
    powers = {"integer_pow": step.params.get("y"), "square": 2, "rsqrt": -0.5, "div": -1}
    return x, jnp.asarray(powers.get(step.name, np.nan), float)


def _reach_of(step: Step, u: Any, power: Any, slope: Any, bend: Any) -> jax.Array:
    """For each element of a function's argument `u`, with its first two derivatives by time."""
    if step.name in WAVES:
        return _time_to_move(1.0, slope, bend)
    if step.name not in POWERS and step.name != "div":
        return _approach(u, slope, bend)
    # A high power narrows the peaks of its base, and a negative one makes peaks of its dips.
    narrowed = jnp.where(u * bend < 0, 3 * jnp.sqrt(jnp.abs(u / (power * bend))), jnp.inf)
    relative = slope / u
    inverted = _approach(
        power * jnp.log(jnp.abs(u)), power * relative, power * (bend / u - relative**2)
    )
    narrowed = jnp.where(power > 2, narrowed, jnp.inf)
    return jnp.where(
        power < 0, inverted, jnp.where(jnp.isnan(power), _approach(u, slope, bend), narrowed)
    )


def _approach(u: Any, slope: Any, bend: Any) -> jax.Array:
    """For the argument of `exp`, `tanh` and the like, which act near 0 and where it turns.

    It may always move by 2. From further off, it may go half of the way to either place.
    """
    halfway = jnp.minimum(
        _time_to_move(jnp.abs(u) / 2, slope, bend),
        jnp.where(bend == 0, jnp.inf, jnp.abs(slope / bend) / 2),
    )
    return jnp.maximum(_time_to_move(2.0, slope, bend), halfway)


def _time_to_move(distance: Any, slope: Any, bend: Any) -> jax.Array:
    """The root h of |slope| h + |bend| h^2 / 2 = distance."""
    return 2 * distance / (jnp.abs(slope) + jnp.sqrt(slope**2 + 2 * jnp.abs(bend) * distance))
