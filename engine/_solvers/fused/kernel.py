"""The compiled solver of one model, kept for the life of the process."""

import functools
import threading

import numpy as np

from ..._base.parallel import stop_if_abandoned
from ..._numerics.shapes import Recorded, Varied
from ..backend import Task
from ..dynamics import Dynamics
from .buffers import BUFFERS, Limits
from .compiler.expressions import Unsupported
from .compiler.native import Executable, Target, host
from .integrator import Integrator
from .lowered_model import lower_model

_INSTRUCTIONS_PER_CALL = 2e8
"""Native code returns to Python, which can then see Ctrl-C, every few hundredths of a second."""

_USUAL_SEGMENTS = 2**12
"""A run with more begins again, with a table of the size that it found it needs."""

# Expressions are shared between all threads, and a kernel should be built only once.
_building = threading.Lock()


class Kernel:
    """Lowered when made, and compiled when first run. It holds no values, times or tolerances."""

    def __init__(self, dynamics: Dynamics, fixed_count: int, target: Target) -> None:
        integrator = Integrator(lower_model(dynamics, fixed_count), target.width)
        self.program = integrator.program
        self._solved_slot, self._rows_slot = (
            integrator.solved.detail,
            integrator.model.table_rows.detail,
        )
        self._table_width = integrator.model.table_width
        self.dynamics, self._target = dynamics, target
        self._executable: Executable | None = None

    def compile(self) -> Executable:
        with _building:
            self._executable = self._executable or Executable(self.program, self._target)
        return self._executable

    def solve(self, task: Task, varied: Varied, order: np.ndarray, out: Recorded) -> np.ndarray:
        """Fill `out`. Returns the rows of `Status`, number of steps, deepest trough and atol.

        Draws that are neighbours in `order` share a vector, which affects only the speed.
        """
        dynamics, draws, times = self.dynamics, len(order), task.times
        expected = (len(dynamics.system.varied), draws), (draws, len(times), dynamics.width)
        if (varied.shape, out.shape) != expected:
            raise ValueError(f"varied and out must have the shapes {expected}.")
        outcome = np.zeros((draws, 4))
        steps_per_call = 1 + _INSTRUCTIONS_PER_CALL // self.program.size
        # The integrator divides by the square of rtol.
        tolerances = task.tolerances._replace(rtol=max(task.tolerances.rtol, 1e-30))
        span = dynamics.start, times[-1]
        limits = Limits(
            draws, len(times), *span, *tolerances, task.method.max_steps, steps_per_call
        )
        given = (limits, task.fixed, varied, order, times)
        inputs = dict(zip(BUFFERS, map(_buffer, given), strict=False))
        rows = _USUAL_SEGMENTS
        while draws:
            segments = _buffer(np.empty(rows * self._table_width))
            for work in self.compile().calls(out=out, outcome=outcome, segments=segments, **inputs):
                if work[self._rows_slot, 0] > rows:
                    rows = int(work[self._rows_slot, 0])
                    break
                if work[self._solved_slot, 0] >= draws:
                    return outcome.T
                stop_if_abandoned()
        return outcome.T


def kernel_for(dynamics: Dynamics, fixed_count: int, target: Target | None = None) -> Kernel | str:
    """The kernel, by default for this processor; or what completes "the model ..." if none."""
    with _building:
        return _built(dynamics, fixed_count, target or host())


@functools.lru_cache(maxsize=64)
def _built(dynamics: Dynamics, fixed_count: int, target: Target) -> Kernel | str:
    try:
        return Kernel(dynamics, fixed_count, target)
    except Unsupported as obstacle:
        return str(obstacle)


def _buffer(values: object) -> np.ndarray:
    """Never empty, so that a clamped index always finds a number."""
    array = np.require(values, np.float64, ["C", "A"])
    return array if array.size else np.zeros(1)
