"""The solver as pure functions of one draw, for code that JAX must trace through.

That is `sy.pure`, a log-likelihood and a total cost. Nothing here can retry a stiff draw or warn.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._base.status import Status
from .._model.rules import Inputs
from .._numerics.shapes import Times
from .backend import Sensitivities
from .diffrax import integrate
from .diffrax.integrate import Solution
from .dynamics import Dynamics
from .tolerances import Method, Tolerances
from .troughs import DEEPER, agree, is_lost


def solve(
    dynamics: Dynamics, method: Method, times: Times, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    """One draw, solved again with a lower `atol` while a trough is lost."""
    if not dynamics.watched:
        return integrate.solve(dynamics, method, times, inputs, tolerances)
    if method.derivatives in ("none", "forward"):
        search = _deepen(dynamics, method, times, inputs, tolerances)
        solution = search.best
    else:
        # A loop of unknown length has no reverse derivative, so it only chooses the tolerance.
        plain = dataclasses.replace(method, derivatives="none")
        search = _deepen(dynamics, plain, *jax.lax.stop_gradient((times, inputs, tolerances)))
        solution = integrate.solve(
            dynamics, method, times, inputs, tolerances.times(atol=search.factor)
        )
    lost = jnp.where(search.is_doubted, jnp.int32(Status.TROUGH_LOST), solution.status)
    return solution._replace(status=lost)


def sensitivities(
    dynamics: Dynamics, method: Method, times: Times, inputs: Inputs, tolerances: Tolerances
) -> Sensitivities:
    """Forward derivatives of one draw. A value beyond the model's own is added to the times."""
    forward = dataclasses.replace(method, derivatives="forward")

    def recorded(varied: jax.Array) -> tuple[jax.Array, Solution]:
        own, shift = jnp.split(varied, [len(dynamics.system.varied)])
        shifted = jnp.maximum(times + shift[0], dynamics.start) if len(shift) else times
        solution = solve(dynamics, forward, shifted, Inputs(own, inputs.fixed), tolerances)
        return solution.values, solution

    slopes, solution = jax.jacfwd(recorded, has_aux=True)(inputs.varied)
    return Sensitivities(solution.values, jnp.moveaxis(slopes, -1, 0), solution.status)


class _Search(NamedTuple):
    attempts: int | jax.Array
    best: Solution
    factor: jax.Array
    """On `atol`, in the best solution."""
    goes_on: jax.Array
    is_doubted: jax.Array


def _deepen(
    dynamics: Dynamics, method: Method, times: Times, inputs: Inputs, tolerances: Tolerances
) -> _Search:
    factors = jnp.array([1.0, *DEEPER])

    def attempt(now: _Search) -> _Search:
        factor, is_first = factors[now.attempts], now.attempts == 0
        # A batch repeats until its last draw is done. The others then have nowhere to go.
        wanted = jnp.where(now.goes_on, times, dynamics.start)
        found = integrate.solve(dynamics, method, wanted, inputs, tolerances.times(atol=factor))
        compare = functools.partial(agree, now.best.values, found.values, tolerances.rtol)
        lost = is_lost(found.depth, found.atol) & (is_first | ~compare())
        doubted = lost & ~is_first & ~compare(found.atol / factor)
        better = _Search(now.attempts + 1, found, factor, lost, doubted)
        given_up = now._replace(goes_on=jnp.array(False))
        return jax.tree.map(
            functools.partial(jnp.where, is_first | (found.status == 0)), better, given_up
        )

    blank = Solution(jnp.zeros((len(times), dynamics.width)), jnp.int32(0), *jnp.zeros(2))
    first = _Search(0, blank, factors[0], jnp.array(True), jnp.array(False))
    return jax.lax.while_loop(
        lambda now: now.goes_on & (now.attempts < len(factors)), attempt, first
    )
