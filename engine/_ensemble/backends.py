"""Choosing what integrates the trajectories."""

from typing import Protocol

import numpy as np

from .._base.settings import Settings
from .diffrax_backend import DiffraxBackend, Task


class Backend(Protocol):
    name: str

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Fill `out`, (draw, time, recorded), from `varied`, (name, draw); give each `Status`.

        `out` is C-contiguous; the rows of `varied` are contiguous but may lie apart. The rows of
        a failed draw may hold anything. Several threads may call at once.
        """


def choose_backend(task: Task, settings: Settings) -> tuple[Backend, str]:
    """The back end, and the reason for it."""
    return DiffraxBackend(task), "requested"
