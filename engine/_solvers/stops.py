"""The times that no step may cross: of schedules, pulses and jumps, and what the rates show."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from .._model.pulses import Timing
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
        listed, pulses = system.jumps(inputs), system.timings(inputs)
        return cls.along(system.timeline, inputs, listed, pulses, system.start, end)

    @classmethod
    def along(
        cls,
        timeline: Timeline,
        values: Any,
        listed: jax.Array,
        pulses: Sequence[Timing],
        start: Any,
        end: Any,
        leads: bool = True,
    ) -> "Stops | None":
        if not timeline.has_stops and not len(listed) and not pulses:
            return None
        lead = lead_of_pulses(start, end) if leads else 0.0
        repeating = [pulse for pulse in pulses if pulse.every is not None]
        once = (times - lead for pulse in pulses if pulse.every is None for times in pulse.times)
        listed = jnp.concatenate([listed, *once])

        def after(t: Any) -> jax.Array:
            repeats = [pulse.next_repeat(t + lead)[None] - lead for pulse in repeating]
            return timeline.next_stop(t, values, start, end, jnp.concatenate([listed, *repeats]))

        return cls(after, margin(start, end), listed, not timeline.has_stops and not repeating)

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


def lead_of_pulses(start: Any, end: Any) -> jax.Array:
    """A pulse's stop comes this early, so that an output at its time is sure to follow it."""
    return margin(start, end) / 2


def with_switches_apart(system: System, inputs: Inputs, end: Any) -> Inputs:
    """`inputs`, with each varied value that moves a switch changed by a hair, each by another.

    The derivative by a switch's time comes from moving the end of a step. Two switches on one day
    would share that step, and each would be credited with the effect of both.
    """
    timeline, gap = system.timeline, margin(system.start, end)
    still = jax.lax.stop_gradient(inputs)

    def switch_times(varied: jax.Array) -> jax.Array:
        draw = Inputs(varied, still.fixed)
        times = [system.jumps(draw)]
        for pulse in system.timings(draw):
            times += pulse.times if pulse.every is None else [*pulse.times, pulse.every[None]]
        if timeline.switches:
            times.append(timeline.switch_times(system.start + gap, draw))
        return jnp.concatenate(times)

    slopes = jnp.nan_to_num(jax.jacfwd(switch_times)(still.varied), posinf=0.0, neginf=0.0)
    steepest = jnp.take_along_axis(slopes, jnp.argmax(jnp.abs(slopes), axis=0)[None], axis=0)[0]
    moves = steepest != 0
    # Uneven shifts, so that a start plus a duration does not land on a third time.
    earlier = _APART * gap * jnp.cumsum(moves) ** 1.5
    shift = jnp.where(moves, -earlier / jnp.where(moves, steepest, 1.0), 0.0)
    # A value that hardly moves its switch must not itself be changed much.
    most = 1e-7 * jnp.maximum(jnp.abs(still.varied), jnp.abs(steepest) >= 1)
    return Inputs(inputs.varied + jnp.clip(shift, -most, most), inputs.fixed)
