"""Wide batches on an accelerator. What is narrow, stiff or slow goes to a back end for the CPU."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from ..._base.compilation import compiled
from ..._base.settings import Settings
from ..._numerics.blocks import in_blocks
from ..._numerics.shapes import Draw, Recorded, Varied, WithSlopes
from ..backend import Backend, Ends, Halt, Pull, Task
from ..controlled import Span
from . import sweeps
from .backend import solve_failures_again
from .integrate import Solution, solve, with_slopes
from .stepping import BATCH

_STATE_COPIES = 24
"""The stages, the error and the interpolant of a step, with room to spare."""


class WideBackend:
    name = "diffrax"

    def __init__(self, settings: Settings, narrow: Backend) -> None:
        self._settings, self._narrow = settings, narrow

    def trajectories(self, task: Task, varied: Varied, out: Recorded) -> Ends:
        if not self._takes(task, varied):
            return self._narrow.trajectories(task, varied, out)
        with jax.enable_x64(self._settings.precision == "float64"):
            ends = self._on_device(trajectories, task, varied, out)
        return solve_failures_again(self._narrow.trajectories, task, varied, out, ends)

    def sensitivities(self, task: Task, varied: Varied, out: WithSlopes) -> Ends:
        if not self._takes(task, varied):
            return self._narrow.sensitivities(task, varied, out)
        ends = self._on_device(sensitivities, task, varied, out)
        return solve_failures_again(self._narrow.sensitivities, task, varied, out, ends)

    def last_state(self, task: Task, draw: Draw) -> Halt:
        return self._narrow.last_state(task, draw)

    def linearise(self, task: Task, varied: Varied, out: Recorded) -> tuple[Ends, Pull] | None:
        return None if self._takes(task, varied) else self._narrow.linearise(task, varied, out)

    def sweep(self, task: Task, steps: Span, count: int, block: Varied) -> Any:
        if not self._takes(task, block):
            return self._narrow.sweep(task, steps, count, block)
        with self._settings.on_own_device():
            return sweeps.forward(task.fixed, steps, count, block, task.tolerances)

    def sweep_back(self, task: Task, steps: Span, count: int, block: Varied, *others: Any) -> Any:
        if not self._takes(task, block):
            return self._narrow.sweep_back(task, steps, count, block, *others)
        with self._settings.on_own_device():
            return sweeps.backward(task.fixed, steps, count, block, *others)

    def _takes(self, task: Task, varied: Varied) -> bool:
        return not task.method.implicit and self._settings.is_wide_for(varied.shape[1])

    def _on_device(self, program: Callable, task: Task, varied: Varied, out: np.ndarray) -> Ends:
        dynamics, copies = task.dynamics, out.shape[1] if out.ndim == 4 else 1
        numbers = _STATE_COPIES * dynamics.size
        numbers += 2 * len(task.times) * (dynamics.size + dynamics.width)
        size = self._settings.wide_block(8 * copies * numbers, len(out))
        task = task._replace(method=dataclasses.replace(task.method, is_in_batch=True))
        ends = Ends(np.empty(len(out), np.int8), *np.empty((2, len(out))))
        with self._settings.on_own_device():
            # Filled up with its last draw, a block could be mostly copies of a slow one.
            solved = functools.partial(program, task)
            in_blocks(solved, size, varied, into=(out, *ends), fill="wrap")
        return ends


@compiled()
def trajectories(task: Task, varied: Varied) -> Solution:
    return jax.vmap(solve, (None, -1), axis_name=BATCH)(task, varied)


@compiled()
def sensitivities(task: Task, varied: Varied) -> Solution:
    return jax.vmap(functools.partial(with_slopes, solve), (None, -1), axis_name=BATCH)(
        task, varied
    )
