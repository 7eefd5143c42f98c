"""The log-likelihood and its gradient, asked for many thousands of times at a few points each."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._solvers.calls import repeatedly
from ..._solvers.solver import Solver
from .observed import Data, Observed, total
from .scores import Values, with_gradient

_MOST_FORWARD_WORK = 200
"""Fitted values times states. Beyond it, a reverse pass repays the Python that drives it."""


def goes_forwards(solver: Solver, data: Data) -> bool:
    return len(data.solved_for) * solver.task.dynamics.size <= _MOST_FORWARD_WORK


def gradients(solver: Solver, data: Data, like: Values) -> Callable[[Values], Any]:
    """As `with_gradient`. What one call gives is overwritten by the next."""
    in_general, varied = functools.partial(with_gradient, solver, data), like.T[data.solved_for]
    if not goes_forwards(solver, data) or not (repeated := solver.repeated_sensitivities(varied)):
        return in_general
    # Positions go into the code, and numbers do not, so that new data compile nothing.
    places = tuple(tuple(a.tolist()) if a.dtype.kind == "i" else None for a in data.observed)
    numbers = [array for array, fixed in zip(data.observed, places, strict=True) if fixed is None]
    static = repeated.unpack, data.families, places, tuple(data.solved_for.tolist())
    shared, solve = (numbers, data.constants, data.delays), repeated.solve
    chain = repeatedly(_by_chain_rule, (static,), shared, like, *solve(varied))

    def evaluate(values: Values) -> Any:
        *found, in_doubt = chain(values, *solve(values.T[: len(varied)]))
        for at in in_doubt.nonzero()[0]:
            found = [np.array(each) for each in found]
            found[0][at : at + 1], found[1][at : at + 1] = in_general(values[at : at + 1])
        return found

    return evaluate


def _by_chain_rule(static: Any, shared: Any, values: jax.Array, *buffers: jax.Array) -> Any:
    unpack, families, places, solved_for = static
    solution, status, in_doubt = unpack(*buffers)
    numbers, solved_for = iter(shared[0]), np.array(solved_for, int)
    observed = Observed(*(next(numbers) if each is None else np.array(each) for each in places))
    data = Data(families, observed, shared[1], solved_for, shared[2])
    value, (gradient, seeds) = jax.value_and_grad(total, (1, 2))(data, values, solution[0])
    # What nothing observes may be undefined.
    through = jnp.sum(jnp.where(seeds != 0, seeds * solution[1:], 0.0), axis=(1, 2))
    gradient = gradient.at[solved_for].add(through)
    is_possible = (status == 0) & jnp.isfinite(value + jnp.sum(gradient))
    return jnp.where(is_possible, value, -jnp.inf), jnp.where(is_possible, gradient, 0.0), in_doubt
