"""Choosing what integrates the trajectories."""

from typing import Protocol

import numpy as np

from .._base.errors import InputError
from .._base.settings import Settings
from .diffrax.backend import DiffraxBackend, Task
from .diffrax.devices import for_device
from .fused.effort import Effort
from .fused.kernel import Kernel, kernel_for

_MOST_INSTRUCTIONS_TO_GAIN = 60_000


class Backend(Protocol):
    name: str

    def __call__(self, varied: np.ndarray, out: np.ndarray, *troughs: np.ndarray) -> np.ndarray:
        """Fill `out`, (draw, time, recorded), from `varied`, (name, draw); give each `Status`.

        `troughs`, if given, take each draw's `depth` and `atol`, as in a `Solution`. `out` is
        C-contiguous; the rows of `varied` are contiguous but may lie apart. The rows of
        a failed draw may hold anything. Several threads may call at once.
        """


class FusedBackend:
    """Holds no native code, so that it can be sent to another process, which compiles its own."""

    name = "fused"

    def __init__(self, task: Task) -> None:
        self.task = task
        self._effort = Effort()

    def kernel(self) -> Kernel:
        kernel = kernel_for(self.task.dynamics, len(self.task.fixed))
        if isinstance(kernel, str):
            raise InputError(
                f"The fused back end cannot compile this model, which {kernel}. "
                "Use backend='auto' or 'diffrax'."
            )
        return kernel

    def __call__(self, varied: np.ndarray, out: np.ndarray, *troughs: np.ndarray) -> np.ndarray:
        task, varied = self.task, np.ascontiguousarray(varied)
        order = self._effort.order(varied)
        status, steps, *found = self.kernel().solve(
            task.times, varied, task.fixed, task.tolerances, task.max_steps, order, out
        )
        self._effort.learn(varied, steps)
        for wanted, values in zip(troughs, found, strict=False):
            wanted[:] = values
        return status.astype(np.int32)


def choose_backend(task: Task, settings: Settings) -> tuple[Backend, str]:
    """The back end, and the reason for it. The number of draws has no say in it."""
    if settings.wide or settings.precision != "float64":
        return for_device(task, settings)
    if settings.backend == "diffrax":
        return DiffraxBackend(task), "requested"
    if settings.backend == "fused":
        backend = FusedBackend(task)
        backend.kernel()
        return backend, "requested"
    kernel = kernel_for(task.dynamics, len(task.fixed))
    if isinstance(kernel, str):
        return DiffraxBackend(task), f"the model {kernel}, so the fused kernel cannot take it"
    size = f"{kernel.program.size:,} instructions"
    if kernel.program.size > _MOST_INSTRUCTIONS_TO_GAIN:
        return DiffraxBackend(task), f"the model is too large to gain from fusing ({size})"
    return FusedBackend(task), f"the model is small enough to gain from fusing ({size})"
