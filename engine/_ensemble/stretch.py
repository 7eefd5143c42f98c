"""Some consecutive draws, as the item of a task."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .draws import Draws, Table


class Stretch(NamedTuple):
    """Cheap to send to a worker: a design makes its rows there, and a table sends only these."""

    draws: Draws
    start: int
    stop: int

    @classmethod
    def of(cls, draws: Draws, start: int, stop: int) -> "Stretch":
        stop = min(stop, draws.size)
        if isinstance(draws, Table):
            return cls(Table(draws.names, draws.columns(start, stop)), 0, stop - start)
        return cls(draws, start, stop)


def stretches(draws: Draws, starts: Iterable[int], length: int) -> Iterator[Stretch]:
    return (Stretch.of(draws, start, start + length) for start in starts)
