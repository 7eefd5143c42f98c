"""The solver's steps: at least one for each interval of the controls, and more where needed."""

import functools
from dataclasses import dataclass

import numpy as np

from ..._solvers.controlled import Span
from .controls import Basis

_LEAST_ROOM = 512
_MOST_PIECES = 4
"""To split a step into at once: the error of a step that is far too long says little."""


@dataclass(frozen=True)
class Mesh:
    """Steps between `nodes`, which include the basis's knots and every jump."""

    basis: Basis
    nodes: np.ndarray

    @property
    def count(self) -> int:
        return len(self.nodes) - 1

    @functools.cached_property
    def room(self) -> int:
        """The length of the compiled buffers. It takes few values, to keep recompiling rare."""
        room = _LEAST_ROOM
        while room < self.count:
            room *= 4
        return room

    def padded(self, rows: np.ndarray) -> np.ndarray:
        """One row for each step, with zeros up to `room`."""
        result = np.zeros((self.room, *rows.shape[1:]))
        result[: self.count] = rows
        return result

    def steps(self, levels: np.ndarray) -> Span:
        """Each step's times and controls, padded."""
        times, rows, along = self._placement
        left, right = levels[rows[:, :1]], levels[rows[:, 1:]]
        return Span(times, self.padded(left + along * (right - left)))

    def to_levels(self, by_steps: np.ndarray) -> np.ndarray:
        """A derivative by the steps' controls, as one by the levels: the transpose of `steps`."""
        _, rows, along = self._placement
        by_steps = by_steps[: self.count]
        to_right = along * by_steps
        result = np.zeros((self.basis.size, by_steps.shape[-1]))
        np.add.at(result, rows, np.stack([by_steps - to_right, to_right], axis=1).sum(axis=2))
        return result

    def split(self, pieces: np.ndarray) -> "Mesh":
        """Each step cut into that many equal ones."""
        places = np.concatenate([[0], np.cumsum(pieces)])
        return Mesh(self.basis, np.interp(np.arange(places[-1] + 1), places, self.nodes))

    def step_of(self, times: np.ndarray) -> np.ndarray:
        return np.minimum(np.searchsorted(self.nodes, times, "right") - 1, self.count - 1)

    @functools.cached_property
    def _placement(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The steps' times, the levels on either side, and how far between them each end lies."""
        knots = self.basis.knots
        times = np.stack([self.nodes[:-1], self.nodes[1:]], axis=1)
        interval = np.searchsorted(knots, times[:, 0], "right") - 1
        along = (times - knots[interval, None]) / np.diff(knots)[interval, None]
        return self.padded(times), self.basis.rows[interval], along[..., None]


def subdivided(times: np.ndarray, pieces: int) -> np.ndarray:
    """`times`, exactly, with each gap cut into equal pieces."""
    return np.interp(np.arange((len(times) - 1) * pieces + 1) / pieces, range(len(times)), times)


def with_jumps(times: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    """`times` and the jumps among them, but for any that only rounding sets apart."""
    jumps = np.unique(jumps[(jumps > times[0]) & (jumps < times[-1])])
    after = np.searchsorted(times, jumps)
    gaps = np.min([times[after] - jumps, jumps - times[after - 1]], axis=0)
    gaps = np.minimum(gaps, np.diff(jumps, prepend=-np.inf))
    return np.union1d(times, jumps[gaps > 32 * np.finfo(float).eps * np.abs(jumps)])


def pieces_for(errors: np.ndarray) -> np.ndarray:
    """How to split steps with these errors, as multiples of that allowed, to get well within it."""
    wanted = np.minimum(np.ceil((2 * errors) ** 0.2), _MOST_PIECES)
    return np.where(errors > 0.5, np.where(np.isfinite(errors), wanted, 2), 1).astype(int)
