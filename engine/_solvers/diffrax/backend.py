"""Trajectories of many draws through diffrax."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np

from ..._base.compilation import compiled
from ..._base.status import SOLVER_FAILURES
from ..._ensemble.stage import in_blocks
from ..._model.rules import Inputs
from ..dynamics import Dynamics
from ..tolerances import Tolerances
from .integrate import Method, Solution, solve, solve_together


@dataclass(frozen=True)
class Task:
    """All that a back end needs but the draws."""

    dynamics: Dynamics
    times: np.ndarray
    fixed: np.ndarray
    tolerances: Tolerances
    max_steps: int


class DiffraxBackend:
    """Blocks that fit the cache and share their steps; a failed block is redone draw by draw."""

    name = "diffrax"

    def __init__(self, task: Task) -> None:
        self.task = task
        self.block_size = int(np.clip(2 ** np.round(np.log2(1400 / task.dynamics.size)), 8, 128))

    def __call__(self, varied: np.ndarray, out: np.ndarray, *troughs: np.ndarray) -> np.ndarray:
        task, method, outs = self.task, Method(self.task.max_steps), (out, *troughs)
        if not len(varied):
            return solve_each(task, method, varied, *outs)
        if task.dynamics.system.jumps_vary:
            return solve_wide(task, method, self.block_size, varied, *outs)
        status = in_blocks(partial(_run, _together, task, method), self.block_size, varied, *outs)
        if (sunk := np.flatnonzero(np.isin(status, SOLVER_FAILURES))).size:
            redone = [np.empty_like(each[sunk]) for each in outs]
            status[sunk] = solve_each(task, method, varied[:, sunk], *redone)
            for each, values in zip(outs, redone, strict=True):
                each[sunk] = values
        return status


def solve_wide(
    task: Task, method: Method, size: int, varied: np.ndarray, *outs: np.ndarray
) -> np.ndarray:
    """Blocks of `size` draws, each draw with its own steps."""
    return in_blocks(partial(_run, separately, task, method), size, varied, *outs)


def solve_each(task: Task, method: Method, varied: np.ndarray, *outs: np.ndarray) -> np.ndarray:
    """One draw at a time, so that none waits for a slow neighbour."""
    return in_blocks(partial(_run, _alone, task, method), 1, varied, *outs)


def _run(program: Any, task: Task, method: Method, block: np.ndarray) -> Any:
    return program(task.dynamics, method, task.times, Inputs(block, task.fixed), task.tolerances)


_together = compiled("dynamics", "method")(solve_together)


@compiled("dynamics", "method")
def separately(
    dynamics: Dynamics, method: Method, times: jax.Array, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    def one(varied: jax.Array) -> Solution:
        return solve(dynamics, method, times, Inputs(varied, inputs.fixed), tolerances)

    return jax.vmap(one, -1)(inputs.varied)


@compiled("dynamics", "method")
def _alone(
    dynamics: Dynamics, method: Method, times: jax.Array, inputs: Inputs, tolerances: Tolerances
) -> Solution:
    one = Inputs(inputs.varied[:, 0], inputs.fixed)
    return Solution(*(part[None] for part in solve(dynamics, method, times, one, tolerances)))
