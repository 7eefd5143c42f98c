"""diffrax solves: one draw, or a block of draws that share their steps."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._base.status import Status
from ..._model.rules import Inputs
from ..._numerics.shapes import Times
from ..._tracing.timeline import MOST_STOPS
from ..dynamics import Dynamics
from ..stops import Stops
from ..tolerances import Method, Tolerances
from ..troughs import Watched
from .stepping import Controller, Explicit, Given, Implicit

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


def solve(
    dynamics: Dynamics, method: Method, times: Times, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    """One draw. Under `vmap`, each draw has its own steps and fails alone."""
    end, moving = times[-1], inputs
    atol = dynamics.atol(inputs, end, tolerances)
    if method.derivatives != "none" and dynamics.system.jumps_vary:
        moving = dynamics.with_switches_apart(inputs, end)
    y0, stops = dynamics.initial(inputs), dynamics.stops(moving, end)
    tolerances = tolerances._replace(atol=atol)
    path = integrate(
        dynamics.rhs, method, dynamics.start, times, y0, moving, stops, tolerances, dynamics.watched
    )
    return _conclude(dynamics, times, inputs, atol, y0, path.states, path.status, path.depth)


def solve_together(
    dynamics: Dynamics, method: Method, times: Times, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    """A block, `inputs.varied` of shape (varied, draw), on the steps that its worst draw needs.

    With draws on the last axis XLA vectorises across them. They should share their jump times, and
    one that the solver cannot follow fails them all.
    """
    end, across = times[-1], Inputs(-1, None)
    y0 = jax.vmap(dynamics.initial, (across,), -1)(inputs)
    rhs = jax.vmap(dynamics.rhs, (None, -1, across), -1)
    atol = jax.vmap(dynamics.atol, (across, None, None))(inputs, end, tolerances)
    stops = Stops.shared(lambda v: dynamics.stops(Inputs(v, inputs.fixed), end), inputs.varied)
    tolerances = tolerances._replace(atol=atol)
    path = integrate(
        rhs, method, dynamics.start, times, y0, inputs, stops, tolerances, dynamics.watched
    )

    def conclude(inputs: Inputs, atol: Any, y0: Any, states: Any, depth: Any) -> Solution:
        return _conclude(dynamics, times, inputs, atol, y0, states, path.status, depth)

    return jax.vmap(conclude, (across, 0, -1, -1, 0))(inputs, atol, y0, path.states, path.depth)


def integrate(
    rhs: Callable[[Any, jax.Array, Any], jax.Array],
    method: Method,
    start: Any,
    times: Times,
    y0: jax.Array,
    args: Any,
    stops: Stops | None,
    tolerances: Tolerances,
    watched: Watched | None = None,
) -> Path:
    """For `y0` of shape (state,) or (state, draw). `tolerances.atol` must be in people."""
    end = jax.lax.stop_gradient(times[-1])
    controller = Controller(
        rtol=tolerances.rtol,
        atol=tolerances.atol,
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
    )

    def inside(t: Any, y: jax.Array, given: Given) -> jax.Array:
        """A switch at the very start or end is not felt either."""
        if stops is not None:
            t += jax.lax.stop_gradient(jnp.clip(t, given.earliest, end - given.margin) - t)
        return rhs(t, y, given.args)

    allowance = _MOST_STOPS_FOR_BOTH if method.derivatives == "both" else MOST_STOPS
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(inside),
        Implicit() if method.implicit else Explicit(),
        t0=start,
        t1=times[-1],
        dt0=None,
        y0=y0,
        args=Given(args, stops and start + 2 * stops.margin, stops and stops.margin),
        saveat=diffrax.SaveAt(
            **({"t1": True} if len(times) == 1 else {"ts": times}), controller_state=True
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
    depth = jnp.full_like(y0[0], jnp.inf)
    if watched:
        watch = controller.look(progress.watch, jnp.where(status == 0, solution.ys[-1], jnp.nan))
        # A long implicit step damps even a growing mode, so what has sunk may never be seen again.
        depth = watched.deepest(watch.low if method.implicit else watch.depth, tolerances.atol)
    return Path(solution.ys, status.astype(jnp.int32), depth, progress.t)


def _adjoint(method: Method) -> diffrax.AbstractAdjoint:
    if method.derivatives == "reverse":
        # As many checkpoints as diffrax would keep, were there no allowance for stops.
        return diffrax.RecursiveCheckpointAdjoint(math.isqrt(2 * method.max_steps) + 1)
    return diffrax.DirectAdjoint() if method.derivatives == "both" else diffrax.ForwardMode()


def _worst_draw(scaled_error: jax.Array) -> jax.Array:
    """The largest root-mean-square error of any draw. It only steers, so has no derivative."""
    return jnp.sqrt(jnp.max(jnp.mean(jax.lax.stop_gradient(scaled_error) ** 2, axis=0)))


def _conclude(
    dynamics: Dynamics,
    times: Times,
    inputs: Inputs,
    atol: jax.Array,
    y0: jax.Array,
    states: jax.Array,
    solver_status: jax.Array,
    depth: jax.Array,
) -> Solution:
    """Record the outputs of one draw, and name the first thing that went wrong."""
    at_start = dynamics.fault(dynamics.start, y0, inputs, atol)
    later = jax.vmap(dynamics.fault, (0, 0, None, None))(times, states, inputs, atol)
    status = jnp.where(solver_status != 0, solver_status, later[jnp.argmax(later != 0)])
    values = jax.vmap(dynamics.record, (0, 0, None))(times, states, inputs)
    return Solution(values, jnp.where(at_start != 0, at_start, status), depth, atol)
