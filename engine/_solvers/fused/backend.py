"""Batches of draws through the fused kernel."""

import numpy as np

from ..._base.settings import Settings
from ..._numerics.shapes import Recorded, Varied
from ..backend import Ends, Task
from ..diffrax.backend import DiffraxBackend
from .effort import Effort
from .kernel import Kernel, kernel_for


class FusedBackend(DiffraxBackend):
    """Leaves to diffrax whatever it does not override.

    It holds no native code, so that it can be sent to another process, which compiles its own.
    """

    name = "fused"

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._effort = Effort()

    def trajectories(self, task: Task, varied: Varied, out: Recorded) -> Ends:
        kernel = kernel_for(task.dynamics, len(task.fixed))
        if task.method.implicit or not isinstance(kernel, Kernel):
            return super().trajectories(task, varied, out)
        varied = np.ascontiguousarray(varied)
        status, steps, *trough = kernel.solve(task, varied, self._effort.order(varied), out)
        self._effort.learn(varied, steps)
        return Ends(status.astype(np.int8), *trough)
