"""Numbered rows of cells, whatever kind of file they came from."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

if TYPE_CHECKING:
    from ._bulk import Bulk


class Percentage(float):
    """A share that its workbook shows in per cent."""


class Unreadable(str):
    """Stands for a cell that has no value, and says why."""


class Row(NamedTuple):
    """`number` is the one that a spreadsheet shows. A cell is trimmed text, a number or a date."""

    number: int
    cells: list[Any]
    width: int
    """With the empty cells at its end."""

    def at(self, position: int) -> Any:
        return self.cells[position] if position < len(self.cells) else ""


class Grid(NamedTuple):
    """The rows that are not blank. `separator` is empty unless they came from text."""

    name: str
    rows: list[Row]
    separator: str = ""
    starts_with_header: bool = False
    guessed_encoding: bool = False
    hides_formats: bool = False
    """Whether a cell may be shown in per cent without our knowing."""
    bulk: "Bulk | None" = None
    """Of a large file, the rows between the first and the last few."""
    in_full: "Callable[[], Grid] | None" = None
    """The same file without a `bulk`."""


def rows_of(records: Iterable[tuple[int, Sequence[Any]]]) -> list[Row]:
    """Trimmed, without the empty cells at their ends, and without blank rows."""
    rows = []
    for number, record in records:
        backwards = itertools.dropwhile(lambda cell: cell == "", map(trimmed, reversed(record)))
        if cells := list(backwards)[::-1]:
            rows.append(Row(number, cells, len(record)))
    return rows


def trimmed(value: Any) -> Any:
    if isinstance(value, str):
        return value if isinstance(value, Unreadable) else value.strip().strip("\u200b\ufeff")
    return "" if pd.isna(value) is True else value
