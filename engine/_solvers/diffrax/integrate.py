"""diffrax solves: one draw, or a block of draws that share their steps."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._base.status import Status
from ..._model.rules import Inputs
from ..._numerics.shapes import Draw, Scalar, State
from ..._tracing.timeline import MOST_STOPS
from ..backend import Task
from ..dynamics import Dynamics
from ..peaks import FRACTIONS, after_step
from ..stops import Stops
from ..tolerances import Method
from .products import with_products_as_sums
from .stepping import Controller, Events, Explicit, Given, Implicit

_MOST_STOPS_FOR_BOTH = 2**15
"""A loop that can be differentiated both ways takes longer to compile as its limit grows."""


class Solution(NamedTuple):
    """Incidence is still cumulative. The last three fields are as in `Ends`."""

    values: Float[Array, "*draw time recorded"]
    status: Int[Array, "*draw"]
    depth: Float[Array, "*draw"]
    atol: Float[Array, "*draw"]


class Path(NamedTuple):
    states: Float[Array, "time state *draw"]
    status: jax.Array
    depth: Float[Array, "*draw"]
    reached: jax.Array
    """The last time; short of the end if the solve failed."""


def solve(task: Task, varied: Draw) -> Solution:
    """One draw. Under `vmap`, each draw has its own steps and fails alone."""
    return _conclude(task, varied, *path_of(task, varied))


def with_slopes(solve: Callable[[Task, Draw], Solution], task: Task, varied: Draw) -> Solution:
    """`solve`, with its values as in `WithSlopes`. `varied` is as in `shifted`."""
    forward = task._replace(method=dataclasses.replace(task.method, derivatives="forward"))

    def recorded(varied: jax.Array) -> tuple[jax.Array, Solution]:
        solution = solve(*shifted(forward, varied))
        return solution.values, solution

    slopes, found = jax.jacfwd(recorded, has_aux=True)(varied)
    return found._replace(values=jnp.vstack([found.values[None], jnp.moveaxis(slopes, -1, 0)]))


def shifted(task: Task, varied: Draw) -> tuple[Task, Draw]:
    """The task and the model's own values. A name beyond those shifts the times."""
    own, shift = jnp.split(varied, [len(task.dynamics.system.varied)])
    if len(shift):
        task = task._replace(times=jnp.maximum(task.times + shift[0], task.dynamics.start))
    return task, own


def path_of(task: Task, varied: Draw) -> tuple[State, jax.Array, Path]:
    """One draw's initial state, its `atol` in people, and its path."""
    dynamics, end, inputs = task.dynamics, task.times[-1], Inputs(varied, task.fixed)
    y0, atol = dynamics.initial(inputs), dynamics.atol(inputs, end, task.tolerances)
    if task.method.derivatives != "none" and dynamics.system.jumps_vary:
        inputs = dynamics.with_switches_apart(inputs, end)
    rhs = functools.partial(
        _rhs, dynamics, len(varied) if task.method.derivatives == "forward" else 1
    )
    return y0, atol, _integrate(task, rhs, y0, inputs, dynamics.stops(inputs, end), atol)


def solve_together(task: Task, varied: Float[Array, "name draw"]) -> Solution:
    """A block, on the steps that its worst draw needs.

    With draws on the last axis XLA vectorises across them. They should share their jump times, and
    one that the solver cannot follow fails them all.
    """
    dynamics, end = task.dynamics, task.times[-1]
    inputs, across = Inputs(varied, task.fixed), Inputs(-1, None)
    y0 = jax.vmap(dynamics.initial, (across,), -1)(inputs)
    atol = jax.vmap(dynamics.atol, (across, None, None))(inputs, end, task.tolerances)
    stops = Stops.shared(lambda draw: dynamics.stops(Inputs(draw, task.fixed), end), varied)
    rhs = jax.vmap(functools.partial(_rhs, dynamics, varied.shape[-1]), (None, -1, across), -1)
    path = _integrate(task, rhs, y0, inputs, stops, atol)
    each = (None, -1, -1, 0, Path._make([-1, None, 0, None]))
    return jax.vmap(_conclude, each)(task, varied, y0, atol, path)


@functools.partial(jax.jit, static_argnames="copies")
def _rhs(dynamics: Dynamics, copies: int, t: Scalar, y: State, inputs: Inputs) -> State:
    """For as many `copies` side by side, which are draws or slopes.

    diffrax traces it many times over. Under `jit`, JAX remembers it and its derivatives.
    """
    if copies > 1:
        return with_products_as_sums(dynamics.rhs, copies, t, y, inputs)
    return dynamics.rhs(t, y, inputs)


def _integrate(
    task: Task, rhs: Callable, y0: jax.Array, inputs: Inputs, stops: Stops | None, atol: jax.Array
) -> Path:
    """For `y0` of shape (state,) or (state, draw)."""
    dynamics, times, _, tolerances, method = task
    start, end = dynamics.start, jax.lax.stop_gradient(times[-1])
    # A solve that can be reversed follows a plain one, which has found the troughs already.
    watched = dynamics.watched if method.derivatives in ("none", "forward") else None
    controller = Controller(
        rtol=tolerances.rtol,
        atol=atol,
        # Epidemic models are often limited by stability, where a plain I controller oscillates.
        pcoeff=0.2,
        icoeff=0.6,
        norm=_worst_draw,
        dtmin=4 * jnp.finfo(y0.dtype).eps * 1e-3 * (end - start),
        dtmax=tolerances.max_step,
        force_dtmin=False,
        next_stop=stops and stops.after,
        watched=watched,
        max_steps=method.max_steps,
        is_in_batch=method.is_in_batch,
    )

    def inside(t: Any, y: jax.Array, given: Given) -> jax.Array:
        return rhs(_clock(t, given, end), y, given.args)

    events = _events(dynamics, end, is_block=y0.ndim > 1)
    allowance = _MOST_STOPS_FOR_BOTH if method.derivatives == "both" else MOST_STOPS
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(inside),
        (Implicit if method.implicit else Explicit)(events=events),
        t0=start,
        t1=times[-1],
        dt0=None,
        y0=y0,
        args=Given(inputs, stops and start + 2 * stops.margin, stops and stops.margin),
        saveat=diffrax.SaveAt(
            **({"t1": True} if len(times) == 1 else {"ts": times}),
            controller_state=True,
            solver_state=bool(events.pulsed),
        ),
        stepsize_controller=controller,
        max_steps=method.max_steps + (allowance if stops else 0),
        adjoint=_adjoint(method),
        throw=False,
    )
    result, progress = solution.result, jax.lax.stop_gradient(solution.controller_state)
    status = jnp.select(
        [result == diffrax.RESULTS.successful, result == diffrax.RESULTS.max_steps_reached],
        [Status.OK.value, Status.TOO_MANY_STEPS.value],
        Status.STEP_TOO_SMALL.value,
    )
    states, depth = solution.ys, jnp.full_like(y0[0], jnp.inf)
    if events.pulsed and stops:
        # No step follows a pulse at the very end.
        last = events.pulsed(
            solution.solver_state.pulsed_until, end + stops.margin, states[-1], inputs
        )
        states = jnp.concatenate([states[:-1], last[None]])
    if watched:
        watch = controller.look(progress.watch, jnp.where(status == 0, solution.ys[-1], jnp.nan))
        # A long implicit step damps even a growing mode, so what has sunk may never be seen again.
        depth = watched.deepest(watch.low if method.implicit else watch.depth, atol)
    return Path(states, status.astype(jnp.int32), depth, progress.t)


def _clock(t: Any, given: Given, end: Scalar) -> Scalar:
    """The time at which the model is read. A switch at the very start or end is not felt."""
    if given.margin is None:
        return t
    return t + jax.lax.stop_gradient(jnp.clip(t, given.earliest, end - given.margin) - t)


def _events(dynamics: Dynamics, end: Scalar, is_block: bool) -> Events:
    def pulsed(since: Scalar, until: Scalar, y: State, inputs: Inputs) -> State:
        return dynamics.pulsed(since, until, y, inputs, end)

    def with_peaks(t0: Any, t1: Any, states: list[State], y: State, given: Given) -> State:
        clocks = _clock(t0 + FRACTIONS.astype(y.dtype) * (t1 - t0), given, end)
        values = jax.vmap(dynamics.peaked, (0, 0, None))(clocks, jnp.stack(states), given.args)
        highest = after_step(dynamics.highest(y), values, t0, t1)
        return jnp.concatenate([y[: -highest.size], highest.ravel()])

    if is_block:
        across = Inputs(-1, None)
        pulsed = jax.vmap(pulsed, (None, None, -1, across), -1)
        with_peaks = jax.vmap(with_peaks, (None, None, -1, -1, Given(across, None, None)), -1)
    return Events(
        pulsed if dynamics.system.pulses else None, with_peaks if dynamics.peaks.size else None
    )


def _adjoint(method: Method) -> diffrax.AbstractAdjoint:
    if method.derivatives == "reverse":
        # As many checkpoints as diffrax would keep, were there no allowance for stops.
        return diffrax.RecursiveCheckpointAdjoint(math.isqrt(2 * method.max_steps) + 1)
    return diffrax.DirectAdjoint() if method.derivatives == "both" else diffrax.ForwardMode()


def _worst_draw(scaled_error: jax.Array) -> jax.Array:
    """The largest root-mean-square error of any draw. It only steers, so has no derivative."""
    return jnp.sqrt(jnp.max(jnp.mean(jax.lax.stop_gradient(scaled_error) ** 2, axis=0)))


def _conclude(task: Task, varied: Draw, y0: State, atol: jax.Array, path: Path) -> Solution:
    """Record the outputs of one draw, and name the first thing that went wrong."""
    dynamics, inputs = task.dynamics, Inputs(varied, task.fixed)
    # The start joins the other times, since a check of its own would take as long to compile.
    times, states = jnp.append(dynamics.start, task.times), jnp.vstack([y0, path.states])
    faults = jax.vmap(dynamics.fault, (0, 0, None, None))(times, states, inputs, atol)
    at_start, first = faults[0], faults[jnp.argmax(faults != 0)]
    status = jnp.where(path.status != 0, path.status, first)
    values = jax.vmap(dynamics.record, (0, 0, None))(task.times, path.states, inputs)
    return Solution(values, jnp.where(at_start != 0, at_start, status), path.depth, atol)
