"""The solver as pure functions of one draw, for code that JAX must trace through.

That is `sy.pure`, a log-likelihood and a total cost. Nothing here can retry a stiff draw or warn.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._base.status import Status
from .._numerics.shapes import Draw
from .backend import Task
from .diffrax import integrate
from .diffrax.integrate import Solution
from .troughs import DEEPER, agree, is_lost

Point = Float[Array, " unknown"]


def solve(task: Task, varied: Draw) -> Solution:
    """One draw, solved again with a lower `atol` while a trough is lost."""
    if not task.dynamics.watched:
        return integrate.solve(task, varied)
    if task.method.derivatives in ("none", "forward"):
        search = _deepen(task, varied)
        solution = search.best
    else:
        # A loop of unknown length has no reverse derivative, so it only chooses the tolerance.
        search = _deepen(*jax.lax.stop_gradient((_allowing("none", task), varied)))
        solution = integrate.solve(_at_atol_of(search.best, task), varied)
    lost = jnp.where(search.is_doubted, jnp.int32(Status.TROUGH_LOST), solution.status)
    return solution._replace(status=lost)


sensitivities = functools.partial(integrate.with_slopes, solve)


def outputs(task: Task, varied: Draw) -> Solution:
    """What `sensitivities` gives, without the slopes."""
    return solve(*integrate.shifted(task, varied))


def gradient(
    task: Task,
    scalar: Callable[[Point, Float[Array, "time recorded"]], jax.Array],
    point: Point,
    solved_for: Int[Array, " name"],
) -> tuple[Solution, Point]:
    """`outputs` at `point[solved_for]`, and the gradient of `scalar(point, those outputs)`.

    It takes one reverse pass. That gives NaN wherever something undefined is computed and then
    discarded, as in `where(N > 0, I / N, 0)`; only then is each slope taken forwards instead.
    """
    solution = outputs(_allowing("none", task), point[solved_for])
    is_solved = (solution.status == 0) & jnp.isfinite(scalar(point, solution.values))
    task = _at_atol_of(solution, task)

    def total(derivatives: str, is_wanted: jax.Array, point: Point) -> jax.Array:
        own, varied = integrate.shifted(_allowing(derivatives, task), point[solved_for])
        value = scalar(point, integrate.solve(_only_if(is_wanted, own), varied).values)
        # Should this solve fail where the first did not, no slope may look finite.
        return value + jnp.where(jnp.isfinite(value), 0.0, jnp.nan) * jnp.sum(point)

    backwards = jax.grad(functools.partial(total, "reverse", is_solved))(point)
    is_spoilt = is_solved & ~jnp.isfinite(backwards).all()

    def forwards(at: jax.Array, slopes: Point) -> Point:
        is_this = jnp.arange(len(point)) == at
        along = functools.partial(total, "forward", is_spoilt)
        return jnp.where(is_this, jax.jvp(along, (point,), (is_this.astype(float),))[1], slopes)

    # Not `cond`, which takes both branches under `vmap`.
    return solution, jax.lax.fori_loop(0, is_spoilt * len(point), forwards, backwards)


def _allowing(derivatives: Any, task: Task) -> Task:
    return task._replace(method=dataclasses.replace(task.method, derivatives=derivatives))


def _at_atol_of(solution: Solution, task: Task) -> Task:
    """At the `atol` that followed the troughs, which need not be worked out again."""
    return task._replace(tolerances=task.tolerances._replace(atol=solution.atol, per_seed=False))


def _only_if(is_wanted: jax.Array, task: Task) -> Task:
    """A batch goes on until its last draw is done, so one that is not wanted has nowhere to go."""
    return task._replace(times=jnp.where(is_wanted, task.times, task.dynamics.start))


class _Search(NamedTuple):
    attempts: int | jax.Array
    best: Solution
    goes_on: jax.Array
    is_doubted: jax.Array


def _deepen(task: Task, varied: Draw) -> _Search:
    factors = jnp.array([1.0, *DEEPER])

    def attempt(now: _Search) -> _Search:
        factor, is_first = factors[now.attempts], now.attempts == 0
        found = integrate.solve(_only_if(now.goes_on, task).scaled(atol=factor), varied)
        compare = functools.partial(agree, now.best.values, found.values, task.tolerances.rtol)
        lost = is_lost(found.depth, found.atol) & (is_first | ~compare())
        doubted = lost & ~is_first & ~compare(found.atol / factor)
        better = _Search(now.attempts + 1, found, lost, doubted)
        given_up = now._replace(goes_on=jnp.array(False))
        return jax.tree.map(
            functools.partial(jnp.where, is_first | (found.status == 0)), better, given_up
        )

    blank = Solution(jnp.zeros((len(task.times), task.dynamics.width)), jnp.int32(0), *jnp.zeros(2))
    first = _Search(0, blank, jnp.array(True), jnp.array(False))
    return jax.lax.while_loop(
        lambda now: now.goes_on & (now.attempts < len(factors)), attempt, first
    )
