"""A table over time, such as deaths by year and age, as the times and levels of a schedule."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.checks import CALENDAR_YEARS
from .._base.clock import as_date, is_date
from .._base.errors import InputError
from .labels import is_labelled, tidied

TIME_NAMES = ("t", "time", "date", "day", "week", "month", "year")


def over_time(kind: str, table: Any) -> tuple[list[Any], list[Any]]:
    """The times in order, and the row at each. Time may run down, across, or in a column."""
    what = f"{kind}'s table"
    if not is_labelled(table):
        raise InputError(f"{kind} needs times and levels; or one table or mapping over time.")
    if hasattr(table, "dims"):
        table = table.to_series()
    rows = dict(table) if isinstance(table, Mapping) else _rows(what, table)
    times = [_as_time(what, label) for label in rows]
    if any(time is None for time in times) or len({type(time) for time in times}) != 1:
        raise InputError(
            f"{what} has no times that are all numbers or all dates. Label its rows with them, or "
            "name their column 'year', 'date' or 'time'."
        )
    order, levels = np.argsort(times, kind="stable"), list(rows.values())
    return [times[at] for at in order], [levels[at] for at in order]


def _rows(what: str, table: Any) -> dict[Any, Any]:
    table = tidied(what, table, [name for name in getattr(table, "columns", ()) if _is_time(name)])
    if table.ndim == 2 and table.shape[1] == 1 and not _likeness(what, table.columns):
        table = table.squeeze("columns")
    if table.ndim == 2 and _likeness(what, table.columns) > _likeness(what, table.index):
        table = table.T
    index = table.index
    if index.has_duplicates:
        raise InputError(f"{what} has two rows for {index[index.duplicated()][0]!r}. Keep one.")
    if index.nlevels == 1:
        return {label: table.iloc[at] for at, label in enumerate(index)}
    level = max(range(index.nlevels), key=lambda at: _likeness(what, index.get_level_values(at)))
    return {label: table.xs(label, level=level) for label in index.unique(level)}


def _likeness(what: str, index: Any) -> int:
    """To an index of times: 3 by name, 2 for years or dates, 1 for other numbers."""
    if index.nlevels > 1:
        return max(_likeness(what, index.get_level_values(at)) for at in range(index.nlevels))
    times = [_as_time(what, label) for label in index]
    if any(time is None for time in times):
        return 0
    are_years = all(is_date(t) or CALENDAR_YEARS[0] <= t <= CALENDAR_YEARS[1] for t in times)
    return 3 if _is_time(index.name) else 1 + are_years


def _is_time(name: Any) -> bool:
    return str(name).strip().casefold() in TIME_NAMES


def _as_time(what: str, label: Any) -> Any:
    try:
        return as_date(what, label) if is_date(label) else float(label)
    except (TypeError, ValueError):
        return None
