"""Totals that a model conserves, such as the size of a closed population.

They are read from the right-hand side at scattered states, and not from the flows, so that births
that balance deaths count too, and so do wrapped models.
"""

from typing import Any

import jax
import numpy as np

from .._model.rules import Inputs
from .._model.system import System
from .._numerics.arrays import namespace, stop_gradient
from .flows import flows_at


def scattered_states(size: int) -> np.ndarray:
    """More than enough unrelated states, (probe, state), each with about one person in all."""
    states = 10 ** np.random.default_rng(0).uniform(-3, 0, (2 * size + 8, size))
    return 3 * states / size


def projector_from(changes: Any) -> Any:
    """The projector on the weights `w` with `w @ change == 0` for every row, in NumPy or JAX."""
    xp = changes.__array_namespace__()
    usable = xp.all(xp.isfinite(changes), axis=1, keepdims=True)
    changes = xp.where(usable, changes, 0.0)
    largest = xp.max(xp.abs(changes), axis=1, keepdims=True)
    changes = changes / xp.where(largest > 0, largest, 1.0)
    if xp is np and _has_full_rank(changes):
        return np.zeros((changes.shape[1],) * 2)
    _, sizes, weights = xp.linalg.svd(changes, full_matrices=False)
    conserved = sizes <= 1e3 * xp.finfo(changes.dtype).eps * sizes[0]
    enough = xp.sum(usable) > changes.shape[1]
    return (weights.T * (conserved & enough)) @ weights


def _has_full_rank(matrix: np.ndarray) -> bool:
    """True only if it clearly has, for a tenth of the cost of its singular values."""
    squares = matrix.T @ matrix
    try:
        np.linalg.cholesky(squares - 1e-12 * np.trace(squares) * np.eye(len(squares)))
    except np.linalg.LinAlgError:
        return False
    return True


def conserved_projector(system: System, inputs: Inputs, people: Any) -> jax.Array:
    """The projector on the totals that are conserved whatever the varied parameters are."""
    xp, states = namespace(inputs), scattered_states(system.states.size).T
    noise = np.random.default_rng(1).uniform(0.9, 1.1, (states.shape[1], len(system.varied))).T
    varied = xp.where(inputs.varied == 0, 0.01, inputs.varied)[:, None] * noise
    scale = xp.where(people > 0, xp.nan_to_num(people, posinf=1.0), 1.0)
    changes = flows_at(system, system.start, states * scale, Inputs(varied, inputs.fixed)).change
    return projector_from(stop_gradient(changes).T)
