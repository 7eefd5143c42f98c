"""Minimising inside a box, from many starts in step: a short descent, then Fisher scoring."""

from typing import Any

import jax
import numpy as np
import optax

from ..._base.progress import count_iteration
from ..._solvers.calls import for_rows
from .._problem.objective import Objective, Points

_ADAM = optax.adam(learning_rate=0.06)
_ADAM_STEPS = 3
_FIRST_RADIUS = 0.2


def descend(objective: Objective, z: np.ndarray) -> Points:
    """The best point that a few steps of Adam reach from each row of `z`.

    Adam's steps ignore the size of the gradient, which carries a start off a plateau or a cliff.
    """
    here = objective(z)
    best = here.take(np.arange(len(z)))
    moving = np.flatnonzero(here.status == 0)
    gradients = np.zeros((len(z), _ADAM_STEPS, z.shape[1]))
    for at in range(_ADAM_STEPS if moving.size else 0):
        gradients[:, at] = here.gradient
        step = for_rows(_adam_steps, (), (), gradients)[:, at]
        there = objective(np.clip(here.z + step, *objective.coordinates.box)[moving])
        here.put(moving[there.status == 0], there.take(there.status == 0))
        better = here.value < best.value
        best.put(better, here.take(better))
    return best


def converge(
    objective: Objective, points: Points, tolerance: float, limit: int, held: Any = False
) -> Points:
    """Take trust-region steps until none promises to gain `tolerance`, or `limit` are taken.

    A step to a point that cannot be solved is rejected like any other that does not gain.
    `held` marks the coordinates that stay as they are.
    """
    points = points.take(np.arange(len(points.z)))
    radius = np.full(len(points.z), _FIRST_RADIUS)
    moving = np.flatnonzero(points.status == 0)
    for _ in range(limit):
        count_iteration()
        here = points.take(moving)
        target, promised = _proposal(objective, here, radius[moving], held)
        length = np.linalg.norm(target - here.z, axis=1)
        # A step that the bounds have bent uphill is no sign of having arrived.
        unfinished = (np.abs(promised) > tolerance) & (radius[moving] > 1e-12)
        if not unfinished.any():
            break
        moving, promised, length = moving[unfinished], promised[unfinished], length[unfinished]
        there = objective(target[unfinished])
        gain = points.value[moving] - there.value
        ratio = np.where(promised > 0, gain / promised, 0.0)
        grown = np.minimum(np.maximum(radius[moving], 2 * length), 1.0)
        shrunk = np.minimum(length, radius[moving]) / 4
        radius[moving] = np.select([ratio < 0.25, ratio > 0.75], [shrunk, grown], radius[moving])
        points.put(moving[gain > 0], there.take(gain > 0))
    return points


def promised_gain(objective: Objective, points: Points, held: Any = False) -> np.ndarray:
    """How much lower the objective seems to go near each point: about 0 at a minimum."""
    return np.abs(_proposal(objective, points, np.full(len(points.z), 0.01), held)[1])


def _adam_steps(_: Any, gradients: jax.Array) -> jax.Array:
    """The step after each of some gradients in turn."""

    def step(state: Any, gradient: jax.Array) -> Any:
        return _ADAM.update(gradient, state)[::-1]

    return jax.lax.scan(step, _ADAM.init(gradients[0]), gradients)[1]


def _proposal(
    objective: Objective, here: Points, radius: np.ndarray, held: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The lowest point of the quadratic model within `radius` and the box, and its gain."""
    low, high = objective.coordinates.box
    z, gradient, curvature = here.z, here.gradient, here.curvature
    pinned = held | ((z <= low) & (gradient > 0)) | ((z >= high) & (gradient < 0))
    target = z
    for _ in range(z.shape[1]):
        forced = np.where(pinned, target - z, 0.0)
        slope = np.where(pinned, 0.0, gradient + np.einsum("sij,sj->si", curvature, forced))
        free = ~pinned[:, :, None] & ~pinned[:, None, :]
        wanted = np.where(pinned, target, z + _step_within(curvature * free, slope, radius))
        target = np.clip(wanted, low, high)
        if np.array_equal(target, wanted):
            break
        pinned = pinned | (target != wanted)
    step = target - z
    return target, -np.einsum(
        "si,si->s", step, gradient + np.einsum("sij,sj->si", curvature, step) / 2
    )


def _step_within(curvature: np.ndarray, gradient: np.ndarray, radius: np.ndarray) -> np.ndarray:
    """The Levenberg-Marquardt step, damped just enough to be no longer than `radius`."""
    eigenvalues, axes = np.linalg.eigh(curvature)
    along = np.einsum("sij,si->sj", axes, gradient)
    eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues[:, -1:] + 1e-12)
    damping = np.maximum(np.max(np.abs(along) / radius[:, None] - eigenvalues, axis=1), 0)
    for _ in range(4):  # Newton's method on 1 / length, which rises to the root from below.
        damped = eigenvalues + damping[:, None]
        squares = (along / damped) ** 2 + 1e-200
        length = np.sqrt(squares.sum(axis=1))
        damping += np.maximum(length / radius - 1, 0) * length**2 / (squares / damped).sum(axis=1)
    return -np.einsum("sij,sj->si", axes, along / (eigenvalues + damping[:, None]))
