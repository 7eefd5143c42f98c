"""Following trajectories until they come to rest.

The method is Rodas4 (Hairer and Wanner), whose error control keeps a draw in its own basin. As the
draw slows, its steps grow without limit and become Newton iterations, so that a model which needs
a million years to settle costs a few steps more than one which needs ten.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._numerics.linear import inverse, times
from .block import BlockDynamics, fastest_rate

_GAMMA = 0.25
_FIFTH = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950]
_POINTS = [
    [1.544],
    [0.9466785280815826, 0.2557011698983284],
    [3.314825187068521, 2.896124015972201, 0.9986419139977817],
    _FIFTH,
    [*_FIFTH, 1.0],
]
_COUPLINGS = [
    [-5.6688],
    [-2.430093356833875, -0.2063599157091915],
    [-0.1073529058151375, -9.594562251023355, -20.47028614809616],
    [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160],
    [8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054],
]  # fmt: skip

_LONGEST_STEP = 1e15
"""In units of the fastest time scale."""


class StepControl(NamedTuple):
    """How each draw is followed. A step may err by `rtol * (|y| + floor)` in each state."""

    rtol: Any
    floor: Any
    trickle: Any
    """A flow from the origin, as a share of the fastest rate, which keeps its seeds alive."""
    max_steps: Any


class _Progress(NamedTuple):
    y: jax.Array
    step: jax.Array
    running: jax.Array
    rested: jax.Array
    count: Any


def follow(
    block: BlockDynamics, start: jax.Array, control: StepControl, wanted: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """Where each `wanted` draw ends, and whether it is at rest there, to rounding error."""
    rounding = 512 * jnp.finfo(start.dtype).eps
    identity = jnp.eye(len(start), dtype=start.dtype)[..., None]
    too_many = 1e30 * (jnp.max(jnp.abs(start), axis=0) + 1)

    def advance(now: _Progress) -> _Progress:
        y = now.y
        change, jacobian = block.linearised(y)
        jacobian = jnp.where(jnp.isfinite(jacobian), jacobian, 0.0)
        rate = fastest_rate(jacobian)
        pull = block.restoring(y, rate) + control.trickle * rate * identity
        change, jacobian = change - times(pull, y - block.origin), jacobian - pull
        gross = times(jnp.abs(jacobian), jnp.abs(y) + 1e-5 * control.floor)
        rested = jnp.all(jnp.abs(change) <= rounding * gross, axis=0)

        step = jnp.minimum(jnp.where(now.count == 0, 0.3 / rate, now.step), _LONGEST_STEP / rate)
        trial, error = _rodas(
            lambda y: block.rhs(y) - times(pull, y - block.origin), y, change, jacobian, step
        )
        if not block.signed:
            # Reflected, and not cut off, so that a pathogen at a low ebb can return.
            error, trial = jnp.maximum(jnp.abs(error), -trial), jnp.abs(trial)
        size = jnp.maximum(jnp.abs(y), jnp.abs(trial)) + control.floor
        # No step, however short, can be more exact than the flows that it adds up.
        allowed = control.rtol * size + jnp.minimum(rounding / 256 * step * gross, 1e-3 * size)
        excess = jnp.sqrt(jnp.mean((error / allowed) ** 2, axis=0))
        excess = jax.lax.stop_gradient(jnp.where(jnp.isfinite(excess), excess, 1e4))
        # Where large flows cancel, only the size of a Newton step shows that the end is reached.
        rested |= (step * rate > _LONGEST_STEP / 2) & jnp.all(
            jnp.abs(trial - y) <= rounding * size, axis=0
        )
        lost = ~jnp.isfinite(jnp.sum(change, 0)) | (jnp.max(jnp.abs(y), 0) > too_many)
        running = now.running & ~rested & ~lost & (step * rate > 1e-60)
        return _Progress(
            jnp.where(running & (excess <= 1), trial, y),
            step * jnp.clip(0.9 / jnp.sqrt(jnp.sqrt(excess)), 0.1, 30.0),
            running & (now.count + 1 < control.max_steps),
            now.rested | (now.running & rested & ~lost),
            now.count + 1,
        )

    end = jax.lax.while_loop(
        lambda now: jnp.any(now.running),
        advance,
        _Progress(start, jnp.ones_like(start[0]), wanted, jnp.zeros_like(wanted), 0),
    )
    return end.y, end.rested


def _rodas(
    rhs: Any, y: jax.Array, change: jax.Array, jacobian: jax.Array, step: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """One step, and the estimate of its error."""
    solver = inverse(jnp.eye(len(y), dtype=y.dtype)[..., None] / (_GAMMA * step) - jacobian)
    points, couplings = (
        jnp.asarray([np.pad(row, (0, 6 - len(row))) for row in table], y.dtype)[..., None, None]
        for table in (_POINTS, _COUPLINGS)
    )

    # A loop, so that the model's right-hand side is compiled once and not five times.
    def stage(at: Any, slopes: jax.Array) -> jax.Array:
        point = y + jnp.sum(points[at] * slopes, axis=0)
        forcing = rhs(point) + jnp.sum(couplings[at] * slopes, axis=0) / step
        return jax.lax.dynamic_update_index_in_dim(slopes, times(solver, forcing), at + 1, 0)

    first = jnp.pad(times(solver, change)[None], ((0, 5), (0, 0), (0, 0)))
    slopes = jax.lax.fori_loop(0, 5, stage, first)
    return y + jnp.sum(points[-1] * slopes, axis=0) + slopes[-1], slopes[-1]
