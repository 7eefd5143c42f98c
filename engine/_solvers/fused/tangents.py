"""Forward derivatives, with a lane for each draw and name. A draw's first lane has its values."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._numerics.shapes import Varied, WithSlopes
from ..backend import Ends, Repeated, Task
from ..troughs import is_lost
from .kernel import Kernel


class _Lanes:
    """A kernel's buffers, with views by name and draw. Rows beyond the names shift the times."""

    def __init__(self, task: Task, varied: Varied) -> None:
        names, (rows, draws) = task.dynamics.varied_count, varied.shape
        given = np.zeros((2 * names + 1, draws, max(rows, 1)))
        self.values = given[:names].transpose(2, 0, 1)
        self.sizes = np.einsum("ndn->nd", given[names : names + rows, :, :rows])
        """Of each lane's change. All of a value gives a tangent in people, like atol."""
        self.values[:], self.sizes[:] = varied[:names], 1.0
        self.sizes[:names] = np.where(varied[:names] != 0, np.abs(varied[:names]), 1.0)
        self.given = given.reshape(len(given), -1)
        self.out = np.empty((self.given.shape[1], len(task.times), 2 * task.dynamics.width))
        self.found = self.out.reshape(*given.shape[1:], *self.out.shape[1:])


def along_each_name(kernel: Kernel, task: Task, varied: Varied, out: WithSlopes) -> Ends:
    lanes = _Lanes(task, varied)
    finish = kernel.solve(task, lanes.given, np.arange(len(lanes.out)), lanes.out)
    values, slopes = np.split(lanes.found, 2, axis=-1)
    out[:, 0] = values[:, 0]
    with np.errstate(all="ignore"):
        out[:, 1:] = slopes[:, : len(varied)] / lanes.sizes.T[..., None, None]
    status, _, depth, atol = (part.reshape(len(out), -1) for part in finish)
    first_failure = status[np.arange(len(out)), np.argmax(status != 0, axis=1)]
    return Ends(first_failure, depth.min(axis=1), atol[:, 0])


def repeated(kernel: Kernel, task: Task, like: Varied) -> Repeated:
    lanes = _Lanes(task, like)
    again, finish = kernel.prepared(task, lanes.given, lanes.out)
    buffers = lanes.found, finish.reshape(*like.T.shape, -1), lanes.sizes.T

    def solve(varied: Varied) -> tuple[np.ndarray, ...]:
        lanes.values[:] = varied
        # A value of 0 then has no slope, and `_unpacked` doubts it.
        np.abs(varied, out=lanes.sizes)
        again()
        return buffers

    return Repeated(solve, _unpacked)


def _unpacked(found: Any, finish: Any, sizes: Any) -> tuple[Any, Any, Any]:
    (values, slopes), (status, _, depth, atol) = jnp.split(found, 2, axis=-1), finish.T
    solution = jnp.concatenate([values[:1], slopes / sizes[:, None, None]])
    return solution, jnp.max(status), jnp.any(is_lost(depth, atol) | (sizes == 0))
