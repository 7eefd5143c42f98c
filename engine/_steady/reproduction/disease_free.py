"""The state that a model settles in without infection."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import is_jax, namespace, stop_gradient, while_loop
from ..._numerics.linear import solve_linear
from ..._solvers.calls import quickly
from ..flows import entry_flows, initial_state, linearised
from ..origins import embed, without

_MAX_ITERATIONS = 200


class DiseaseFree(NamedTuple):
    state: jax.Array
    found: jax.Array
    start: jax.Array
    """Where the search began."""


def disease_free_state(system: System, t: Any, inputs: Inputs) -> DiseaseFree:
    """Where the uninfected settle, with imports off and the parameters frozen at time `t`.

    The search starts from the initial state with the infected returned to the compartments they
    came from. It keeps every conserved total, so a closed population keeps its size.
    """
    xp, declared = namespace(inputs), system.structure.disease_free
    infected = system.structure.is_infected
    if callable(declared):
        state = xp.where(infected, 0.0, _declared_state(system, t, inputs))
        return DiseaseFree(state, xp.asarray(True), state)
    start = without(system, inputs, initial_state(system, inputs), infected)
    if declared == "initial" or infected.all():
        return DiseaseFree(start, xp.asarray(True), start)
    settle = _settle_with_slopes if is_jax(inputs) else _settle
    settled, converged = settle(system, xp.asarray(t, float), inputs, start[~infected])
    died_out = xp.sum(xp.abs(settled)) < 1e-9 * xp.sum(xp.abs(start))
    return DiseaseFree(embed(settled, infected), (converged > 0) & ~died_out, start)


@quickly(static=1)
def _declared_state(system: System, t: Any, inputs: Inputs) -> jax.Array:
    declared: Any = system.structure.disease_free
    return declared(t, jnp.zeros(system.states.size), system.parameters(t, inputs))[0]


def _among_healthy(system: System, t: Any, inputs: Inputs, healthy: jax.Array) -> tuple[Any, Any]:
    """dy/dt of the uninfected, and its Jacobian."""
    infected = system.structure.is_infected
    rows = np.flatnonzero(~infected)
    flows, slopes = linearised(
        system, t, embed(healthy, infected), inputs, rows, entry_flows(system)
    )
    return flows.change[rows], slopes.change[rows]


def _settle(system: System, t: Any, inputs: Inputs, start: jax.Array) -> tuple[Any, Any]:
    """Implicit Euler with growing steps. Unlike Newton's method, it respects conserved totals.

    With no infection there is no basin to keep to, and `follow` would double the time of R0.
    """
    xp = namespace(start)
    tolerance = 32 * xp.finfo(start.dtype).eps

    def examine(y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        change, jacobian = _among_healthy(system, t, inputs, y)
        gross = xp.sum(xp.abs(jacobian), axis=1) * xp.max(xp.abs(y))
        return change, jacobian, xp.all(xp.abs(change) <= tolerance * gross)

    def step(carry: Any) -> Any:
        y, change, jacobian, _, damping, count = carry
        trial = y + solve_linear(_damped(jacobian, damping), change)
        # A long step overshoots a growing mode, such as logistic growth from a small start.
        sound = xp.all(xp.isfinite(trial))
        if not system.structure.signed:
            sound &= xp.min(trial) >= -tolerance * xp.max(xp.abs(y))
        y = xp.where(sound, trial, y)
        damping = xp.where(sound, xp.maximum(damping / 100, 1e-10), damping * 8)
        return y, *examine(y), damping, count + 1

    y, _, _, converged, _, _ = while_loop(
        lambda carry: ~carry[3] & (carry[5] < _MAX_ITERATIONS),
        step,
        (start, *examine(start), xp.asarray(0.01, start.dtype), 0),
    )
    return y, converged.astype(y.dtype)


_settle_with_slopes = jax.custom_jvp(_settle, nondiff_argnums=(0,))


@_settle_with_slopes.defjvp
def _settle_jvp(system: System, primals: Any, tangents: Any) -> Any:
    """Settle the linearised system the same way, from the start's own change."""
    (t, inputs, start), (dt, dinputs, dy) = primals, tangents
    y, converged = _settle_with_slopes(system, t, inputs, start)
    _, forcing, jacobian = jax.jvp(
        lambda t, inputs: _among_healthy(system, t, inputs, y),
        (t, inputs),
        (dt, dinputs),
        has_aux=True,
    )
    inverse = solve_linear(_damped(jacobian, 1e-7), jnp.eye(len(y)))
    for _ in range(5):
        dy = dy + inverse @ (jacobian @ dy + forcing)
    return (y, converged), (dy, jnp.zeros_like(converged))


def _damped(jacobian: jax.Array, damping: Any) -> jax.Array:
    """`I / step - J`, for a step of `1 / damping` times the fastest time scale."""
    xp = namespace(jacobian)
    fastest = stop_gradient(xp.max(xp.abs(jacobian)))
    return damping * xp.where(fastest > 0, fastest, 1.0) * xp.eye(len(jacobian)) - jacobian
