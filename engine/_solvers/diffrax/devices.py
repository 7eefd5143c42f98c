"""Trajectories on a GPU, on several devices, or in float32."""

from typing import Any

import jax
import numpy as np

from ..._base.errors import InputError
from ..._base.settings import Settings
from .backend import DiffraxBackend, Task, solve_wide
from .integrate import Method

_STATE_COPIES = 24
"""The stages, the error and the interpolant of a step, with room to spare."""


class DeviceBackend:
    """diffrax on the calling thread's device. Failed draws are retried elsewhere, in float64."""

    name = "diffrax"

    def __init__(self, task: Task, settings: Settings) -> None:
        self.task, self.settings = task, settings

    def __call__(self, varied: np.ndarray, out: np.ndarray, *troughs: np.ndarray) -> np.ndarray:
        task, settings = self.task, self.settings
        with jax.enable_x64(settings.precision == "float64"):
            if not settings.wide:
                return DiffraxBackend(task)(varied, out, *troughs)
            size = settings.wide_block(bytes_per_draw(task), len(out))
            return solve_wide(task, Method(task.max_steps), size, varied, out, *troughs)


def bytes_per_draw(task: Task) -> int:
    states, recorded = task.dynamics.size, task.dynamics.recorded.size
    return 8 * (_STATE_COPIES * states + 2 * len(task.times) * (states + recorded))


def for_device(task: Task, settings: Settings) -> tuple[Any, str]:
    """The back end and the reason for it, where the fused kernel cannot be used."""
    reason = f"{settings.precision} on device={settings.device!r}"
    if settings.backend == "fused":
        raise InputError(
            f"The fused back end runs in float64 on the CPU, not in {reason}. Use backend='auto'."
        )
    return DeviceBackend(task, settings), reason
