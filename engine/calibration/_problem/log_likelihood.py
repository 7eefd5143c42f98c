"""The compiled programs, from fitted values to the likelihood and its derivatives.

Only a `Plan` is static. Data, times and fixed values are arguments, so that new data of the same
shape compile nothing. Derivatives are forward sensitivities: for the few unknowns of a fit they
cost about what one reverse pass does, and they give the Fisher information as well.
"""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from ..._base.compilation import compiled
from ..._base.status import Status
from ..._model.rules import Inputs
from ..._solvers.diffrax.integrate import Method, solve_through_troughs
from ..._solvers.dynamics import Dynamics
from ..._solvers.tolerances import Tolerances
from .likelihoods import Likelihood

BLOCK = 8
"""Points that one call evaluates."""

NOTHING = -1
"""As a row of the solution, all zeros; as a column, all ones."""


@dataclass(frozen=True)
class Plan:
    """`families` has the likelihood of each series, and its number of observations."""

    dynamics: Dynamics
    method: Method
    families: tuple[tuple[type[Likelihood], int], ...]

    def by_series(self, method: str, *columns: Any) -> Any:
        """A likelihood's method on its own part of each column, joined up again."""
        pieces, start = [], 0
        for family, size in self.families:
            pieces.append(getattr(family, method)(*(c[start : start + size] for c in columns)))
            start += size
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces)


class Observed(NamedTuple):
    """The observations of every series, end to end, and where each finds its counterpart."""

    values: Any
    scale: Any
    # Rows and columns of the solution.
    end: Any
    begin: Any
    middle: Any
    column: Any
    population: Any
    # Positions among the fitted values, followed by `Numbers.constants`.
    noise: Any
    reporting: Any
    offset: Any


class Numbers(NamedTuple):
    observed: Observed
    times: Any
    shift: Any
    constants: Any
    fixed: Any
    tolerances: Tolerances


class Evaluation(NamedTuple):
    """One point. Where `status` is not 0, the likelihood is minus infinity and has no slope."""

    log_likelihood: Any
    gradient: Any
    information: Any
    mean: Any
    noise: Any
    residual: Any
    status: Any


def _expect(plan: Plan, numbers: Numbers, values: jax.Array) -> tuple[Any, Any, Any]:
    """The mean and the noise of every observation, and a `Status`."""
    at, known = numbers.observed, jnp.concatenate([values, numbers.constants])
    inputs = Inputs(values[: len(plan.dynamics.system.varied)], numbers.fixed)
    times = jnp.maximum(numbers.times + known[numbers.shift], plan.dynamics.start)
    table, status, *_ = solve_through_troughs(
        plan.dynamics, plan.method, times, inputs, numbers.tolerances
    )
    table = jnp.pad(jnp.pad(table, ((0, 1), (0, 0))), ((0, 0), (0, 1)), constant_values=1)
    output = (table[at.end, at.column] - table[at.begin, at.column]) / table[
        at.middle, at.population
    ]
    return at.scale * (known[at.reporting] * output) + known[at.offset], known[at.noise], status


def _evaluate(plan: Plan, numbers: Numbers, values: jax.Array) -> Evaluation:
    observed = numbers.observed.values

    def forward(values: jax.Array) -> Any:
        mean, noise, status = _expect(plan, numbers, values)
        total = jnp.sum(plan.by_series("_log_density", observed, mean, noise))
        return (total, mean, noise), (total, mean, noise, status)

    (gradient, *slopes), (total, mean, noise, status) = jax.jacfwd(forward, has_aux=True)(values)
    weights = plan.by_series("_information", mean, noise)
    information = sum(s.T @ (w[:, None] * s) for s, w in zip(slopes, weights, strict=True))
    is_finite = jnp.isfinite(total + jnp.sum(gradient) + jnp.sum(information))
    status = jnp.where((status == 0) & ~is_finite, Status.UNDEFINED_OUTPUT.value, status)
    return Evaluation(
        jnp.where(status == 0, total, -jnp.inf),
        jnp.where(status == 0, gradient, 0.0),
        jnp.where(status == 0, information, 0.0),
        mean,
        noise,
        plan.by_series("_residual", observed, mean, noise),
        status,
    )


@compiled("plan")
def evaluate_block(plan: Plan, numbers: Numbers, points: jax.Array, count: Any) -> Evaluation:
    """The first `count` of `points`, shape (BLOCK, unknown); the rest of the result is zeros.

    Each point takes its own steps, so that it fails alone and no neighbour changes its value.
    """
    one = jax.jit(functools.partial(_evaluate, plan))
    shapes = jax.eval_shape(one, numbers, points[0])
    empty = jax.tree.map(lambda leaf: jnp.zeros((len(points), *leaf.shape), leaf.dtype), shapes)

    def fill(at: Any, block: Evaluation) -> Evaluation:
        return jax.tree.map(lambda old, new: old.at[at].set(new), block, one(numbers, points[at]))

    return jax.lax.fori_loop(0, count, fill, empty)


@compiled("plan")
def value_and_gradient(plan: Plan, numbers: Numbers, values: jax.Array) -> tuple[Any, Any]:
    """The log-likelihood at one point, and its gradient."""
    return _evaluate(plan, numbers, values)[:2]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_likelihood(plan: Plan, numbers: Numbers, values: jax.Array) -> jax.Array:
    """Differentiable in `values`, forwards and in reverse."""
    return value_and_gradient(plan, numbers, values)[0]


@log_likelihood.defjvp
def _log_likelihood_jvp(plan: Plan, primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, gradient = value_and_gradient(plan, *primals)
    return value, gradient @ tangents[1]
