"""The likelihood and its derivatives.

A search takes them from a solver's forward sensitivities, which give the Fisher information as
well. The pure function needs only the gradient, and takes it in reverse where that is cheaper.
Data are arguments, so that new data of the same shape compile nothing.
"""

import contextlib
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..._base.compilation import compiled
from ..._base.status import Status
from ..._solvers import pure
from ..._solvers.backend import Task
from .likelihoods import Likelihood

Unknowns = Float[Array, " unknown"]
PerObservation = Float[Any, "*point observation"]
Places = Int[Any, " observation"]

NOTHING = -1
"""As a row of the solution, all zeros; as a column, all ones."""


@jax.tree_util.register_static
@dataclass(frozen=True)
class Families:
    """The likelihood of each series, and its number of observations."""

    each: tuple[tuple[type[Likelihood], int], ...]

    def apply(self, method: str, *columns: PerObservation) -> Any:
        """A likelihood's method on its own part of each column, joined up again."""
        pieces, start = [], 0
        for family, size in self.each:
            pieces.append(getattr(family, method)(*(c[start : start + size] for c in columns)))
            start += size
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), *pieces)


class Observed(NamedTuple):
    """The observations of every series, end to end, and where each finds its counterpart."""

    values: PerObservation
    scale: PerObservation
    # Rows and columns of the solution.
    end: Places
    begin: Places
    middle: Places
    column: Places
    population: Places
    # Positions among the fitted values, followed by `Data.constants`.
    noise: Places
    reporting: Places
    offset: Places


class Data(NamedTuple):
    families: Families
    observed: Observed
    constants: Float[Any, " constant"]
    solved_for: Int[Any, " name"]
    """The unknowns that the solver varies: the model's own, and then any time shift."""


class Score(NamedTuple):
    """Where `status` is not 0, the likelihood is minus infinity and has no slope."""

    log_likelihood: Float[Any, "*point"]
    gradient: Float[Any, "*point unknown"]
    information: Float[Any, "*point unknown unknown"]
    mean: PerObservation
    noise: PerObservation
    residual: PerObservation
    status: Int[Any, "*point"]


def _expect(
    data: Data, values: Unknowns, table: Float[Array, "time recorded"]
) -> tuple[jax.Array, PerObservation, PerObservation]:
    """The log-likelihood, and the mean and noise of each observation."""
    at, known = data.observed, jnp.concatenate([values, data.constants])
    table = jnp.pad(jnp.pad(table, ((0, 1), (0, 0))), ((0, 0), (0, 1)), constant_values=1)
    change = table[at.end, at.column] - table[at.begin, at.column]
    output = change / table[at.middle, at.population]
    mean, noise = at.scale * (known[at.reporting] * output) + known[at.offset], known[at.noise]
    return jnp.sum(data.families.apply("_log_density", at.values, mean, noise)), mean, noise


def score(data: Data, values: Unknowns, solution: jax.Array, status: jax.Array) -> Score:
    """At one point, by the chain rule from the model's solution there and its slopes."""
    at, families, expect = data.observed, data.families, functools.partial(_expect, data)
    (total, mean, noise), linear = jax.linearize(expect, values, solution[0])
    by_unknown = jnp.zeros((len(values), *solution.shape[1:])).at[data.solved_for].add(solution[1:])
    gradient, *slopes = jax.vmap(linear)(jnp.eye(len(values)), by_unknown)
    weights = families.apply("_information", mean, noise)
    information = sum(s * w @ s.T for s, w in zip(slopes, weights, strict=True))
    is_finite = jnp.isfinite(total + jnp.sum(gradient) + jnp.sum(information))
    status = jnp.where((status == 0) & ~is_finite, Status.UNDEFINED_OUTPUT.value, status)
    return Score(
        jnp.where(status == 0, total, -jnp.inf),
        jnp.where(status == 0, gradient, 0.0),
        jnp.where(status == 0, information, 0.0),
        mean,
        noise,
        families.apply("_residual", at.values, mean, noise),
        status,
    )


@compiled()
def score_block(data: Data, *arguments: jax.Array) -> Score:
    """With the points on the last axis of the arguments."""
    return jax.vmap(functools.partial(score, data), -1)(*arguments)


@jax.custom_jvp
def log_likelihood(task: Task, data: Data, values: Unknowns) -> jax.Array:
    """A pure function, differentiable in `values`, forwards and in reverse."""
    return _value(task, data, values)


@log_likelihood.defjvp
def _log_likelihood_jvp(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
    value, gradient = _with_gradient(*primals)
    return value, gradient @ tangents[2]


@jax.custom_jvp
def _with_gradient(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    return value_and_gradient(task, data, values)


@_with_gradient.defjvp
def _with_gradient_jvp(primals: Any, tangents: Any) -> Any:
    """Higher derivatives are taken forwards, through the forward slopes."""
    task, data, values = primals
    return jax.jvp(functools.partial(forwards, task, data), (values,), (tangents[2],))


@compiled()
def value_and_gradient(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    """A reverse pass costs about three forward slopes, and takes twice as long to compile.

    A small system never repays that, and nor does an implicit solver, whose factorisations serve
    all the forward slopes at once.
    """
    names = len(data.solved_for)
    if names > 3 and names * task.dynamics.size > 128 and not task.method.implicit:
        # JAX refuses to reverse some things that a model may hold, such as a `while_loop`.
        with contextlib.suppress(ValueError, NotImplementedError):
            return in_reverse(task, data, values)
    return forwards(task, data, values)


@compiled()
def _value(task: Task, data: Data, values: Unknowns) -> jax.Array:
    table, status, *_ = pure.outputs(task, values[data.solved_for])
    total = _expect(data, values, table)[0]
    return jnp.where((status == 0) & jnp.isfinite(total), total, -jnp.inf)


@compiled()
def forwards(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    """The value and the gradient, at a cost that grows with the number of unknowns."""
    return score(data, values, *pure.sensitivities(task, values[data.solved_for])[:2])[:2]


@compiled()
def in_reverse(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    """The same, at a cost that does not."""

    def total_of(values: Unknowns, table: jax.Array) -> jax.Array:
        return _expect(data, values, table)[0]

    solution, gradient = pure.gradient(task, total_of, values, data.solved_for)
    total = total_of(values, solution.values)
    is_possible = (solution.status == 0) & jnp.isfinite(total + jnp.sum(gradient))
    return jnp.where(is_possible, total, -jnp.inf), jnp.where(is_possible, gradient, 0.0)
