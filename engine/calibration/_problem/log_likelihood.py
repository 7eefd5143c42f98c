"""The log-likelihood as a pure JAX function, with its gradient in reverse where that is cheaper.

Data are arguments, so that new data of the same shape compile nothing.
"""

import contextlib
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ..._base.compilation import compiled
from ..._solvers import pure
from ..._solvers.backend import Task
from .observed import Data, total, where_possible

Unknowns = Float[Array, " unknown"]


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
    return where_possible(status, total(data, values, table), jnp.zeros(0))[0]


@compiled()
def forwards(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    """The value and the gradient, at a cost that grows with the number of unknowns."""
    solution, status, *_ = pure.sensitivities(task, values[data.solved_for])
    value, linear = jax.linearize(functools.partial(total, data), values, solution[0])
    slopes = jnp.zeros((len(values), *solution.shape[1:])).at[data.solved_for].add(solution[1:])
    return where_possible(status, value, jax.vmap(linear)(jnp.eye(len(values)), slopes))


@compiled()
def in_reverse(task: Task, data: Data, values: Unknowns) -> tuple[jax.Array, Unknowns]:
    """The same, at a cost that does not."""
    scalar = functools.partial(total, data)
    solution, gradient = pure.gradient(task, scalar, values, data.solved_for)
    return where_possible(solution.status, scalar(values, solution.values), gradient)
