"""Noticing an infection that sinks to where `atol` no longer follows it, and then comes back.

Below `atol` a solver keeps only noise, which later grows into an epidemic at the wrong time.
Following every decay all the way down would slow every run, so only such draws are solved again.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._model.structure import Structure

DEEPER = (1e-12, 1e-24, 1e-48, 1e-96)
"""The factors on `atol` with which a draw is solved again, until its trough is followed."""

STEPS_BETWEEN_LOOKS = 8
"""A smooth trough takes many more. A sharp one lies at a switch, so each stop gets a look too."""

_FALL = 10.0
_CLEAR_OF_NOISE = 1e3
_FOLLOWED = 1e4
"""In multiples of `atol`: a trough that stays above this adds no error that shows."""


class Watch(NamedTuple):
    """What is kept of each watched size along a solve, with draws on any further axis."""

    peak: Any
    low: Any
    """The least that it has been while far below its peak."""
    depth: Any
    """The last such low that it has come back from; infinity if none."""

    @classmethod
    def start(cls, size: Any) -> "Watch":
        return cls(size, *[jnp.full_like(size, jnp.inf)] * 2)

    def seeing(self, size: Any, atol: Any) -> "Watch":
        low = jnp.where((_FALL * size < self.peak) & (size < self.low), size, self.low)
        is_back = (size > _FALL * low) & (size > _CLEAR_OF_NOISE * atol)
        peak = jnp.where(size > self.peak, size, self.peak)
        return Watch(peak, low, jnp.where(is_back, low, self.depth))


class Watched(NamedTuple):
    """Single states, as one patch may be lost alone; and wholes, which may fall below a person."""

    states: tuple[int, ...]
    wholes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, structure: Structure) -> "Watched | None":
        """None for a signed model that does not say what is infected."""
        if structure.signed and not structure.infected:
            return None
        wholes = tuple(tuple(members.tolist()) for members in infections_of(structure).values())
        return cls(
            tuple(sorted({at for whole in wholes if len(whole) > 1 for at in whole})), wholes
        )

    def sizes(self, y: jax.Array) -> jax.Array:
        wholes = [jnp.sum(_rows(y, whole), axis=0, keepdims=True) for whole in self.wholes]
        return jnp.abs(jnp.concatenate([_rows(y, self.states), *wholes]))

    def deepest(self, depths: jax.Array, atol: Any) -> jax.Array:
        """The least of the wholes' depths, and of those of the states that were lost."""
        states, wholes = jnp.split(depths, [len(self.states)])
        states = jnp.where(is_lost(states, atol), states, jnp.inf)
        return jnp.min(jnp.concatenate([states, wholes]), axis=0)


def infections_of(structure: Structure) -> dict[str, np.ndarray]:
    """The states of each pathogen; or of each compartment, if the model names no pathogen."""
    states = structure.states
    compartments = {name: states.indices(states.part(name)) for name in states.fields}
    return dict(structure.infected or compartments)


def _rows(y: jax.Array, indices: tuple[int, ...]) -> jax.Array:
    """`y[indices]`, in order. Slices fuse into XLA's loops, and a gather does not."""
    members = set(indices)
    starts = sorted(at for at in members if at - 1 not in members)
    ends = sorted(at + 1 for at in members if at + 1 not in members)
    return jnp.concatenate([y[:0], *(y[a:b] for a, b in zip(starts, ends, strict=True))])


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
