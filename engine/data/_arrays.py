"""Contact matrices and values by label, with or without their labels."""

import datetime
import re
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.errors import InputError
from ._column import Column
from ._grid import Grid, Row
from ._header import is_footer, is_numeric, usual_width
from ._names import as_text, folded
from ._numbers import is_gap
from ._table import Opening, Table
from ._values import Cells

_MADE_UP_NAME = re.compile(r"[VX]\.?\d+|\[,?\d+,?\]")


def read_array(
    source: Any,
    *,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Read a contact matrix, or a population by age, ready to be a model's value.

    Rows and columns keep the file's order: nothing is transposed.

    Args:
        source: The path of a file, or a data frame.
        decimal, sheet, encoding: As for `read`.

    Returns:
        With labels, a data frame or a series, which a model matches to its axes by label. Without,
        a NumPy array, which it takes by position. A first column that only numbers the rows from 0
        or 1 is dropped.

    Examples:
        >>> import pandas as pd
        >>> people = pd.DataFrame({"age": ["child", "adult"], "people": [200, 800]})
        >>> people.to_csv("n.csv", index=False)
        >>> sy.data.read_array("n.csv").to_dict()
        {'child': 200.0, 'adult': 800.0}
    """
    grid = Opening(source, None, decimal, sheet, encoding).grid()
    grid = grid.in_full() if grid.in_full else grid
    header, table = _rectangle(grid)
    columns = table.columns(range(len(table.header)))
    down = _labels(columns.pop(0)) if _has_row_labels(columns, header is not None) else None
    values = np.column_stack([_filled(Cells(table, decimal), column) for column in columns])
    if len(columns) == 1:
        return _vector(values.ravel(), down)
    top = columns[0].take([0] * len(columns))
    across = header and _labels(top.holding(header[-len(columns) :]))
    if len(values) == 1 and down is None:
        return _vector(values.ravel(), across)
    down, across = (None if _are_positions(names) else names for names in (down, across))
    if len(values) == len(columns):
        down, across = down or across, across or down
    return pd.DataFrame(values, down, across) if down and across else values


def _rectangle(grid: Grid) -> tuple[list[Any] | None, Table]:
    """Any header, and the rows beneath it, without titles and notes."""
    width = usual_width(grid.rows)
    rows = [row for row in grid.rows if len(row.cells) >= width - 1]
    rows = [row for row in rows if len(row.cells) > 1 or width == 1 or is_numeric(row.cells[0])]
    while len(rows) > 1 and width > 1 and is_footer(rows[-1]) and not is_numeric(rows[-1].cells[0]):
        rows.pop()
    header = _header_of(rows, width, grid.starts_with_header)
    if not (rows := rows[header is not None :]):
        raise InputError(f"{grid.name} has no rows of numbers.")
    if header is not None and len(header) > width:
        raise InputError(f"{grid.name} has no numbers under {header[-1]!r}. Fill them in.")
    for row in (row for row in rows if len(row.cells) != width):
        raise InputError(f"{grid.name}, row {row.number} has {len(row.cells)} cells, not {width}.")
    return header, Table(grid, [""] * width, rows, None, [])


def _has_row_labels(columns: list[Column], has_header: bool) -> bool:
    width, first = len(columns), [as_text(cell) for cell in columns[0].cells]
    leaves_a_square = len(first) == width - 1 > 1
    leaves_a_list = width == 2 and (has_header or len(first) != 2)
    return leaves_a_square or leaves_a_list or (width > 1 and not all(map(is_numeric, first)))


def _vector(values: np.ndarray, names: Any) -> Any:
    return values if _are_positions(names) else pd.Series(values, names)


def _header_of(rows: list[Row], width: int, is_known: bool) -> list[Any] | None:
    top = rows[0].cells
    has_words = not all(is_numeric(cell) or is_gap(cell) for cell in top[width > 1 :])
    has_corner = (
        len(rows) == width > 2
        and not is_numeric(top[0])
        and [*map(folded, top[1:])] == [folded(row.cells[0]) for row in rows[1:]]
    )
    is_counted = len(rows) == width + 1 and [*map(as_text, top)] == [*map(str, range(width))]
    is_header = (
        is_known or has_words or has_corner or is_counted or top[0] == "" or len(top) < width
    )
    return top if is_header else None


def _labels(column: Column) -> list[str]:
    for at in np.flatnonzero(column.each(lambda cell: isinstance(cell, datetime.date)))[:1]:
        raise column.error(
            at, "a spreadsheet has turned a label such as 5-9 into a date. Type '5-9."
        )
    texts = map(as_text, column.cells)
    return [re.sub(r"^(\d+)\.0+$", r"\1", text) for text in texts]


def _are_positions(names: Any) -> bool:
    """Whether they are no labels, but only what a program numbered its rows or columns by."""
    if not names or all(map(_MADE_UP_NAME.fullmatch, names)):
        return True
    return any(names == [str(first + at) for at in range(len(names))] for first in (0, 1))


def _filled(cells: Cells, column: Column) -> np.ndarray:
    values = cells.plain_numbers(column)
    for at in np.flatnonzero(np.isnan(values))[:1]:
        raise column.error(at, f"{column.name} is empty. Fill it in, with 0 if that is meant.")
    return values
