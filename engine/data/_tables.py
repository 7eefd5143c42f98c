"""Tables of numbers that are no series: draws, matrices and values by label."""

import datetime
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.errors import InputError
from ._column import Column, objects
from ._grid import Row
from ._header import is_footer, is_numeric, usual_width
from ._names import as_text, folded
from ._numbers import holds_numbers, in_bulk, is_gap
from ._table import Opening, Table
from ._values import Cells

_MADE_UP_NAME = re.compile(r"[VX]\.?\d+|\[,?\d+,?\]")


def read_table(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    gaps: Sequence[Any] = (),
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a plain table of numbers, such as draws of parameters, from what `read` accepts.

    Args:
        columns: The columns to read. By default, every named one that `where` does not use.
        labels: Columns to keep as text where the table has them, such as the axes of a model.
        where, gaps, decimal, sheet, encoding: As for `read`.

    Returns:
        Columns of floats, with NaN for gaps. A square table whose first column repeats its header
        is a matrix, and has that column as its index.
    """
    opening, names = Opening(source, where, decimal, sheet, encoding), as_list(columns)
    table = Table.of(opening.grid(names), names, (), where)
    if columns is None:
        filters = {table.position(name) for name in where or {}}
        names = [name for at, name in enumerate(table.names) if name and at not in filters]
        if not labels and [folded(c) for c in table.sample(0).cells] == [
            *map(folded, table.names[1:])
        ]:
            return read_array(source, decimal=decimal, sheet=sheet, encoding=encoding)
        if not labels and holds_numbers(table.sample(0).holding(names)):
            raise InputError(
                f"{table.source} has numbers for a header. Name each column; or for a matrix, use "
                "sy.data.read_array."
            )
    as_labels = {folded(name): name for name in as_list(labels)}
    positions = {name: table.position(name) for name in names}
    numeric = (
        [] if gaps else [at for name, at in positions.items() if folded(name) not in as_labels]
    )
    plain, cells = in_bulk(table, numeric, decimal), Cells(table, decimal, as_list(gaps))
    others = [at for at in positions.values() if at not in plain]
    texts, found = dict(zip(others, table.columns(others), strict=True)), {}
    for name, at in positions.items():
        if folded(name) in as_labels:
            found[as_labels[folded(name)]] = texts[at].each(as_text, object)
        else:
            found[name] = plain[at] if at in plain else cells.plain_numbers(texts[at])
    return pd.DataFrame(found, copy=False)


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
        decimal, sheet, encoding: As for `read`.

    Returns:
        With labels, a data frame or a series, which a model matches to its axes by label. Without,
        a NumPy array, which it takes by position. A first column that only numbers the rows from 0
        or 1 is dropped.
    """
    grid = Opening(source, None, decimal, sheet, encoding).grid()
    grid = grid.in_full() if grid.in_full else grid
    rows = [row for row in grid.rows if len(row.cells) >= usual_width(grid.rows) - 1]
    width = usual_width(grid.rows)
    rows = [row for row in rows if len(row.cells) > 1 or width == 1 or is_numeric(row.cells[0])]
    while len(rows) > 1 and width > 1 and is_footer(rows[-1]) and not is_numeric(rows[-1].cells[0]):
        rows.pop()
    header = _header_of(rows, width, grid.starts_with_header)
    rows = rows[header is not None :]
    if not rows:
        raise InputError(f"{grid.name} has no rows of numbers.")
    if header is not None and len(header) > width:
        raise InputError(f"{grid.name} has no numbers under {header[-1]!r}. Fill them in.")
    table = Table(grid, [""] * width, rows, None, [])
    columns = table.columns(range(width))
    for row in (row for row in rows if len(row.cells) != width):
        raise InputError(f"{grid.name}, row {row.number} has {len(row.cells)} cells, not {width}.")
    first = [as_text(cell) for cell in columns[0].cells]
    is_square = len(rows) == width - 1 > 1
    is_labelled = width > 1 and (
        is_square
        or not all(map(is_numeric, first))
        or (width == 2 and (header is not None or len(rows) != 2))
    )
    index = _labels(columns.pop(0)) if is_labelled else None
    values = np.column_stack([_filled(Cells(table, decimal), column) for column in columns])
    if len(columns) == 1 or (len(rows) == 1 and index is None):
        names = index if len(columns) == 1 else header and _labels(columns[0].holding(header))
        return values.ravel() if _are_positions(names) else pd.Series(values.ravel(), names)
    heads = header and _labels(
        table.sample(0).take([0] * len(columns)).holding(header[-len(columns) :])
    )
    index, heads = (None if _are_positions(names) else names for names in (index, heads))
    if len(rows) == len(columns):
        index, heads = index or heads, heads or index
    return pd.DataFrame(values, index, heads) if index and heads else values


def as_list(given: Any) -> list[Any]:
    return (
        []
        if given is None
        else [*given]
        if isinstance(given, list | tuple | pd.Index | np.ndarray | set)
        else [given]
    )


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
    texts = map(as_text, objects(column.cells))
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
