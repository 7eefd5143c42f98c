"""Following trajectories until they come to rest.

The method is Rodas4 (Hairer and Wanner), whose error control keeps a draw in its own basin. As the
draw slows, its steps grow without limit and become Newton iterations, so that a model which needs
a million years to settle costs a few steps more than one which needs ten.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from ..._numerics import rodas
from ..._numerics.arrays import for_loop, namespace, stop_gradient, while_loop
from ..._numerics.linear import inverse, times
from .block import BlockDynamics, fastest_rate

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
    xp = namespace(start)
    rounding = 512 * xp.finfo(start.dtype).eps
    identity = xp.eye(len(start), dtype=start.dtype)[..., None]
    too_many = 1e30 * (xp.max(xp.abs(start), axis=0) + 1)

    def advance(now: _Progress) -> _Progress:
        y = now.y
        change, jacobian = block.linearised(y)
        jacobian = xp.where(xp.isfinite(jacobian), jacobian, 0.0)
        rate = fastest_rate(jacobian)
        pull = block.restoring(y, rate) + control.trickle * rate * identity
        change, jacobian = change - times(pull, y - block.origin), jacobian - pull
        gross = times(xp.abs(jacobian), xp.abs(y) + 1e-5 * control.floor)
        rested = xp.all(xp.abs(change) <= rounding * gross, axis=0)

        step = xp.minimum(xp.where(now.count == 0, 0.3 / rate, now.step), _LONGEST_STEP / rate)
        trial, error = _rodas(
            lambda y: block.rhs(y) - times(pull, y - block.origin), y, change, jacobian, step
        )
        if not block.signed:
            # Reflected, and not cut off, so that a pathogen at a low ebb can return.
            error, trial = xp.maximum(xp.abs(error), -trial), xp.abs(trial)
        size = xp.maximum(xp.abs(y), xp.abs(trial)) + control.floor
        # No step, however short, can be more exact than the flows that it adds up.
        allowed = control.rtol * size + xp.minimum(rounding / 256 * step * gross, 1e-3 * size)
        excess = xp.sqrt(xp.mean((error / allowed) ** 2, axis=0))
        excess = stop_gradient(xp.where(xp.isfinite(excess), excess, 1e4))
        # Where large flows cancel, only the size of a Newton step shows that the end is reached.
        rested |= (step * rate > _LONGEST_STEP / 2) & xp.all(
            xp.abs(trial - y) <= rounding * size, axis=0
        )
        lost = ~xp.isfinite(xp.sum(change, 0)) | (xp.max(xp.abs(y), 0) > too_many)
        running = now.running & ~rested & ~lost & (step * rate > 1e-60)
        return _Progress(
            xp.where(running & (excess <= 1), trial, y),
            step * xp.clip(0.9 / xp.sqrt(xp.sqrt(excess)), 0.1, 30.0),
            running & (now.count + 1 < control.max_steps),
            now.rested | (now.running & rested & ~lost),
            now.count + 1,
        )

    end = while_loop(
        lambda now: xp.any(now.running),
        advance,
        _Progress(start, xp.ones_like(start[0]), wanted, xp.zeros_like(wanted), 0),
    )
    return end.y, end.rested


def _rodas(
    rhs: Any, y: jax.Array, change: jax.Array, jacobian: jax.Array, step: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """One step, and the estimate of its error."""
    xp, size = namespace(y), len(rodas.POINTS)
    solver = inverse(xp.eye(len(y), dtype=y.dtype)[..., None] / (rodas.GAMMA * step) - jacobian)
    points, couplings = (
        xp.asarray([np.pad(row, (0, size - len(row))) for row in table], y.dtype)[..., None, None]
        for table in (rodas.POINTS, rodas.COUPLINGS)
    )
    places = np.arange(size)[:, None, None]

    # A loop, so that the model's right-hand side is compiled once and not five times.
    def stage(at: Any, slopes: jax.Array) -> jax.Array:
        point = y + xp.sum(points[at] * slopes, axis=0)
        forcing = rhs(point) + xp.sum(couplings[at] * slopes, axis=0) / step
        return xp.where(places == at, times(solver, forcing), slopes)

    slopes = for_loop(1, size, stage, xp.where(places == 0, times(solver, change), 0.0))
    return y + xp.sum(points[-1] * slopes, axis=0) + slopes[-1], slopes[-1]
