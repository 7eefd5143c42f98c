"""Outputs as the columns of one matrix: a cell for each element of each output at each time."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr


class Block(NamedTuple):
    """One output, whose values are shaped (draw, [time], *its own axes)."""

    elements: Sequence[str]
    has_time: bool


class Cells:
    """An output without a time axis has one cell, however many times there are."""

    def __init__(self, blocks: Iterable[Block], times: np.ndarray | None) -> None:
        self.times = times
        self.size = 0
        self.timeless: list[str] = []
        steps = np.arange(1 if times is None else len(times))
        places: dict[str, np.ndarray] = {}
        for elements, has_time in blocks:
            for at, element in enumerate(elements):
                places.setdefault(element, self.size + at + has_time * len(elements) * steps)
            self.size += len(elements) * (len(steps) if has_time else 1)
            self.timeless += [] if has_time else elements
        self.outputs = tuple(places)
        self._places = np.array(list(places.values()))

    def labelled(self, values: np.ndarray, *dims: str) -> xr.DataArray:
        """`values`, of shape (*dims, cell), over (output, *dims, [time])."""
        spread = np.moveaxis(values[..., self._places], -2, 0)
        coords: dict[str, Any] = {"output": list(self.outputs)}
        if self.times is None:
            return xr.DataArray(spread[..., 0], coords, ("output", *dims))
        return xr.DataArray(spread, coords | {"time": self.times}, ("output", *dims, "time"))

    def outputs_with(self, flags: np.ndarray) -> list[str]:
        """The outputs of which some cell is flagged."""
        flagged = flags[self._places].any(axis=1)
        return [name for name, flag in zip(self.outputs, flagged, strict=True) if flag]
