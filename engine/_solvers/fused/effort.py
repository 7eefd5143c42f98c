"""Putting draws of similar effort side by side, since a vector waits for its slowest lane."""

import numpy as np

_ENOUGH_TO_LEARN = 512


class Effort:
    """A linear guess at a draw's steps, from the first sizeable batch. It affects only speed."""

    def __init__(self) -> None:
        self._slopes: np.ndarray | None = None

    def order(self, varied: np.ndarray) -> np.ndarray:
        """The draws of `varied`, (name, draw), from the easiest to the hardest."""
        if self._slopes is None:
            return np.arange(varied.shape[1])
        # Not `@`, which would wake the threads of BLAS.
        return np.argsort(np.einsum("n,nd->d", self._slopes, varied))

    def learn(self, varied: np.ndarray, steps: np.ndarray) -> None:
        if self._slopes is None and len(steps) >= _ENOUGH_TO_LEARN:
            with np.errstate(all="ignore"):
                centred = varied - varied.mean(axis=1, keepdims=True)
                covariances = np.einsum("nd,d->n", centred, np.log1p(steps))
                slopes = covariances / np.einsum("nd,nd->n", centred, centred)
            self._slopes = np.where(np.isfinite(slopes), slopes, 0.0)
