"""The two readers."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._base.checks import finite_number, one_of, positive_number
from .._base.errors import InputError, listed
from ._files import load_grid
from ._labels import Labels, looks_like_time, parse_label, parse_labels
from ._numbers import holds_numbers, is_gap, parse_numbers
from ._observations import Observations
from ._periods import timing
from ._table import Column, Table, as_text, folded

KINDS = ("prevalence", "incidence", "cumulative")

_TIME_NAME = re.compile(r"t|time|(year |iso ?)?week|date|day|month|quarter|year")
_TIME_WORD = re.compile(r"date|week|month|year")


def read(
    source: Any,
    *,
    kind: Literal["prevalence", "incidence", "cumulative"],
    time: str | None = None,
    value: str | None = None,
    low: str | None = None,
    high: str | None = None,
    per: float | None = None,
    where: Mapping[str, Any] | None = None,
    since: Any = None,
    until: Any = None,
    origin: Any = None,
    unit: Literal["day", "week", "month", "year"] | None = None,
    period: float | str | None = None,
    label: Literal["start", "end"] | None = None,
    allow_falls: bool = False,
    time_format: str | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read one series from a CSV, TSV or .xlsx file of up to 64 MB, or from a data frame.

    A year, quarter, month or ISO week names a whole period: incidence covers it, prevalence holds
    at its middle, and a cumulative count at its end. A date stands for the end of that day.

    Args:
        kind: What the values are. "incidence" counts events in a period.
        time, value: The columns; either may be left out if only one fits. For a wide table, with
            a column for each time, leave out both and pick one row with `where`.
        low, high: The columns of a published 95% interval.
        per: For a rate, the people that it refers to: 100_000, or 100 for per cent.
        where: Keep the rows with this value, or one of these values, in each named column.
        since, until: The first and the last time to keep, such as 2000 or "2014-03-22".
        origin: Time 0 of the model: the end of a date, or the beginning of a year, month or week.
            By default calendar years stay as they are, and other times count from the beginning
            of the first kept row's period. Plain numbers have `origin` subtracted.
        unit: The model's unit of time; by default "year" for years, and else "day".
        period: For incidence by date or number, the length of a reporting period: a number (of
            days, for dates), "week", "month", "quarter", "year", or "uneven" where each row
            counts everything since its neighbour. By default, the regular step between rows.
        label: Whether such a date or number is the "start" or the "end" of its period. Numbers
            are ends by default; dates of periods longer than a day need it said.
        allow_falls: Accept a cumulative count that falls, as revised totals do.
        time_format: "number", "date", "week", "month", "quarter", "year" or a `strptime` pattern.
        decimal: The decimal mark, where the file leaves it ambiguous.
        sheet: The sheet of a workbook; by default the first that is not empty.
        encoding: Needed only to match names in a code page other than Western European.
    """
    one_of("kind", kind, KINDS)
    per = None if per is None else positive_number("per", per)
    if (low is None) != (high is None):
        raise InputError("Give both low and high, or neither.")
    named = [name for name in (time, value, low, high) if name is not None]
    table = _table(source, named, where, decimal, sheet, encoding)
    when, *columns = _columns(table, time, value, [low, high] if low and high else [], where or {})
    filled = _rows_with_times(when, columns[0])
    labels = parse_labels(when.take(filled), table, time_format, decimal)
    order = np.argsort(labels.values, kind="stable")
    order = order[_between(labels, since, until)[order]]
    if not order.size:
        raise InputError(f"{table.source} has no row between since and until. Widen them.")
    when, *columns = (column.take(filled[order]) for column in (when, *columns))
    labels = Labels(labels.kind, labels.values[order])
    _refuse_repeats(when, labels)
    placed = timing(when, labels, kind, period=period, label=label, origin=origin, unit=unit)

    kept = ~np.array([is_gap(cell) for cell in columns[0].cells])
    if placed.periods is not None:
        kept &= placed.periods > 0
    if not kept.any():
        raise InputError(
            f"{table.source} has no value of {columns[0].name!r} in the chosen rows. "
            "Check where, since and until."
        )
    columns = [_without_percent(column.take(np.flatnonzero(kept)), per) for column in columns]
    values, *ends = (parse_numbers(c, table, decimal, counts=per is None) for c in columns)
    _check_values(columns[0], values, ends, rising=kind == "cumulative" and not allow_falls)
    return Observations(
        name=columns[0].name,
        kind=kind,
        times=placed.times[kept],
        values=values,
        periods=None if placed.periods is None else placed.periods[kept],
        low=ends[0] if ends else None,
        high=ends[1] if ends else None,
        per=per,
        unit=placed.unit,
        origin=placed.origin,
        source=table.source,
        places=tuple(columns[0].places),
    )


def read_table(
    source: Any,
    *,
    columns: Sequence[str] | None = None,
    labels: Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a plain table of numbers, such as draws of parameters, from what `read` accepts.

    Args:
        columns: The columns to read. By default, every named one that `where` does not use.
        labels: Columns to keep as text where the table has them, such as the axes of a model.
        where, decimal, sheet, encoding: As for `read`.

    Returns:
        Columns of floats, with NaN for gaps.
    """
    columns = [columns] if isinstance(columns, str) else columns
    table = _table(source, columns or [], where, decimal, sheet, encoding)
    if columns is None:
        filters = {table.position(name) for name in where or {}}
        columns = [name for at, name in enumerate(table.names) if name and at not in filters]
        if not labels and holds_numbers(Column(table.source, "", list(columns), [])):
            raise InputError(f"{table.source} has numbers for a header. Name each column.")
    as_labels = {folded(name): name for name in ([labels] if isinstance(labels, str) else labels)}
    found: dict[str, Any] = {}
    for name in columns:
        column = table.column(table.position(name))
        if folded(name) in as_labels:
            found[as_labels[folded(name)]] = [as_text(cell) for cell in column.cells]
        else:
            found[name] = parse_numbers(column, table, decimal)
    return pd.DataFrame(found)


def _table(
    source: Any,
    names: Sequence[str],
    where: Mapping[str, Any] | None,
    decimal: str | None,
    sheet: str | None,
    encoding: str | None,
) -> Table:
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a mapping such as {{'iso3': 'ZAF'}}, not {where!r:.60}.")
    if decimal is not None:
        one_of("decimal mark", decimal, ".,")
    return Table.of(load_grid(source, sheet, encoding), names, where or {})


def _columns(
    table: Table, time: str | None, value: str | None, ends: list[str], where: Mapping[str, Any]
) -> list[Column]:
    """The times, the values, and the ends of their intervals if those are named."""
    dated = [at for at, cell in enumerate(table.header) if looks_like_time(cell)]
    if time is None and value is None and not ends and len(dated) > 1:
        return _from_wide(table, dated)
    taken = [table.position(name) for name in (*ends, *where)]
    names = dict(enumerate(table.names))
    if time is None:
        fitting = [at for at, name in names.items() if _TIME_NAME.fullmatch(folded(name))]
        # Only then looser names, such as "Week ending" or "date_of_onset".
        words = {at: re.split(r"[\W_]+", folded(name)) for at, name in names.items()}
        fitting = fitting or [at for at in names if any(map(_TIME_WORD.fullmatch, words[at]))]
        time = _only("time", table, fitting)
    if value is None:
        others = [at for at in names if names[at] and at not in (*taken, table.position(time))]
        value = _only("value", table, [at for at in others if holds_numbers(table.column(at))])
    return [table.column(table.position(name)) for name in (time, value, *ends)]


def _only(argument: str, table: Table, fitting: list[int]) -> str:
    names = table.names
    if len(fitting) != 1:
        choices = [names[at] for at in fitting] or filter(None, names)
        raise InputError(
            f"Name the column of {table.source} that holds the {argument}s, with {argument}=. "
            f"Choose from {listed(map(repr, choices), 20)}."
        )
    return names[fitting[0]]


def _from_wide(table: Table, dated: list[int]) -> list[Column]:
    if len(table.rows) > 1:
        raise InputError(
            f"{table.source} has a column for each time, and {len(table.rows)} rows fit "
            f"({listed((row.number for row in table.rows), 3)}). Pick one with where=."
        )
    row = table.rows[0]
    places = [f"row {row.number}, column {table.names[at]}" for at in dated]
    cells = [row.cells[at] if at < len(row.cells) else "" for at in dated]
    name = next((cell for cell in row.cells[: dated[0]] if cell != ""), "value")
    return [
        Column(table.source, "the header", [table.header[at] for at in dated], places),
        Column(table.source, as_text(name), cells, places),
    ]


def _rows_with_times(when: Column, values: Column) -> np.ndarray:
    untimed = np.array([is_gap(cell) for cell in when.cells])
    for at in np.flatnonzero(untimed):
        if not is_gap(values.cells[at]) or untimed.all():
            raise when.error(at, f"{when.name!r} is empty. Fill in the time, or delete the row.")
    return np.flatnonzero(~untimed)


def _refuse_repeats(when: Column, labels: Labels) -> None:
    for at in np.flatnonzero(labels.values[1:] == labels.values[:-1])[:1]:
        raise when.error(
            at + 1,
            f"the time {as_text(when.cells[at + 1])} is also in {when.places[at]}. If the file "
            "holds several places or groups, pick one with where=; else merge the two rows.",
        )


def _between(labels: Labels, since: Any, until: Any) -> np.ndarray:
    def limit(what: str, given: Any) -> Labels:
        if labels.kind == "number":
            return Labels("number", np.array([finite_number(what, given)]))
        return parse_label(what, given)

    kept = np.ones(len(labels.values), bool)
    if since is not None:
        kept &= labels.values >= limit("since", since).values
    if until is not None:
        kept &= labels.ends <= limit("until", until).ends
    return kept


def _without_percent(column: Column, per: float | None) -> Column:
    marked = [at for at, cell in enumerate(column.cells) if str(cell).endswith("%")]
    if marked and per != 100:
        raise column.error(marked[0], f"{column.cells[marked[0]]!r} is in per cent. Give per=100.")
    cells = [c.removesuffix("%").strip() if isinstance(c, str) else c for c in column.cells]
    return column._replace(cells=cells)


def _check_values(column: Column, values: np.ndarray, ends: list[np.ndarray], rising: bool) -> None:
    for at in np.flatnonzero(values < 0)[:1]:
        raise column.error(
            at,
            f"{column.name!r} is negative ({values[at]:g}). If it corrects earlier rows, take it "
            "off those; if it stands for a missing value, leave the cell empty.",
        )
    for at in np.flatnonzero(rising & (np.diff(values) < 0))[:1]:
        raise column.error(
            at + 1,
            f"the cumulative {column.name!r} falls from {values[at]:g} to {values[at + 1]:g}. "
            "Correct it, or give allow_falls=True to take the totals as they were reported.",
        )
    if ends:
        for at in np.flatnonzero((values < ends[0]) | (values > ends[1]))[:1]:
            raise column.error(
                at,
                f"{values[at]:g} lies outside its interval, {ends[0][at]:g} to {ends[1][at]:g}. "
                "Check the columns given as low and high.",
            )
