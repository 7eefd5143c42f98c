"""The state that a model settles in without infection."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.equations import Rates
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.linear import solve_linear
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
    declared = system.structure.disease_free
    infected = system.structure.is_infected
    healthy = np.flatnonzero(~infected)
    if callable(declared):
        (state,) = declared(t, jnp.zeros(system.states.size), system.parameters(t, inputs))
        state = embed(state[healthy], infected)
        return DiseaseFree(state, jnp.array(True), state)
    start = without(system, inputs, system.initial(inputs), infected)[healthy]
    if declared == "initial" or not healthy.size:
        return DiseaseFree(embed(start, infected), jnp.array(True), embed(start, infected))
    settled, converged = _settle(system, jnp.asarray(t, float), inputs, start)
    died_out = jnp.sum(jnp.abs(settled)) < 1e-9 * jnp.sum(jnp.abs(start))
    return DiseaseFree(
        embed(settled, infected), (converged > 0) & ~died_out, embed(start, infected)
    )


def entry_flows(system: System) -> dict[str, np.ndarray]:
    """For each flow from outside the infected states into them, which of its elements do so."""
    infected, entries = system.structure.is_infected, {}
    for name, wire in system.structure.equations.wires.items():
        source, target = (
            infected[system.states.indices(end)].reshape(end.field.shape)
            if end
            else np.array(False)
            for end in (wire.source, wire.target)
        )
        if (enters := np.broadcast_to(target & ~source, wire.field.shape)).any():
            entries[name] = enters
    return entries


def switched_off(rates: Rates, off: Mapping[str, Any]) -> Rates:
    return {name: jnp.where(off[name], 0.0, r) if name in off else r for name, r in rates.items()}


def _healthy_rhs(system: System, t: Any, inputs: Inputs, healthy: jax.Array) -> jax.Array:
    rates = system.rates(t, embed(healthy, system.structure.is_infected), inputs)
    change = system.structure.equations.change(switched_off(rates, entry_flows(system)))
    return change[~system.structure.is_infected]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _settle(
    system: System, t: Any, inputs: Inputs, start: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Implicit Euler with growing steps. Unlike Newton's method, it respects conserved totals.

    With no infection there is no basin to keep to, and `follow` would double the time of R0.
    """
    rhs = functools.partial(_healthy_rhs, system, t, inputs)
    tolerance = 32 * jnp.finfo(start.dtype).eps

    def examine(y: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        change, jacobian = rhs(y), jax.jacfwd(rhs)(y)
        gross = jnp.sum(jnp.abs(jacobian), axis=1) * jnp.max(jnp.abs(y))
        return change, jacobian, jnp.all(jnp.abs(change) <= tolerance * gross)

    def step(carry: Any) -> Any:
        y, change, jacobian, _, damping, count = carry
        trial = y + solve_linear(_damped(jacobian, damping), change)
        # A long step overshoots a growing mode, such as logistic growth from a small start.
        sound = jnp.all(jnp.isfinite(trial))
        if not system.structure.signed:
            sound &= jnp.min(trial) >= -tolerance * jnp.max(jnp.abs(y))
        y = jnp.where(sound, trial, y)
        damping = jnp.where(sound, jnp.maximum(damping / 100, 1e-10), damping * 8)
        return y, *examine(y), damping, count + 1

    y, _, _, converged, _, _ = jax.lax.while_loop(
        lambda carry: ~carry[3] & (carry[5] < _MAX_ITERATIONS),
        step,
        (start, *examine(start), jnp.array(0.01, start.dtype), 0),
    )
    return y, converged.astype(y.dtype)


@_settle.defjvp
def _settle_jvp(system: System, primals: Any, tangents: Any) -> Any:
    """Settle the linearised system the same way, from the start's own change."""
    (t, inputs, start), (dt, dinputs, dy) = primals, tangents
    y, converged = _settle(system, t, inputs, start)
    rhs = functools.partial(_healthy_rhs, system)
    jacobian = jax.jacfwd(rhs, argnums=2)(t, inputs, y)
    _, forcing = jax.jvp(lambda t, inputs: rhs(t, inputs, y), (t, inputs), (dt, dinputs))
    inverse = solve_linear(_damped(jacobian, 1e-7), jnp.eye(len(y)))
    for _ in range(5):
        dy = dy + inverse @ (jacobian @ dy + forcing)
    return (y, converged), (dy, jnp.zeros_like(converged))


def _damped(jacobian: jax.Array, damping: Any) -> jax.Array:
    """`I / step - J`, for a step of `1 / damping` times the fastest time scale."""
    fastest = jax.lax.stop_gradient(jnp.max(jnp.abs(jacobian)))
    return damping * jnp.where(fastest > 0, fastest, 1.0) * jnp.eye(len(jacobian)) - jacobian
