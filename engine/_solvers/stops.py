"""The times that no step may cross: schedules' times, declared jumps, and what the rates show."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._model.rules import Inputs
from .._model.system import System
from .._tracing.timeline import Timeline, margin

_APART = 3.0
"""In margins: enough for a solver to take two switches one after the other."""


class Stops(NamedTuple):
    after: Callable[[Any], jax.Array]
    """The first stop after a time; infinity if there is none."""
    margin: jax.Array
    listed: Any = ()
    """Those that are known exactly."""
    are_all_listed: bool = False

    @classmethod
    def of(cls, system: System, inputs: Inputs, end: Any) -> "Stops | None":
        """Those of one draw; None if the model has none."""
        return cls.along(system.timeline, inputs, system.jumps(inputs), system.start, end)

    @classmethod
    def along(
        cls, timeline: Timeline, values: Any, listed: jax.Array, start: Any, end: Any
    ) -> "Stops | None":
        if not timeline.has_stops and not len(listed):
            return None
        after = functools.partial(
            timeline.next_stop, values=values, start=start, end=end, listed=listed
        )
        return cls(after, margin(start, end), listed, not timeline.has_stops)

    @classmethod
    def shared(
        cls, of_draw: Callable[[jax.Array], "Stops | None"], draws: jax.Array
    ) -> "Stops | None":
        """The stops of all of `draws`, (name, draw), for when they share their steps."""
        first = of_draw(draws[:, 0])
        if first is None:
            return None

        def after(t: Any) -> jax.Array:
            return jnp.min(jax.vmap(lambda draw: of_draw(draw).after(t), -1)(draws))  # type: ignore[union-attr]

        return cls(after, first.margin)


def with_switches_apart(system: System, inputs: Inputs, end: Any) -> Inputs:
    """`inputs`, with each varied value that moves a switch changed by a hair, each by another.

    The derivative by a switch's time comes from moving the end of a step. Two switches on one day
    would share that step, and each would be credited with the effect of both.
    """
    timeline, gap = system.timeline, margin(system.start, end)
    still = jax.lax.stop_gradient(inputs)

    def switch_times(varied: jax.Array) -> jax.Array:
        draw = Inputs(varied, still.fixed)
        if not timeline.switches:
            return system.jumps(draw)
        return jnp.concatenate(
            [system.jumps(draw), timeline.switch_times(system.start + gap, draw)]
        )

    slopes = jnp.nan_to_num(jax.jacfwd(switch_times)(still.varied), posinf=0.0, neginf=0.0)
    steepest = jnp.take_along_axis(slopes, jnp.argmax(jnp.abs(slopes), axis=0)[None], axis=0)[0]
    moves = steepest != 0
    # Uneven shifts, so that a start plus a duration does not land on a third time.
    earlier = _APART * gap * jnp.cumsum(moves) ** 1.5
    shift = jnp.where(moves, -earlier / jnp.where(moves, steepest, 1.0), 0.0)
    # A value that hardly moves its switch must not itself be changed much.
    most = 1e-7 * jnp.maximum(jnp.abs(still.varied), jnp.abs(steepest) >= 1)
    return Inputs(inputs.varied + jnp.clip(shift, -most, most), inputs.fixed)
