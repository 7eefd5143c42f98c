"""The log-likelihood and its gradient, asked for many thousands of times at a few points each."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._solvers.calls import repeatedly
from ..._solvers.solver import Solver
from .observed import Data, total, where_possible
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
    (static, shared), (solve, unpack) = data.apart(), repeated
    chain = repeatedly(_by_chain_rule, (unpack, static), shared, like, *solve(varied))

    def evaluate(values: Values) -> Any:
        *found, in_doubt = chain(values, *solve(values.T[: len(varied)]))
        for at in in_doubt.nonzero()[0]:
            found = [np.array(each) for each in found]
            found[0][at : at + 1], found[1][at : at + 1] = in_general(values[at : at + 1])
        return found

    return evaluate


def _by_chain_rule(unpack: Any, static: Any, shared: Any, values: Any, *buffers: Any) -> Any:
    data, (solution, status, in_doubt) = Data.joined(static, shared), unpack(*buffers)
    value, (gradient, seeds) = jax.value_and_grad(total, (1, 2))(data, values, solution[0])
    # What nothing observes may be undefined.
    through = jnp.sum(jnp.where(seeds != 0, seeds * solution[1:], 0.0), axis=(1, 2))
    return *where_possible(status, value, gradient.at[data.solved_for].add(through)), in_doubt
