"""Reading one series. A reading is taken only if the whole table bears it out."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from .._base.checks import finite_number, one_of, positive_number, whole_number
from .._base.errors import InputError, listed, warn
from ._choice import Chosen, Wanted, chosen_from
from ._labels import Labels, Spelling, parse_label
from ._names import as_list, as_text, folded, is_total, unit_of
from ._observations import Observations
from ._periods import timing
from ._series import Series, of_counts, of_values
from ._table import Opening, Table
from ._times import labels_of
from ._values import Cells, are_gaps

KINDS = ("prevalence", "incidence", "cumulative")
_CHOICES = {
    "missing_parts": ("gap", "zero"),
    "negatives": ("gap", "keep"),
    "weeks": ("iso", "mmwr"),
}


def read(
    source: Any,
    *,
    kind: Literal["prevalence", "incidence", "cumulative"],
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    low: str | None = None,
    high: str | None = None,
    per: float | None = None,
    where: Mapping[str, Any] | None = None,
    sum_over: str | Sequence[str] | None = None,
    missing_parts: Literal["gap", "zero"] | None = None,
    count: bool = False,
    since: Any = None,
    until: Any = None,
    origin: Any = None,
    unit: Literal["day", "week", "month", "year"] | None = None,
    period: float | str | None = None,
    label: Literal["start", "end"] | None = None,
    allow_falls: bool = False,
    gaps: Sequence[Any] = (),
    negatives: Literal["gap", "keep"] | None = None,
    time_format: str | None = None,
    weeks: Literal["iso", "mmwr"] | None = None,
    year_begins: int | None = None,
    decimal: Literal[".", ","] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Observations:
    """Read one series from a text file or a workbook of up to 64 MB, or from a data frame.

    A year, quarter, month or week names a whole period: incidence covers it, prevalence holds
    at its middle, and a cumulative count at its end. A date stands for the end of that day.

    Args:
        source: The path of a file, or a data frame.
        kind: What the values are. "incidence" counts events in a period.
        time, value: The columns; either may be left out if only one fits. For a wide table, with
            a column for each time, leave out both and pick one row with `where`. Several times
            are joined, as in ["year", "week"] or ["from", "to"]. Several values are added up. A
            column without a name is "column C".
        low, high: The columns of a published 95% interval.
        per: For a rate, the people that it refers to: 100_000, or 100 for per cent.
        where: Keep the rows with this value, or one of these values, in each named column.
        sum_over: Add up the rows of each time, which this column or these tell apart.
        missing_parts: Whether a sum that lacks a part is a "gap", or takes that part as "zero".
        count: For a line list, count the rows in each `period`.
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
        gaps: The file's own marks for a gap, such as ["X", "<5", -999].
        negatives: Take a negative value, as corrections give, for a "gap", or "keep" it.
        time_format: "number", "date", "week", "month", "quarter", "year" or a `strptime` pattern.
        weeks: "iso", from Monday, or "mmwr", the CDC's from Sunday.
        year_begins: For years like 2007-08, the month in which they begin: 7 for July.
        decimal: The decimal mark, where the file leaves it ambiguous.
        sheet: The sheet of a workbook; by default the first visible one that holds the table.
        encoding: Needed only to match names in a code page other than Western European.

    Returns:
        `Observations`, with their `times` and `values`, for `calibration.Series.from_data`.

    Examples:
        >>> import pandas as pd
        >>> table = pd.DataFrame({"date": ["2024-03-01", "2024-03-02"], "cases": [4, 7]})
        >>> cases = sy.data.read(table, kind="incidence")
        >>> print(cases.times, cases.values)
        [1. 2.] [4. 7.]
    """
    one_of("kind", kind, KINDS)
    per = None if per is None else positive_number("per", per)
    _check_choices(year_begins, missing_parts=missing_parts, negatives=negatives, weeks=weeks)
    wanted = Wanted.of(time, value, (low, high), sum_over, where, count)
    if count and (wanted.value or wanted.bounds or wanted.groups or per or kind == "prevalence"):
        raise InputError(
            "count=True gives incidence or cumulative counts of all the chosen rows. Leave out "
            "value, low, high, sum_over and per."
        )

    table, chosen = _opened(Opening(source, where, decimal, sheet, encoding), wanted)
    cells = Cells(table, decimal, as_list(gaps), per, per is None and kind != "prevalence")
    chosen = _with_times(chosen, cells)
    labels = labels_of(chosen.time, table, Spelling(time_format, decimal, weeks, year_begins))
    weeks = "mmwr" if labels.written.startswith("MMWR") else weeks
    limits = [_limit(what, at, labels, weeks) for what, at in (("since", since), ("until", until))]
    chosen, labels = _between(chosen, labels, limits)

    if count:
        series = of_counts(chosen.time[0], labels, limits, period, weeks)
        series = series._replace(values=series.values.cumsum()) if kind == "cumulative" else series
        period = 1 if kind == "incidence" and not series.labels.are_periods else None
    else:
        series = of_values(chosen, labels, cells, missing_parts)
        if kind == "incidence" and labels.kind == "year":
            _doubt_whole_years(table, wanted)

    counted_in = "" if time_format else _unit_of_numbers(series, unit)
    clock: Any = {"origin": origin, "unit": unit, "weeks": weeks, "counted_in": counted_in}
    placed = timing(series.when, series.labels, kind, period=period, label=label, **clock)
    kept = series.values >= (0 if negatives == "gap" else -np.inf)
    kept &= placed.periods is None or placed.periods > 0
    if not kept.any():
        raise InputError(
            f"{table.source} has no value of {series.column.name!r} in the chosen rows. "
            "Check where, since and until."
        )
    series = series.take(kept)
    series.check(kind != "cumulative" or allow_falls, negatives is not None)
    return Observations(
        name=series.column.name,
        kind=kind,
        times=placed.times[kept],
        values=series.values,
        periods=None if placed.periods is None else placed.periods[kept],
        low=series.bounds[0] if series.bounds else None,
        high=series.bounds[1] if series.bounds else None,
        per=per,
        unit=placed.unit,
        origin=placed.origin,
        source=table.source,
        places=tuple(map(series.column.place, range(len(series.values)))),
        how=_how(chosen, labels, counted_in, where or {}, [*table.remarks, *series.remarks]),
        counted_in="" if unit else counted_in,
    )


def _check_choices(year_begins: int | None, **given: Any) -> None:
    for name in (name for name, choice in given.items() if choice is not None):
        one_of(name, given[name], _CHOICES[name])
    if year_begins is not None and whole_number("year_begins", year_begins) > 12:
        raise InputError(f"year_begins is a month, from 1 to 12, not {year_begins}.")


def _opened(opening: Opening, wanted: Wanted) -> tuple[Table, Chosen]:
    """A year beside its months, and a group, may be written only once. A lone time may not."""
    labels = [*wanted.groups, *(wanted.time if len(wanted.time) > 1 else ())]
    others = [name for name in (*wanted.value, *wanted.bounds, *wanted.time) if name not in labels]
    table = Table.of(opening.grid([*others, *labels]), others, labels, opening.where)
    chosen = chosen_from(table, wanted)
    if len(chosen.time) > len(wanted.time) and len(chosen.time) > 1:
        return _opened(opening, wanted._replace(time=[column.name for column in chosen.time]))
    return table, chosen


def _with_times(chosen: Chosen, cells: Cells) -> Chosen:
    """Without the rows that have no time: blank ones and subtotals."""
    when = chosen.time[0]
    untimed = np.any([are_gaps(cells.blanked(column)) for column in chosen.time], axis=0)
    if not untimed.any():
        return chosen
    totals = [row.number for row in cells.table.rows if any(map(is_total, row.cells))]
    empty = [are_gaps(cells.blanked(column)) for column in chosen.value]
    is_lost = untimed & ~np.isin(when.rows, totals) & ~(np.all(empty, axis=0) & bool(empty))
    if untimed.all() or (is_lost.any() and chosen.value):
        at = np.argmax(is_lost)
        name = next(column.name for column in chosen.time if are_gaps(cells.blanked(column))[at])
        raise when.error(at, f"{name!r} is empty. Fill in the time, or delete the row.")
    if is_lost.any():
        some = listed(map(when.place, np.flatnonzero(is_lost)[:3]))
        warn(
            f"{is_lost.sum():,} of the {len(is_lost):,} rows of {when.source} have no date or "
            f"time, and are not counted: {some}{' and others' if is_lost.sum() > 3 else ''}."
        )
    return chosen.rows(~untimed)


def _limit(what: str, given: Any, labels: Labels, weeks: str | None) -> Labels | None:
    if given is not None and labels.kind == "number":
        return Labels("number", np.array([finite_number(what, given)]))
    return None if given is None else parse_label(what, given, weeks)


def _between(chosen: Chosen, labels: Labels, limits: list[Any]) -> tuple[Chosen, Labels]:
    kept = np.ones(len(labels.values), bool)
    if limits[0]:
        kept &= labels.values >= limits[0].values
    if limits[1]:
        kept &= labels.ends <= limits[1].ends
    if not kept.any():
        raise InputError(f"{chosen.time[0].source} has no row between since and until. Widen them.")
    return (chosen, labels) if kept.all() else (chosen.rows(kept), labels.take(kept))


def _unit_of_numbers(series: Series, wanted: str | None) -> str:
    """What times that are plain numbers count, by their column's name."""
    unit, numbers = unit_of(series.when.name), series.labels.values
    if series.labels.kind != "number":
        return ""
    steps_by_seven = len(numbers) > 2 and not np.any(np.diff(numbers) % 7)
    if unit == "week" and wanted in (None, "day") and steps_by_seven:
        warn(f"The weeks of {series.when.source} go up by 7, so they were taken to be days.")
        return ""
    return unit


def _doubt_whole_years(table: Table, wanted: Wanted) -> None:
    summed_over = {table.position(name) for name in (*wanted.groups, *wanted.value)}
    for at, name in enumerate(table.names):
        is_part = folded(name) in ("quarter", "month", "week") and at not in summed_over
        if is_part and all(as_text(cell).isdecimal() for cell in table.sample(at).cells):
            warn(
                f"Each row of {table.source} was taken for a whole year, though it has a "
                f"{name!r}. If it covers only that, name both columns in time=."
            )


def _how(
    chosen: Chosen, labels: Labels, counted_in: str, where: Mapping[str, Any], remarks: list[str]
) -> str:
    times = f"Times from {listed(repr(column.name) for column in chosen.time)} as {labels.written}"
    times += f", which count {counted_in}s" if counted_in else ""
    rows = [f"rows where {name} is {listed(as_list(own))}" for name, own in where.items()]
    return "; ".join([times, *rows, *remarks]) + "."
