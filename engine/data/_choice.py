"""Which columns hold a series: those that were named, or the only ones that fit."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.checks import CALENDAR_YEARS
from .._base.errors import InputError, listed
from ._column import Column, objects
from ._grid import Row
from ._labels import looks_like_time
from ._names import as_list, as_text, folded, is_identifier, is_total, unit_of, words_in
from ._table import Table
from ._times import parts_of_a_date
from ._values import holds_values

_TIME_NAME = re.compile(r"t|time|(year |iso ?)?week|date|day|month|quarter|year")
_TIME_WORD = re.compile(r"date|week|month|year")
_BOUND = re.compile(r"(.*?)[ _.-]*\(?(?:(lo|low|lower)|hi|high|upper)(?: bound)?\)?", re.IGNORECASE)
_OF_A_PERSON = {"age", "age years", "sex", "gender"}


class Wanted(NamedTuple):
    """Names of columns, as the user gave them."""

    time: Sequence[str]
    value: Sequence[str]
    bounds: Sequence[str]
    groups: Sequence[str]
    """Those that are summed over."""
    filters: Sequence[str]
    counts_rows: bool

    @classmethod
    def of(
        cls, time: Any, value: Any, bounds: Any, groups: Any, where: Any, count: bool
    ) -> "Wanted":
        if bounds.count(None) == 1:
            raise InputError("Give both low and high, or neither.")
        filters = list(where) if isinstance(where, Mapping) else []
        bounds = bounds if all(bounds) else ()
        return cls(as_list(time), as_list(value), bounds, as_list(groups), filters, count)


class Chosen(NamedTuple):
    """Each column has a cell for every time and group."""

    time: list[Column]
    value: list[Column]
    bounds: list[Column]
    groups: list[Column]

    def rows(self, kept: np.ndarray) -> "Chosen":
        return Chosen(*([column.take(kept) for column in own] for own in self))


def chosen_from(table: Table, wanted: Wanted) -> Chosen:
    dated = [at for at, cell in enumerate(table.header) if looks_like_time(cell)]
    if not (wanted.time or wanted.value or wanted.bounds or wanted.counts_rows) and len(dated) > 1:
        return _from_wide(table, dated, wanted.groups)
    bounds, groups = ([*map(table.position, names)] for names in (wanted.bounds, wanted.groups))
    time = [*map(table.position, wanted.time)] or _time_columns(table, wanted)
    value = [*map(table.position, wanted.value)]
    if not value and not wanted.counts_rows:
        value = [
            _value_column(table, {*time, *bounds, *groups, *map(table.position, wanted.filters)})
        ]
    if len(set(value)) < len(value):
        raise InputError(f"value names a column of {table.source} twice. Name each once.")
    table = table.with_totals(_totals_with_own_times(table, time))
    columns = iter(table.columns([*time, *value, *bounds, *groups]))
    found = Chosen(*([next(columns) for _ in own] for own in (time, value, bounds, groups)))
    # A subtotal has "Total" for its time, or for a part of it.
    is_kept = ~np.any([column.each(is_total) for column in found.time], axis=0)
    return found if is_kept.all() else found.rows(is_kept)


def _time_columns(table: Table, wanted: Wanted) -> list[int]:
    names = dict(enumerate(table.names))
    fitting = [at for at, name in names.items() if _TIME_NAME.fullmatch(folded(name))]
    # Only then looser names, such as "Week ending", "date_of_onset" or "Jahr".
    fitting = fitting or [at for at in names if any(map(_TIME_WORD.fullmatch, words_in(names[at])))]
    fitting = fitting or [
        at for at, name in names.items() if unit_of(name) or {"time", "season"} & {*words_in(name)}
    ]
    fitting = fitting or [at for at in names if not names[at] and _holds_years(table.sample(at))]
    if parts_of_a_date([names[at] for at in fitting]):
        return fitting
    return [_only("time", table, fitting)]


def _holds_years(column: Column) -> bool:
    texts = [as_text(cell) for cell in column.cells]
    return all(t.isdecimal() and CALENDAR_YEARS[0] <= int(t) <= CALENDAR_YEARS[1] for t in texts)


def _value_column(table: Table, taken: set[int]) -> int:
    names = table.names
    others = [at for at, name in enumerate(names) if name and at not in taken]
    numeric = [at for at in others if holds_values(table.sample(at))]
    fitting = [
        at
        for at in numeric
        if not is_identifier(names[at]) and folded(names[at]) not in _OF_A_PERSON
    ]
    if not fitting and (numeric or any(map(is_identifier, names))):
        raise InputError(
            f"{table.source} looks like a line list, with a row for each case. Give count=True to "
            "count its rows; or name the column that holds the values, with value=."
        )
    return _only("value", table, fitting)


def _only(argument: str, table: Table, fitting: list[int]) -> int:
    if len(fitting) != 1:
        choices = [table.name(at) for at in fitting or range(len(table.header))]
        raise InputError(
            f"Name the column of {table.source} that holds the {argument}s, with {argument}=. "
            f"Choose from {listed(map(repr, choices), 20)}."
        )
    return fitting[0]


def _totals_with_own_times(table: Table, time: list[int]) -> list[Row]:
    """Such a row is no closing total, but data like any other."""
    known = (
        {tuple(as_text(row.at(at)) for at in time) for row in table.rows} if table.totals else set()
    )
    shapes = {re.sub(r"\d+", "0", repr(each)) for each in known}
    times = [tuple(as_text(row.at(at)) for at in time) for row in table.totals]
    pairs = zip(table.totals, times, strict=True)
    return [
        row for row, own in pairs if own not in known and re.sub(r"\d+", "0", repr(own)) in shapes
    ]


def _from_wide(table: Table, dated: list[int], groups: Sequence[str]) -> Chosen:
    """With the rows end to end."""
    rows = sorted(
        table.rows + (table.bulk.rows() if table.bulk else []), key=lambda row: row.number
    )
    if len(rows) > 1 and not groups:
        raise InputError(
            f"{table.source} has a column for each time, and {len(rows)} rows fit "
            f"({listed((row.number for row in rows), 3)}). Pick one with where=, or add them up "
            "with sum_over= and the column that tells them apart."
        )
    names = table.names
    matches = {at: match for at in dated if (match := _BOUND.fullmatch(names[at]))}
    bounds = {(folded(match[1]), bool(match[2])): at for at, match in matches.items()}
    times = [at for at in dated if at not in matches]
    if lone := [
        names[at]
        for (time, _), at in bounds.items()
        if time not in [folded(names[k]) for k in times]
    ]:
        raise InputError(f"{table.source} has {lone[0]!r}, but no column for the value itself.")
    numbers = np.repeat([row.number for row in rows], len(times))
    headings = objects([names[at] for at in times] * len(rows))

    def column(name: str, positions: Sequence[int | None]) -> Column:
        cells = objects("" if at is None else row.at(at) for row in rows for at in positions)
        return Column(table.source, name, cells, numbers, headings)

    shared = [
        as_text(rows[0].at(at)) for at in range(dated[0]) if len({row.at(at) for row in rows}) == 1
    ]
    name = next(filter(None, shared), "value")
    when = column("the header", times).holding([table.header[at] for at in times] * len(rows))
    ends = [[bounds.get((folded(names[at]), is_low)) for at in times] for is_low in (True, False)]
    return Chosen(
        [when],
        [column(name, times)],
        [column(name, positions) for positions in ends if bounds],
        [column(group, [table.position(group)] * len(times)) for group in groups],
    )
