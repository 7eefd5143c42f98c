"""Noticing an infection that sinks to where `atol` no longer follows it, and then comes back.

Below `atol` a solver keeps only noise, which later grows into an epidemic at the wrong time.
Following every decay all the way down would slow every run, so only such draws are solved again.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._model.structure import Structure

DEEPER = (1e-12, 1e-24, 1e-48, 1e-96)
"""The factors on `atol` with which a draw is solved again, until its trough is followed."""

_FALL = 10.0
_CLEAR_OF_NOISE = 1e3
_FOLLOWED = 1e4
"""In multiples of `atol`: a trough that stays above this adds no error that shows."""


class Watch(NamedTuple):
    """What is kept of each watched state along a solve, with draws on any further axis."""

    peak: Any
    low: Any
    """The least that it has been while far below its peak."""
    depth: Any
    """The least of those lows from which any state has come back; infinity if none has."""

    @classmethod
    def start(cls, y: Any) -> "Watch":
        return cls(jnp.abs(y), jnp.full_like(y, jnp.inf), jnp.full_like(y[0], jnp.inf))

    def seeing(self, y: Any, atol: Any) -> "Watch":
        size = jnp.abs(y)
        low = jnp.where((_FALL * size < self.peak) & (size < self.low), size, self.low)
        is_back = (size > _FALL * low) & (size > _CLEAR_OF_NOISE * atol)
        depth = jnp.minimum(self.depth, jnp.min(jnp.where(is_back, low, jnp.inf), axis=0))
        return Watch(jnp.where(size > self.peak, size, self.peak), low, depth)


def watched_states(structure: Structure) -> np.ndarray:
    """The infected states; all, if the model does not say which those are and none is signed."""
    if structure.infected:
        return np.flatnonzero(structure.is_infected)
    return np.arange(0 if structure.signed else structure.states.size)


def is_lost(depth: Any, atol: Any) -> Any:
    return depth < _FOLLOWED * atol


def agree(first: Any, second: Any, rtol: Any, slack: Any = 0.0) -> Any:
    """Whether two solves, (..., time, recorded), are the same but for the solver's error.

    Without `slack` it is relative, since two epidemics at wrong times may both be near zero.
    """
    xp = second.__array_namespace__()
    allowed = 100 * rtol * xp.max(xp.abs(second), axis=-2, keepdims=True) + slack
    alike = (xp.abs(first - second) <= allowed) | (xp.isnan(first) & xp.isnan(second))
    return xp.all(alike, axis=(-2, -1))
