"""One event at a time: Gillespie's process, by Anderson's (2007) next-reaction method.

Each channel has a clock of its own, which runs at the channel's rate. Two scenarios therefore share
each channel's random numbers even after their paths have parted. A rate that changes between stops
is thinned: the clock runs at a bound on it, and each ring is an event with the chance rate / bound.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from ..._base.status import Status
from ..._numerics.random import exponential, uniform
from .channels import PerChannel
from .process import Path, Process, Setting, fault_in

_EVENTS_IN_A_WINDOW = 4.0
_SAFETY = 1.05


def clocks(process: Process, keys: np.ndarray) -> np.ndarray:
    """For each path and channel: the wait to the next ring, the one after, and the rings so far.

    Knowing one wait ahead, a step need not stand still for its random number.
    """
    streams = keys[:, None] + process.channels.salts
    return np.stack([exponential(streams, 0.0), exponential(streams, 2.0), 0 * streams], axis=1)


def step(process: Process, setting: Setting, path: Path) -> Path:
    left, following, rings = path.clocks
    now = process.hazards(path.t, path.y, setting)
    status = fault_in(now)
    until, speeds = setting.stop, now
    if not process.is_stepwise:
        until, speeds = _window(process, setting, path, now)

    waits = jnp.where(speeds > 0, left / speeds, jnp.inf)
    wait = jnp.min(waits)
    does_ring = wait < until - path.t
    t = jnp.where(does_ring, path.t + wait, until)
    is_it = (waits == wait) & does_ring

    def of_it(values: ArrayLike) -> jax.Array:
        return jnp.sum(jnp.where(is_it, values, 0.0))

    stream, count = setting.key + of_it(process.channels.salts), 2 * of_it(rings)
    happens = is_it
    if not process.is_stepwise:
        then = process.hazards(t, path.y, setting)
        happens &= uniform(stream, count + 1) * speeds < then
        is_beyond = jnp.any(then > jnp.maximum(speeds, 0.0) + 1e-12 * jnp.sum(speeds))
        status = jnp.maximum(status, fault_in(then))
        status = jnp.where((status == 0) & is_beyond, float(Status.RATE_NOT_BOUNDED), status)

    passed = jnp.minimum(wait, until - path.t)
    own = (
        jnp.where(is_it, following, left - speeds * passed),
        jnp.where(is_it, exponential(stream, count + 4), following),
        rings + is_it,
    )
    moved = process.moved_on(path, t, happens.astype(float), setting, is_gradual=False)
    return moved._replace(status=status, clocks=jnp.stack(own))


def _window(
    process: Process, setting: Setting, path: Path, now: PerChannel
) -> tuple[jax.Array, PerChannel]:
    """Its end, and a bound on each rate in it. Stops are close enough for a rate to bend once."""
    until = jnp.minimum(path.t + _EVENTS_IN_A_WINDOW / jnp.abs(jnp.sum(now)), setting.stop)
    middle, last = (process.hazards(t, path.y, setting) for t in ((path.t + until) / 2, until))
    highest = jnp.maximum(jnp.maximum(now, middle), last)
    return until, _SAFETY * highest + jnp.abs(now - 2 * middle + last)
