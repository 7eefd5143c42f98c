"""One way of computing some of the requested outputs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._base.parallel import stop_if_abandoned
from .._model.outputs import Output


class Outcome(NamedTuple):
    status: np.ndarray
    """A `Status` for each draw."""
    retried: int = 0
    """How many draws were solved by the implicit retry."""


class Stage(Protocol):
    outputs: Sequence[Output]
    times: np.ndarray | None
    """None if its outputs have no time axis."""

    def check(self, varied: np.ndarray) -> list[str]:
        """Refuse bad input early, from the first draws; return the caveats of its results."""

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> Outcome:
        """Fill `out`, (draw, time or 1, flat outputs), from `varied`, (name, draw).

        Whatever cannot be computed is NaN. Several threads may call at once.
        """


def in_blocks(
    program: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    size: int,
    varied: np.ndarray,
    out: np.ndarray,
) -> np.ndarray:
    """Run `program(block) -> (values, status)` on `size` draws at a time, and give the statuses.

    The last block is padded with copies of its last draw, so that only one shape is compiled.
    """
    status = np.empty(len(out), np.int8)
    for start in range(0, len(out), size):
        stop_if_abandoned()
        block = varied[:, start : start + size]
        count = block.shape[1]
        if count < size:
            block = block[:, np.minimum(np.arange(size), count - 1)]
        values, codes = program(block)
        out[start : start + count] = np.asarray(values)[:count]
        status[start : start + count] = np.asarray(codes)[:count]
    return status
