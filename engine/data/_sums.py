"""From many rows or columns to one value at each time: sums, and counts of a line list."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._base.checks import one_of, positive_number
from .._base.errors import InputError, listed, warn
from ._column import Column, first_of_each
from ._labels import DAY, MONTHS_IN, Labels
from ._names import as_text, folded, is_aggregate


def by_group(
    when: Column, times: np.ndarray, groups: Sequence[Column], values: np.ndarray
) -> tuple[np.ndarray, list[str], list[str]]:
    """`values` (row, column) as (time, part), with NaN for what is absent. `times` count from 0.

    Also the names of the parts, and of the totals among them that were left out.
    """
    keys = np.zeros(len(times), np.int32)
    for group in groups:
        some, codes = group.distinct()
        own = pd.factorize(some.each(folded, object))[0]
        own = own.astype(np.int32)[codes]
        keys = pd.factorize(keys * (1 + np.int64(own.max())) + own)[0] if keys.any() else own
    firsts = first_of_each(keys, keys.max() + 1)
    shape = times.max() + 1, len(firsts)
    if shape[0] * shape[1] > max(100 * len(times), 10**6):
        raise InputError(
            f"Hardly any group of {when.source} has more than one time. Name in sum_over the "
            "column of the groups; or for a row for each case, give count=True."
        )
    cells = times * shape[1] + keys
    is_filled = np.zeros(shape[0] * shape[1], bool)
    is_filled[cells] = True
    if is_filled.sum() < len(cells):
        at = np.argmax(pd.Series(cells).duplicated())
        earlier = np.argmax(cells == cells[at])
        raise when.error(
            at,
            f"the time {as_text(when.cells[at])} is also in {when.place(earlier)}. If the file "
            "holds several places or groups, pick one with where=, or add them up with sum_over=. "
            "If it has a row for each case, give count=True.",
        )
    parts = np.full((*shape, values.shape[1]), np.nan)
    parts.reshape(-1, values.shape[1])[cells] = values
    names = np.array([", ".join(as_text(g.cells[at]) for g in groups) for at in firsts], object)
    is_total = np.zeros(len(firsts), bool)
    for group in groups:
        own = group.take(firsts).each(is_aggregate)
        is_total |= own & ~own.all()
    kept = parts[:, ~is_total] if is_total.any() else parts
    _refuse_a_whole_among_parts(when.source, kept.sum(axis=2), names[~is_total])
    return kept.reshape(len(parts), -1), list(names[~is_total]), list(names[is_total])


def summed(parts: np.ndarray, when: Column, missing: str | None) -> np.ndarray:
    """Along each row of (time, part)."""
    is_gap = np.isnan(parts)
    is_partial = is_gap.any(axis=1) & ~is_gap.all(axis=1)
    if missing is None and is_partial.any():
        warn(
            f"{when.source} lacks a part of the sum at {is_partial.sum()} of its times "
            f"({listed(map(as_text, when.cells[is_partial]), 3)}), which are then gaps. Give "
            "missing_parts='gap' if that is right, or 'zero' if such a part is 0."
        )
    is_known = ~is_gap.all(axis=1) if missing == "zero" else ~is_gap.any(axis=1)
    return np.where(is_known, parts.sum(axis=1, where=~is_gap), np.nan)


def refuse_a_total_column(columns: Sequence[Column], values: np.ndarray) -> None:
    _refuse_a_whole_among_parts(columns[0].source, values, [column.name for column in columns])


def _refuse_a_whole_among_parts(source: str, parts: np.ndarray, names: Any) -> None:
    if parts.shape[1] < 3:
        return
    sums = parts.sum(axis=1)
    is_whole = ~np.isnan(sums)
    is_used = np.any(parts != 0, axis=0, where=is_whole[:, None])
    # Small counts add up like that by chance.
    if is_used.sum() < 3 or np.sum(sums > 20) < 2:
        return
    for at in np.flatnonzero(np.isclose(2 * parts[np.nanargmax(sums)], np.nanmax(sums))):
        if not np.allclose(2 * parts[is_whole, at], sums[is_whole]):
            continue
        raise InputError(
            f"In {source}, {names[at]!r} is the sum of the other parts, which would then count "
            "twice. Read it alone, or leave it out."
        )


def counted(
    labels: Labels, limits: Sequence[Labels | None], period: Any, weeks: str | None
) -> tuple[Labels, np.ndarray, np.ndarray]:
    """Every period from the first to the last, its count of rows, and the period of each row."""
    if labels.kind == "number":
        length = positive_number("period", 1 if period is None else period)
        ends = [limit.values[0] for limit in limits if limit]
        steps = np.ceil(np.append(labels.values, ends) / length - 1e-9).astype(int)
        stops = length * np.arange(steps.min(), steps.max() + 1)
        at = (steps - steps.min())[: len(labels.values)]
        every = Labels("number", stops - length, stops, labels.written)
        return every, np.bincount(at, minlength=len(stops)), at
    kind = labels.kind if period is None else {7: "week", 1: "day"}.get(period, period)
    kind = one_of("period", {"date": "day"}.get(kind, kind), ("day", "week", *MONTHS_IN))
    first = limits[0].values[0] if limits[0] else labels.values.min()
    last = (limits[1].ends[0] if limits[1] else labels.ends.max()) - DAY
    is_sunday = weeks == "mmwr" or labels.written.startswith("MMWR")
    frequency = {"day": "D", "week": "W-SAT" if is_sunday else "W-SUN"}.get(kind, kind[0].upper())
    periods = pd.period_range(str(first), str(last), freq=frequency)
    begins = periods.start_time.to_numpy().astype("datetime64[D]")
    every = Labels({"day": "date"}.get(kind, kind), begins, None, labels.written)
    at = np.searchsorted(begins, labels.values, "right") - 1
    if np.any(labels.ends > every.ends[at]):
        raise InputError(f"Rows that are dated by {labels.kind} cannot be counted by {kind}.")
    if limits[0] and begins[0] < first:
        warn(f"since is {first}, after the beginning of that {kind}, so its count may be too low.")
    if every.ends[-1] > last + DAY:
        warn(
            f"The rows end on {last}, before the end of that {kind}, so its count may be too low. "
            "Give until= as the last day of the last complete one."
        )
    return every, np.bincount(at, minlength=len(begins)), at
