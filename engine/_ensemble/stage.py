"""One way of computing some of the requested outputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.errors import listed
from .._base.frozen import FrozenMap
from .._base.parallel import stop_if_abandoned
from .._model.outputs import Output


class Outcome(NamedTuple):
    status: np.ndarray
    """A `Status` for each draw."""
    retried: int = 0
    """How many draws were solved by the implicit retry."""
    notes: Mapping[str, str] = FrozenMap()
    """Caveats by topic. Under a `Status`'s name is why the first draw with that status failed."""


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


def described_draw(names: Sequence[str], draw: np.ndarray) -> str:
    """`beta = 2, gamma = 0.5`, to find a draw by; empty if nothing varies."""
    return listed((f"{name} = {value:.4g}" for name, value in zip(names, draw, strict=True)), 6)


def in_blocks(
    program: Callable[[np.ndarray], Sequence[Any]],
    size: int,
    varied: np.ndarray,
    out: np.ndarray,
    *others: np.ndarray,
) -> np.ndarray:
    """Run `program(block) -> (values, status, ...)` on `size` draws at a time; give the statuses.

    Values go to `out`, and further results to as many `others` as there are. The last block is
    padded with copies of its last draw, so that only one shape is compiled.
    """
    status = np.empty(len(out), np.int8)
    for start in range(0, len(out), size):
        stop_if_abandoned()
        block = varied[:, start : start + size]
        count = block.shape[1]
        if count < size:
            block = block[:, np.minimum(np.arange(size), count - 1)]
        for whole, part in zip((out, status, *others), program(block), strict=False):
            whole[start : start + count] = np.asarray(part)[:count]
    return status
