"""Designs: tables of draws that are made a batch at a time, from their seed."""

import abc
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from syndemic import InputError
from syndemic._toolkit import Draws, Range, checks, listed, machine, unknown_name

from ._points import MOST_POINTS, LatinPoints, RandomPoints, SobolPoints
from ._ranges import Groups, Ranges, as_ranges

_MADE_AT_ONCE = 2048


class Design(Draws):
    """Draws from independent ranges, made when they are read. Pass one as `draws=`.

    It also reads like a table: `design["beta"]`, `len(design)`, `design.to_frame()`.

    Attributes:
        names: The parameters, in order.
        description: The method, size, seed and ranges, as plain data for JSON.
    """

    def __init__(self, ranges: Ranges, size: int, **description: Any) -> None:
        self._ranges = ranges
        self.names = ranges.names
        self.size = size
        self.description = {**description, "ranges": ranges.description}

    def columns(self, start: int, stop: int) -> np.ndarray:
        return self._read(slice(None), start, stop)

    def extremes(self) -> tuple[np.ndarray, np.ndarray]:
        return self._ranges.extremes()

    def to_frame(self) -> pd.DataFrame:
        """Every draw, as a data frame with a column for each parameter."""
        return pd.DataFrame(self._read(slice(None)).T, columns=self.names).rename_axis("draw")

    def keys(self) -> tuple[str, ...]:
        return self.names

    def items(self) -> Iterator[tuple[str, np.ndarray]]:
        return zip(self.names, self._read(slice(None)), strict=True)

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self.names:
            raise unknown_name("parameter", name, self.names)
        row = self.names.index(name)
        return self._read(slice(row, row + 1))[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return self.size

    def __repr__(self) -> str:
        method = self.description["method"]
        return f"<Design: {self.size:,} draws ({method}) of {listed(self.names)}>"

    def _read(self, names: slice, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Made in short batches, whose temporary arrays stay in the cache."""
        rows, count = range(self.size)[start:stop], len(self.names[names])
        if 0 < len(rows) <= _MADE_AT_ONCE:
            return self._make(rows.start, rows.stop)[names]
        remedy = "Pass the design itself as draws=, which reads it a batch at a time."
        machine.require_memory(8 * count * len(rows), f"A table of {len(rows):,} draws", remedy)
        values = np.empty((count, len(rows)))
        for at in range(0, len(rows), _MADE_AT_ONCE):
            part = rows[at : at + _MADE_AT_ONCE]
            values[:, at : at + _MADE_AT_ONCE] = self._make(part.start, part.stop)[names]
        return values

    @abc.abstractmethod
    def _make(self, start: int, stop: int) -> np.ndarray:
        """A short batch that lies within the design, of shape (name, draw)."""


class Sample(Design):
    """A Sobol sequence, a Latin hypercube or a random sample."""

    def __init__(self, ranges: Ranges, n: int, method: str, seed: int) -> None:
        n, seed = _checked(n, seed)
        super().__init__(ranges, n, method=method, n=n, seed=seed)
        dimensions = len(self.names)
        self._points: Callable[[int, int], np.ndarray]
        if method == "lhs":
            self._points = LatinPoints(dimensions, n, seed)
        else:
            self._points = (SobolPoints if method == "sobol" else RandomPoints)(dimensions, seed)

    def _make(self, start: int, stop: int) -> np.ndarray:
        return self._ranges.quantiles(self._points(start, stop))


class Grid(Design):
    """Every combination of `n` levels of each parameter; the last one changes fastest."""

    def __init__(self, ranges: Ranges, n: int) -> None:
        n = checks.whole_number("n", n, at_least=2)
        size = n ** len(ranges.names)
        if size > MOST_POINTS:
            raise InputError(
                f"A grid takes n levels of each parameter, and {n:,}^{len(ranges.names)} draws "
                "are too many. Lower n, vary fewer parameters, or use method='sobol'."
            )
        super().__init__(ranges, size, method="grid", n=n)
        self._levels = ranges.levels(n)

    def _make(self, start: int, stop: int) -> np.ndarray:
        dimensions, n = self._levels.shape
        places = np.unravel_index(np.arange(start, stop), (n,) * dimensions)
        return np.take_along_axis(self._levels, np.array(places), axis=1)


class Saltelli(Design):
    """The design for Sobol indices, in SALib's order.

    Each of `n` base rows is a pair of points A and B, and becomes `step` draws: A; A with each
    group in turn taken from B; for second order, B with each group taken from A; and B.
    """

    def __init__(self, ranges: Ranges, n: int, seed: int, second_order: bool) -> None:
        n, seed = _checked(n, seed)
        swapped = np.equal.outer(ranges.group_of, ranges.groups)
        none = np.zeros((len(swapped), 1), bool)
        self._from_b = np.hstack([none, swapped, *([~swapped] if second_order else []), ~none])
        self.step = self._from_b.shape[1]
        self._points = SobolPoints(2 * len(swapped), seed)
        layout = {"second_order": bool(second_order), "groups": list(ranges.group_of)}
        super().__init__(ranges, n * self.step, method="saltelli", n=n, seed=seed, **layout)

    def _make(self, start: int, stop: int) -> np.ndarray:
        first, skipped = divmod(start, self.step)
        points = self._points(first, -(-stop // self.step))
        a, b = (self._ranges.quantiles(half)[:, :, None] for half in np.split(points, 2))
        draws = np.where(self._from_b[:, None, :], b, a).reshape(len(a), -1)
        return draws[:, skipped : skipped + stop - start]


def design(
    ranges: Mapping[str, Range],
    n: int,
    *,
    method: Literal["sobol", "lhs", "random", "grid", "saltelli"] = "sobol",
    seed: int = 0,
    groups: Groups | None = None,
    second_order: bool = False,
) -> Design:
    """Draws from independent ranges, to pass as `draws=`. They take no memory until read.

    Args:
        ranges: `(low, high)` or a distribution for each parameter, or a SALib problem.
        n: The number of draws; of levels of each parameter for "grid"; of base rows for
            "saltelli". A Sobol sequence is most even when n is a power of 2.
        method: A scrambled Sobol sequence, a Latin hypercube, independent draws, a full grid, or
            the draws that `sobol` makes with the same `n`, `seed`, `groups` and `second_order`.
        seed: Of the random numbers. The same seed gives the same result.
        groups, second_order: For "saltelli", as for `sobol`.

    Returns:
        A `Design`, which reads like a table with a column for each parameter.

    Examples:
        >>> draws = sy.sensitivity.design({"beta": (0.4, 0.6)}, 256)
        >>> round(float(draws["beta"].mean()), 3)
        0.5
    """
    checks.one_of("design method", method, ("sobol", "lhs", "random", "grid", "saltelli"))
    checked = as_ranges(ranges, groups)
    if method == "saltelli":
        return Saltelli(checked, n, seed, second_order)
    if groups is not None or second_order:
        raise InputError("groups and second_order belong to method='saltelli'. Leave them out.")
    return Grid(checked, n) if method == "grid" else Sample(checked, n, method, seed)


def _checked(n: int, seed: int) -> tuple[int, int]:
    if checks.whole_number("n", n) > MOST_POINTS:
        raise InputError(f"n can be at most {MOST_POINTS:,}, not {n:,}.")
    return int(n), checks.whole_number("seed", seed, at_least=0)
