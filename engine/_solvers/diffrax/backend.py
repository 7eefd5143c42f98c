"""Batches of draws through diffrax and XLA, on a CPU."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.compilation import compiled
from ..._base.settings import Settings
from ..._base.status import SOLVER_FAILURES
from ..._numerics.blocks import in_blocks
from ..._numerics.shapes import Draw, Recorded, Varied, WithSlopes
from ..backend import Ends, Halt, Task
from ..controlled import Span
from . import sweeps
from .integrate import Path, Solution, path_of, solve, solve_together, with_slopes

_SENSITIVITIES_IN_BLOCK = 8


class DiffraxBackend:
    name = "diffrax"

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    def trajectories(self, task: Task, varied: Varied, out: Recorded) -> Ends:
        dynamics, settings = task.dynamics, self.settings
        if task.method.implicit:
            # In float64 whatever was asked for, and alone, so that none waits for a neighbour.
            return _solved(_alone, 1, task, varied, out)
        with jax.enable_x64(settings.precision == "float64"):
            if not len(varied):
                return _solved(_alone, 1, task, varied, out)
            # Small enough for the cache.
            size = int(np.clip(2 ** np.round(np.log2(1400 / dynamics.size)), 8, dynamics.widest))
            if dynamics.system.jumps_vary:
                return _solved(_separately, size, task, varied, out)
            ends = _solved(_together, size, task, varied, out)
            # One draw that fails sinks all that share its steps.
            alone = functools.partial(_solved, _alone, 1)
            return solve_failures_again(alone, task, varied, out, ends)

    def last_state(self, task: Task, draw: Draw) -> Halt:
        path = jax.device_get(_path(task, draw))
        return Halt(path.reached, path.states[-1], path.status)

    def sensitivities(self, task: Task, varied: Varied, out: WithSlopes) -> Ends:
        return _solved(_in_turn, _SENSITIVITIES_IN_BLOCK, task, varied, out, np.arange(len(out)))

    def linearise(self, task: Task, varied: Varied, out: Recorded) -> None:
        return None

    def sweep(self, task: Task, steps: Span, count: int, block: Varied) -> Any:
        return sweeps.forward(task.fixed, steps, count, block, task.tolerances)

    def sweep_back(self, task: Task, *arguments: Any) -> Any:
        return sweeps.backward(task.fixed, *arguments)


def solve_failures_again(
    solve: Callable[..., Ends], task: Task, varied: Varied, out: np.ndarray, ends: Ends
) -> Ends:
    if (failed := np.flatnonzero(np.isin(ends.status, SOLVER_FAILURES))).size:
        redone = np.empty_like(out[failed])
        parts = redone, *solve(task, varied[:, failed], redone)
        for whole, part in zip((out, *ends), parts, strict=True):
            whole[failed] = part
    return ends


def _solved(program: Callable, size: int, task: Task, varied: Varied, out: Any, *more: Any) -> Ends:
    ends = Ends(np.empty(len(out), np.int8), *np.empty((2, len(out))))
    in_blocks(functools.partial(program, task), size, varied, *more, into=(out, *ends))
    return ends


_together = compiled()(solve_together)


@compiled()
def _separately(task: Task, varied: Varied) -> Solution:
    """A block in which each draw has its own steps."""
    return jax.vmap(solve, (None, -1))(task, varied)


@compiled()
def _alone(task: Task, varied: Varied) -> Solution:
    return Solution(*(part[None] for part in solve(task, varied[:, 0])))


@compiled()
def _path(task: Task, draw: Draw) -> Path:
    return path_of(task, draw)[2]


@compiled()
def _in_turn(task: Task, varied: jax.Array, places: jax.Array) -> Solution:
    """One draw after another, until their `places` repeat, so that padding costs nothing."""
    names, draws = varied.shape
    values = jnp.zeros((draws, 1 + names, len(task.times), task.dynamics.width))
    empty = Solution(values, jnp.zeros(draws, jnp.int32), *jnp.zeros((2, draws)))

    def fill(at: jax.Array, block: Solution) -> Solution:
        found = with_slopes(solve, task, varied[:, at])
        return jax.tree.map(lambda old, new: old.at[at].set(new), block, found)

    return jax.lax.fori_loop(0, 1 + places[-1] - places[0], fill, empty)
