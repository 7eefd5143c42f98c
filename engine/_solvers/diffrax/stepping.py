"""How diffrax takes our steps: up to each stop and no further, and watching for troughs."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from ..peaks import FRACTIONS
from ..troughs import STEPS_BETWEEN_LOOKS, Watch, Watched

BATCH = "draw"
"""The name of the mapped axis, where a `Controller` is in a batch."""

_LEFT_BEHIND = ((1 / 2, 8), (1 / 8, 2))
"""Once only this share of a batch is still going, it may take so many times the steps so far."""
_FEWEST_TURNS = 16


class Given(NamedTuple):
    """The `args` of a solve. The right-hand side is read at no time before `earliest`."""

    args: Any
    earliest: Any
    margin: Any


class Events(NamedTuple):
    """What changes the state between steps."""

    pulsed: Callable[..., Any] | None = None
    """`(since, until, y, args)`"""
    with_peaks: Callable[..., Any] | None = None
    """`(t0, t1, the states at FRACTIONS, y1, given)`"""


class SolverState(NamedTuple):
    method: Any
    pulsed_until: Any


class _PastTheStop:
    """A step ends one margin short of a stop, so the next must read its first slope beyond it.

    That next step also begins with the stop's pulses.
    """

    def init(self: Any, terms: Any, t0: Any, *others: Any) -> SolverState:
        never = jnp.full_like(t0, -jnp.inf) if self.events.pulsed else None
        return SolverState(super().init(terms, t0, *others), never)  # type: ignore[misc]

    def step(
        self: Any,
        terms: Any,
        t0: Any,
        t1: Any,
        y0: Any,
        args: Given,
        state: SolverState,
        made_jump: Any,
    ) -> Any:
        pulsed, with_peaks = self.events
        if args.margin is not None:
            beyond = jax.lax.stop_gradient(t0) + 2 * args.margin
            args = args._replace(earliest=jnp.where(made_jump, beyond, args.earliest))
        if pulsed:
            y0 = pulsed(state.pulsed_until, beyond, y0, args.args)
            state = state._replace(pulsed_until=beyond)
        y1, error, dense, method, result = super().step(  # type: ignore[misc]
            terms, t0, t1, y0, args, state.method, made_jump
        )
        if with_peaks:
            path = self.interpolation_cls(t0=0.0, t1=1.0, **dense)
            y1 = with_peaks(t0, t1, [*map(path.evaluate, FRACTIONS.tolist())], y1, args)
        return y1, error, dense, state._replace(method=method), result


class Explicit(_PastTheStop, diffrax.Tsit5):  # type: ignore[misc]
    events: Events = eqx.field(static=True, default=Events())


class Implicit(_PastTheStop, diffrax.Kvaerno4):  # type: ignore[misc]
    """Kvaerno5 stalls on fast exchanges at tight tolerances, where this does not."""

    events: Events = eqx.field(static=True, default=Events())


class Race(NamedTuple):
    """A batch goes on until its last draw ends, so a few slow ones are given up."""

    turns: Any
    deadline: Any

    def after_a_step(self) -> "Race":
        # The count of a draw that has ended stands still.
        turns, deadline = self.turns + 1, self.deadline
        going = jax.lax.pmean((turns == jax.lax.pmax(turns, BATCH)).astype(float), BATCH)
        for share, factor in _LEFT_BEHIND:
            sooner = jnp.minimum(deadline, factor * jnp.maximum(turns, _FEWEST_TURNS))
            deadline = jnp.where(going <= share, sooner, deadline)
        return Race(turns, deadline)


class ControllerState(NamedTuple):
    pid: Any
    t: Any
    """How far the solve has come."""
    watch: Watch | None
    tries: Any
    """The watch looks at the start of a step whenever this comes round to 0."""
    stop: Any = None
    """Where the step must end at the latest: one margin short of the next stop."""
    wanted: Any = None
    """The length that the step would have had without that."""
    steps: Any = None
    race: Race | None = None


class Controller(diffrax.PIDController):
    """A PI controller whose steps end at each stop.

    Step sizes only steer, so they have no derivative: only a stop's own time has. diffrax would
    scale each size from the last, and carry that derivative into every later step, magnified.
    """

    next_stop: Any = eqx.field(static=True, default=None)
    watched: Watched | None = eqx.field(static=True, default=None)
    max_steps: int = eqx.field(static=True, default=0)
    is_in_batch: bool = eqx.field(static=True, default=False)

    def init(
        self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, args: Given, *others: Any
    ) -> Any:  # type: ignore[override]
        reached, pid = super().init(terms, t0, t1, y0, dt0, args, *others)
        start = jax.lax.stop_gradient(t0)
        watch = self.watched and Watch.start(self.watched.sizes(jax.lax.stop_gradient(y0)))
        race = Race(jnp.zeros((), int), jnp.full((), 2**30, int)) if self.is_in_batch else None
        progress = ControllerState(pid, start, watch, jnp.zeros((), int), race=race)
        if self.next_stop is None:
            return reached, progress
        stop = self.next_stop(start + 2 * args.margin) - args.margin
        wanted = jax.lax.stop_gradient(reached) - start
        progress = progress._replace(stop=stop, wanted=wanted, steps=jnp.zeros((), int))
        return jnp.where(reached < stop, reached, stop), progress

    def adapt_step_size(  # type: ignore[override]
        self,
        t0: Any,
        t1: Any,
        y0: Any,
        y1: Any,
        args: Given,
        error: Any,
        order: Any,
        before: ControllerState,
    ) -> Any:
        still = jax.lax.stop_gradient
        keep, t, reached, _, pid, result = super().adapt_step_size(
            t0, t1, y0, y1, args, error, order, before.pid
        )
        wanted, now = (
            still(reached - t),
            before._replace(pid=pid, t=still(t), tries=before.tries + 1),
        )
        if self.watched and (watch := before.watch):
            look = functools.partial(self.look, watch, y0)
            is_due = now.tries % STEPS_BETWEEN_LOOKS == 0
            now = now._replace(watch=jax.lax.cond(is_due, look, lambda: watch))
        now = now._replace(race=now.race and now.race.after_a_step())
        if self.next_stop is None:
            return keep, t, t + wanted, False, now, _within_limits(result, now, self.max_steps)

        landed = keep & (t1 >= before.stop)
        stop = jax.lax.cond(
            landed,
            lambda: self.next_stop(still(t) + 2 * args.margin) - args.margin,
            lambda: before.stop,
        )
        # A step cut short by a stop says little about the next, and is not the model's fault.
        wanted = jnp.where(landed, jnp.maximum(wanted, before.wanted), wanted)
        pid = jax.tree.map(lambda old, new: jnp.where(landed, old, new), before.pid, pid)
        steps = before.steps + ~landed
        result = diffrax.RESULTS.where(landed, diffrax.RESULTS.successful, result)
        tries = jnp.where(landed, -1, now.tries)
        now = now._replace(pid=pid, tries=tries, stop=stop, wanted=wanted, steps=steps)
        result = _within_limits(result, now, self.max_steps)
        return keep, t, jnp.where(t + wanted < stop, t + wanted, stop), landed, now, result

    def look(self, watch: Watch, y: jax.Array) -> Watch:
        assert self.watched
        return watch.seeing(self.watched.sizes(jax.lax.stop_gradient(y)), self.atol)


def _within_limits(result: Any, now: ControllerState, max_steps: int) -> Any:
    """Without stops, diffrax counts the steps itself."""
    too_many = diffrax.RESULTS.max_steps_reached
    if now.steps is not None:
        result = diffrax.RESULTS.where(now.steps > max_steps, too_many, result)
    if now.race:
        result = diffrax.RESULTS.where(now.race.turns > now.race.deadline, too_many, result)
    return result
