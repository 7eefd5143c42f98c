"""Some consecutive draws, as the item of a task."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._base.parallel import map_tasks
from .._base.settings import Settings
from .draws import Draws, DrawTable

_MADE_AT_ONCE = 4096


class Batch(NamedTuple):
    """Cheap to send to a worker: a design makes its rows there, and a table sends only these."""

    draws: Draws
    start: int
    stop: int

    @classmethod
    def of(cls, draws: Draws, start: int, stop: int) -> "Batch":
        stop = min(stop, draws.size)
        if isinstance(draws, DrawTable):
            return cls(DrawTable(draws.names, draws.columns(start, stop)), 0, stop - start)
        return cls(draws, start, stop)


def batches(draws: Draws, starts: Iterable[int], length: int) -> Iterator[Batch]:
    return (Batch.of(draws, start, start + length) for start in starts)


def held(draws: Draws, settings: Settings) -> DrawTable:
    """The draws in memory, made once and on every core, for a result that will hold them."""
    values = np.empty((len(draws.names), draws.size))

    def make(start: int) -> None:
        values[:, start : start + _MADE_AT_ONCE] = draws.columns(start, start + _MADE_AT_ONCE)

    starts = range(0, draws.size, _MADE_AT_ONCE)
    list(map_tasks(make, starts, Settings(threads=settings.threads)))
    return DrawTable(draws.names, values)
