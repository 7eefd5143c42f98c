"""The solver as pure functions of one draw, for code that JAX must trace through.

That is `sy.pure`, a log-likelihood and a total cost. Nothing here can retry a stiff draw or warn.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._base.status import Status
from .._numerics.shapes import Draw
from .backend import Task
from .diffrax import integrate
from .diffrax.integrate import Solution
from .troughs import DEEPER, agree, is_lost


def solve(task: Task, varied: Draw) -> Solution:
    """One draw, solved again with a lower `atol` while a trough is lost."""
    if not task.dynamics.watched:
        return integrate.solve(task, varied)
    if task.method.derivatives in ("none", "forward"):
        search = _deepen(task, varied)
        solution = search.best
    else:
        # A loop of unknown length has no reverse derivative, so it only chooses the tolerance.
        plain = task._replace(method=dataclasses.replace(task.method, derivatives="none"))
        search = _deepen(*jax.lax.stop_gradient((plain, varied)))
        solution = integrate.solve(task.scaled(atol=search.factor), varied)
    lost = jnp.where(search.is_doubted, jnp.int32(Status.TROUGH_LOST), solution.status)
    return solution._replace(status=lost)


sensitivities = functools.partial(integrate.with_slopes, solve)


class _Search(NamedTuple):
    attempts: int | jax.Array
    best: Solution
    factor: jax.Array
    """On `atol`, in the best solution."""
    goes_on: jax.Array
    is_doubted: jax.Array


def _deepen(task: Task, varied: Draw) -> _Search:
    factors = jnp.array([1.0, *DEEPER])

    def attempt(now: _Search) -> _Search:
        factor, is_first = factors[now.attempts], now.attempts == 0
        # A batch repeats until its last draw is done. The others then have nowhere to go.
        wanted = jnp.where(now.goes_on, task.times, task.dynamics.start)
        found = integrate.solve(task._replace(times=wanted).scaled(atol=factor), varied)
        compare = functools.partial(agree, now.best.values, found.values, task.tolerances.rtol)
        lost = is_lost(found.depth, found.atol) & (is_first | ~compare())
        doubted = lost & ~is_first & ~compare(found.atol / factor)
        better = _Search(now.attempts + 1, found, factor, lost, doubted)
        given_up = now._replace(goes_on=jnp.array(False))
        return jax.tree.map(
            functools.partial(jnp.where, is_first | (found.status == 0)), better, given_up
        )

    blank = Solution(jnp.zeros((len(task.times), task.dynamics.width)), jnp.int32(0), *jnp.zeros(2))
    first = _Search(0, blank, factors[0], jnp.array(True), jnp.array(False))
    return jax.lax.while_loop(
        lambda now: now.goes_on & (now.attempts < len(factors)), attempt, first
    )
