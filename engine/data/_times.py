"""The time of each row, from one column or several, if the whole table bears the reading out."""

import calendar
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._base.checks import CALENDAR_YEARS
from .._base.errors import InputError, listed, warn
from ._column import Column
from ._labels import Labels, Spelling, parse_labels
from ._names import as_text, folded, unit_of, words_in
from ._table import Table

_JOINED = {
    ("year", "month", "day"): ("date", "{}-{:0>2}-{:0>2}"),
    ("year", "month"): ("month", "{}-{:0>2}"),
    ("year", "quarter"): ("quarter", "{}Q{}"),
    ("year", "week"): ("week", "{}-{:0>2}"),
}
_MONTHS = {name.lower(): str(at) for at, name in enumerate(calendar.month_name) if name}
_IN_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_OF_ENDS = {"to", "end", "ending", "until", "last", "stop"}


def parts_of_a_date(names: Sequence[str]) -> tuple[str, ...] | None:
    """Such as ("year", "month"), if that is what columns of these names hold in some order."""
    units = sorted(map(unit_of, names))
    return next((parts for parts in _JOINED if sorted(parts) == units), None)


def labels_of(columns: Sequence[Column], table: Table, spelling: Spelling) -> Labels:
    if len(columns) > 1:
        parts = parts_of_a_date([column.name for column in columns])
        return (
            _joined(columns, parts, table, spelling) if parts else _ends(columns, table, spelling)
        )
    (column,) = columns
    labels = parse_labels(column, table, spelling)
    if labels.kind != "number":
        _doubt_a_stray_year(column, labels)
    elif spelling.time_format is None:
        _refuse_a_mistyped_year(column, labels.values)
        _refuse_a_new_year(column, labels.values, table)
    return labels


def _joined(
    columns: Sequence[Column], parts: tuple[str, ...], table: Table, spelling: Spelling
) -> Labels:
    (kind, pattern), by_unit = _JOINED[parts], {unit_of(c.name): c for c in columns}
    texts = zip(*(by_unit[part].each(_as_part, object) for part in parts), strict=True)
    name = " and ".join(column.name for column in columns)
    whole = columns[0].holding(pattern.format(*own) for own in texts)._replace(name=name)
    labels = parse_labels(whole, table, spelling._replace(time_format=kind, is_joined=True))
    _doubt_a_stray_year(whole, labels)
    return labels


def _as_part(cell: object) -> str:
    text = folded(cell)
    named = [number for name, number in _MONTHS.items() if len(text) > 2 and name.startswith(text)]
    return named[0] if named else re.sub(r"^(week|wk|[wqm]) ?(?=\d)", "", text)


def _ends(columns: Sequence[Column], table: Table, spelling: Spelling) -> Labels:
    """From one column to the other."""
    ends = [bool(_OF_ENDS.intersection(words_in(column.name))) for column in columns]
    first, last = [
        parse_labels(c, table, spelling) for c in (columns[::-1] if ends[0] else columns)
    ][:2]
    is_plain = first.kind == "number" and not any(ends)
    if len(columns) > 2 or first.kind != last.kind or is_plain:
        raise InputError(
            f"The columns {listed(repr(column.name) for column in columns)} of {table.source} do "
            "not make a time. Call them year and month, quarter or week; year, month and day; or "
            "from and to."
        )
    return first.through(last, columns[0])


def _refuse_a_mistyped_year(column: Column, values: np.ndarray) -> None:
    turns = (np.abs(np.diff(values)) > 80) & (values[1:] >= 0) & (values[:-1] >= 0)
    is_sorted = np.all(np.diff(values) >= 0) or np.all(np.diff(values) <= 0)
    if unit_of(column.name) == "year" and values.max() < 100 and turns.sum() == 1 and not is_sorted:
        raise column.error(
            np.argmax(turns) + 1, "years of two digits pass into a new century. Write all four."
        )
    is_year = (values >= CALENDAR_YEARS[0]) & (values <= CALENDAR_YEARS[1])
    if is_year.all() or is_year.mean() <= 0.5 or unit_of(column.name) not in ("", "year"):
        return
    years, others = values[is_year], np.flatnonzero(~is_year)
    distances = np.maximum(years.min() - values[others], values[others] - years.max())
    # Without the name, a run of numbers may just happen to pass through those of years.
    if distances.min() > max(100, 0 if unit_of(column.name) else 10 * np.ptp(years)):
        raise column.error(
            others[0],
            f"{as_text(column.cells[others[0]])!r} is no year, though the others are. Correct it, "
            "or give time_format='number'.",
        )


def _refuse_a_new_year(column: Column, values: np.ndarray, table: Table) -> None:
    """Weeks or months that begin again, and would be put in the wrong order."""
    unit = unit_of(column.name)
    if unit not in _IN_A_YEAR or values.max() > _IN_A_YEAR[unit] + 1 or column.headings is not None:
        return
    for at in (at for at, name in enumerate(table.names) if unit_of(name) == "year"):
        own = table.columns([at])[0]
        years = own.take(np.isin(own.rows, column.rows)).each(folded, object)
        by_year = pd.Series(values[np.isin(column.rows, own.rows)]).groupby(years)
        spans = by_year.agg(["min", "max"]).drop("", errors="ignore")
        leaps = spans["min"].to_numpy()[1:] - spans["max"].to_numpy()[:-1]
        advice = (
            f"{table.source} has {unit}s of more than one {table.names[at]!r}. Give "
            f"time={[table.names[at], column.name]}, or pick one year with where=."
        )
        if np.any(leaps <= 0):
            raise InputError(advice)
        # Unless they plainly run on through the new year.
        if np.any(leaps > 1):
            warn(advice)
    for order in (values, values[::-1]):
        falls = np.flatnonzero(np.diff(order) < 0)
        if (
            len(falls) == 1
            and order[falls[0]] >= _IN_A_YEAR[unit]
            and order[falls[0] + 1] <= 1
            and order[-1] < order[0]
            and len(order) > 2
        ):
            raise InputError(
                f"The {unit}s of {table.source} begin again at 1, and no column gives the year. "
                "Add one, or number them on; or to sort them, give time_format='number'."
            )


def _doubt_a_stray_year(column: Column, labels: Labels) -> None:
    """One row that lies a year or more out of the order that all the others keep."""
    days = labels.values.astype(int)
    rows = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
    days = days[rows] * (1 if np.median(np.diff(days[rows], append=days[-1])) >= 0 else -1)
    falls = np.flatnonzero(np.diff(days) < 0)
    if len(days) < 4 or len(falls) > 1:
        return
    step = max(np.median(np.diff(days)), 1)
    for at in [falls[0], falls[0] + 1] if len(falls) else [0, len(days) - 1]:
        others = np.delete(days, at)
        neighbours = days[[k for k in (at - 1, at + 1) if 0 <= k < len(days)]]
        least = max(360, 3 * step if len(falls) else max(np.ptp(others), 30 * step))
        if np.all(np.diff(others) > 0) and np.abs(neighbours - days[at]).min() > least:
            where = f"{column.source}, {column.place(rows[at])}"
            warn(
                f"{where}: {as_text(column.cells[rows[at]])!r} is far from the rows beside it. "
                "Check its year."
            )
            return
