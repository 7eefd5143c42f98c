"""diffrax solves: one draw, or a block of draws that share their steps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from .._base.status import Status
from .._model.rules import Inputs
from .dynamics import Dynamics

Derivatives = Literal["none", "forward", "reverse", "both"]


class Tolerances(NamedTuple):
    rtol: Any
    atol: Any


@dataclass(frozen=True)
class Method:
    """The static choices of a solve."""

    max_steps: int
    implicit: bool = False
    derivatives: Derivatives = "none"

    @property
    def adjoint(self) -> diffrax.AbstractAdjoint:
        if self.derivatives == "reverse":
            return diffrax.RecursiveCheckpointAdjoint()
        return diffrax.DirectAdjoint() if self.derivatives == "both" else diffrax.ForwardMode()


class Solution(NamedTuple):
    """`values` is (time, recorded), with incidence still cumulative; a block adds draws first."""

    values: jax.Array
    status: jax.Array


class _Controller(diffrax.PIDController):
    """Step sizes only steer, so they have no derivative.

    diffrax scales each size from the last, which a jump may have cut short. That would carry the
    derivative of the jump's time into every later step, magnified.
    """

    def adapt_step_size(self, *args: Any, **kwargs: Any) -> Any:
        keep, t0, t1, *others = super().adapt_step_size(*args, **kwargs)
        still = jax.lax.stop_gradient
        return keep, t0, still(t1) + (t0 - still(t0)), *others


def solve(
    dynamics: Dynamics, method: Method, times: jax.Array, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    """One draw. Under `vmap`, each draw has its own steps and fails alone."""
    y0 = dynamics.initial(inputs)
    jumps = dynamics.jumps(inputs)
    states, status = integrate(
        dynamics.rhs, method, dynamics.start, times, y0, inputs, jumps, tolerances
    )
    return _conclude(dynamics, times, inputs, tolerances, y0, states, status)


def solve_together(
    dynamics: Dynamics, method: Method, times: jax.Array, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    """A block, `inputs.varied` of shape (varied, draw), on the steps that its worst draw needs.

    With draws on the last axis XLA vectorises across them. They must share their jump times, and
    one that the solver cannot follow fails them all.
    """
    across = Inputs(-1, None)
    y0 = jax.vmap(dynamics.initial, (across,), -1)(inputs)
    rhs = jax.vmap(dynamics.rhs, (None, -1, across), -1)
    jumps = dynamics.jumps(Inputs(inputs.varied[:, 0], inputs.fixed))
    states, status = integrate(rhs, method, dynamics.start, times, y0, inputs, jumps, tolerances)

    def conclude(inputs: Inputs, y0: jax.Array, states: jax.Array) -> Solution:
        return _conclude(dynamics, times, inputs, tolerances, y0, states, status)

    return jax.vmap(conclude, (across, -1, -1))(inputs, y0, states)


def integrate(
    rhs: Callable[[Any, jax.Array, Any], jax.Array],
    method: Method,
    start: Any,
    times: jax.Array,
    y0: jax.Array,
    args: Any,
    jumps: jax.Array,
    tolerances: Tolerances,
) -> tuple[jax.Array, jax.Array]:
    """The states at `times` and a `Status`, for `y0` of shape (state,) or (state, draw)."""
    controller: Any = _Controller(
        rtol=tolerances.rtol,
        atol=tolerances.atol,
        # Epidemic models are often limited by stability, where a plain I controller oscillates.
        pcoeff=0.2,
        icoeff=0.6,
        norm=_worst_draw,
        dtmin=4 * jnp.finfo(y0.dtype).eps * 1e-3 * (times[-1] - start),
        force_dtmin=False,
    )
    if len(jumps):
        controller = diffrax.ClipStepSizeController(controller, jump_ts=jnp.sort(jumps))
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(rhs),
        # Kvaerno5 stalls on fast exchanges at tight tolerances, where this does not.
        diffrax.Kvaerno4() if method.implicit else diffrax.Tsit5(),
        t0=start,
        t1=times[-1],
        dt0=None,
        y0=y0,
        args=args,
        saveat=diffrax.SaveAt(t1=True) if len(times) == 1 else diffrax.SaveAt(ts=times),
        stepsize_controller=controller,
        max_steps=method.max_steps + len(jumps),
        adjoint=method.adjoint,
        throw=False,
    )
    result = solution.result
    status = jnp.select(
        [result == diffrax.RESULTS.successful, result == diffrax.RESULTS.max_steps_reached],
        [Status.OK.value, Status.TOO_MANY_STEPS.value],
        Status.STEP_TOO_SMALL.value,
    )
    return solution.ys, status.astype(jnp.int32)


def to_periods(dynamics: Dynamics, values: jax.Array) -> jax.Array:
    """Turn the incidence columns of (time, recorded) from cumulative to per period."""
    for columns in dynamics.per_period():
        values = values.at[1:, columns].add(-values[:-1, columns])
    return values


def _worst_draw(scaled_error: jax.Array) -> jax.Array:
    """The largest root-mean-square error of any draw. It only steers, so has no derivative."""
    return jnp.sqrt(jnp.max(jnp.mean(jax.lax.stop_gradient(scaled_error) ** 2, axis=0)))


def _conclude(
    dynamics: Dynamics,
    times: jax.Array,
    inputs: Inputs,
    tolerances: Tolerances,
    y0: jax.Array,
    states: jax.Array,
    solver_status: jax.Array,
) -> Solution:
    """Record the outputs of one draw, and name the first thing that went wrong."""
    at_start = dynamics.fault(dynamics.start, y0, inputs, tolerances.atol)
    later = jax.vmap(dynamics.fault, (0, 0, None, None))(times, states, inputs, tolerances.atol)
    status = jnp.where(solver_status != 0, solver_status, later[jnp.argmax(later != 0)])
    values = jax.vmap(dynamics.record, (0, 0, None))(times, states, inputs)
    return Solution(values, jnp.where(at_start != 0, at_start, status))
