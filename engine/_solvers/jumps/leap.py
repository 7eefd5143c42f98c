"""Many events at a time, as a chain of multinomial draws (Breto and others, 2009).

A person may leave once in a step, so no compartment turns negative. The rates are those expected in
the middle of the step (Gillespie, 2001), so that errors in the mean do not pile up over a long run.
Steps lie on one grid, and a channel's random number follows the place on it, so that scenarios with
the same step share them.
"""

import jax.numpy as jnp
import numpy as np

from ..._numerics.random import uniform
from .process import Path, Process, Setting, fault_in

_MOST_STEPS = 2.0**30


def clocks(process: Process, keys: np.ndarray) -> np.ndarray:
    """For each path: the steps of the grid that it has passed, and the cuts in the present one."""
    return np.zeros((len(keys), 2))


def step(process: Process, setting: Setting, path: Path) -> Path:
    (passed, cuts), channels, pace = path.clocks, process.channels, setting.pace
    whole = pace.start + (passed + 1) * pace.step
    is_cut = setting.stop < whole - setting.gap
    t = jnp.where(setting.stop < whole + setting.gap, setting.stop, whole)

    people, length = path.y[: process.system.states.size], t - path.t
    hazards = process.hazards(t - length / 2, people, setting)
    halfway = jnp.maximum(people + process.change(hazards) * (length / 2), people / 2)
    expected = length * jnp.maximum(process.hazards(t - length / 2, halfway, setting), 0.0)
    chances = channels.chances_of(expected, people)
    uniforms = uniform(setting.key + channels.salts, passed + _MOST_STEPS * cuts)
    moved = channels.multinomial(chances, people, uniforms)
    moved = jnp.where(pace.is_mean, channels.mean(chances, people), moved)

    own = jnp.stack([passed + ~is_cut, jnp.where(is_cut, cuts + 1, 0.0)])
    after = process.moved_on(path, t, moved, setting, is_gradual=True)
    return after._replace(status=jnp.maximum(fault_in(hazards), fault_in(expected)), clocks=own)
