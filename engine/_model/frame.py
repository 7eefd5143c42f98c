"""What gives a model's names and dates their meaning."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .._base.clock import Clock
from .layout import Axes


class Frame(NamedTuple):
    axes: Axes
    clock: Clock
    crossed: frozenset[frozenset[str]] = frozenset()
    """Pairs of axes that one compartment has both of, and that so cannot stand for each other."""

    def crossing(self, compartments: Iterable[Sequence[str | None]]) -> "Frame":
        pairs = (p for axes in compartments for p in itertools.combinations(filter(None, axes), 2))
        return self._replace(crossed=frozenset(map(frozenset, pairs)))
