"""Cells as the values of a series: per cents, intervals in brackets, and the file's own gaps."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from ._column import Column
from ._grid import Percentage
from ._names import folded
from ._numbers import holds_numbers, is_gap, parse_numbers
from ._table import Table

_WITH_INTERVAL = re.compile(
    r"(.*\S)\s*[\[(]\s*(\S.*?)\s*(?:(?<![eE])-|[\u2013\u2014;]|, | to )\s*(\S.*?)\s*[\])]"
)


class Cells(NamedTuple):
    """How the cells of one table are read."""

    table: Table
    decimal: str | None
    gaps: Sequence[Any] = ()
    per: float | None = None
    are_counts: bool = False

    def blanked(self, column: Column) -> Column:
        """With the file's own marks for a gap made empty."""
        marks = set(map(folded, self.gaps))
        if not marks:
            return column
        is_marked = column.each(lambda cell: folded(cell) in marks)
        return column._replace(cells=np.where(is_marked, "", column.cells))

    def numbers(self, column: Column) -> np.ndarray:
        """With NaN for gaps."""
        some, codes = self.blanked(column).distinct()
        plain = some.holding(self._plain(some, at) for at in range(len(some.cells)))
        counts = "surely" if self.are_counts else "perhaps" if self.per is None else None
        values = parse_numbers(plain, self.table, self.decimal, counts)[codes]
        if self.per == 100 and self.table.grid.hides_formats and np.nanmax(values, initial=0) <= 1:
            raise InputError(
                f"{column.source} may show {column.name!r} in per cent and hold it as shares. "
                "Save it as .xlsx or CSV, which tell the two apart; or for shares, give per=1."
            )
        return values

    def plain_numbers(self, column: Column) -> np.ndarray:
        """Of a table that is no series."""
        return parse_numbers(self.blanked(column), self.table, self.decimal)

    def _plain(self, column: Column, at: int) -> Any:
        cell = column.cells[at]
        if isinstance(cell, Percentage):
            return float(f"{cell * (self.per or 1):.15g}")
        if not isinstance(cell, str) or not cell.endswith("%"):
            return cell
        if self.per != 100:
            raise column.error(at, f"{cell!r} is in per cent. Give per=100.")
        return cell.removesuffix("%").strip()


def without_intervals(column: Column) -> list[Column]:
    """The column itself; or its values, lows and highs, if it has cells like 12 [9 - 15]."""
    some, codes = column.distinct()
    matches = [isinstance(cell, str) and _WITH_INTERVAL.fullmatch(cell) for cell in some.cells]
    if not any(matches):
        return [column]
    parts = [m.groups() if m else (c, "", "") for m, c in zip(matches, some.cells, strict=True)]
    return [
        column._replace(cells=some.holding(own).cells[codes]) for own in zip(*parts, strict=True)
    ]


def holds_values(column: Column) -> bool:
    cells = without_intervals(column.take(slice(2000)))[0].cells
    plain = (cell.removesuffix("%").strip() if isinstance(cell, str) else cell for cell in cells)
    return holds_numbers(column.holding(plain)) or holds_numbers(column)


def are_gaps(column: Column) -> np.ndarray:
    return column.each(is_gap)
