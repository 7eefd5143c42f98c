"""From the chosen columns to one value at each time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import InputError, listed, warn
from ._choice import Chosen
from ._column import Column, first_of_each
from ._labels import Labels
from ._sums import by_group, counted, refuse_a_total_column, summed
from ._values import Cells, without_intervals


class Series(NamedTuple):
    """With one entry for each time, in order."""

    when: Column
    labels: Labels
    column: Column
    values: np.ndarray
    bounds: list[np.ndarray]
    remarks: list[str]

    def take(self, kept: np.ndarray) -> "Series":
        when, labels, column = self.when.take(kept), self.labels.take(kept), self.column.take(kept)
        remarks = self.remarks if kept.all() else [*self.remarks, f"gaps: {np.sum(~kept)}"]
        return Series(
            when, labels, column, self.values[kept], [b[kept] for b in self.bounds], remarks
        )

    def check(self, may_fall: bool, may_be_negative: bool) -> None:
        column, values = self.column, self.values
        for at in np.flatnonzero((values < 0) & (not may_be_negative))[:1]:
            raise column.error(
                at,
                f"{column.name!r} is negative ({values[at]:g}). If it corrects earlier rows, take "
                "it off those. Or give negatives='gap' to leave such values out, or 'keep'.",
            )
        for at in np.flatnonzero((np.diff(values) < 0) & (not may_fall))[:1]:
            raise column.error(
                at + 1,
                f"the cumulative {column.name!r} falls from {values[at]:g} to {values[at + 1]:g}. "
                "Correct it, or give allow_falls=True to take the totals as they were reported.",
            )
        low, high = self.bounds or (values, values)
        for at in np.flatnonzero((values < low) | (values > high))[:1]:
            raise column.error(
                at,
                f"{values[at]:g} lies outside its interval, {low[at]:g} to {high[at]:g}. "
                "Check the columns given as low and high.",
            )


def of_counts(when: Column, labels: Labels, limits: list[Any], period: Any, weeks: Any) -> Series:
    every, counts, periods = counted(labels, limits, period, weeks)
    # A period without cases stands at the last row before it.
    rows = pd.Series(first_of_each(periods, len(counts))).where(counts > 0).ffill().bfill()
    column, remark = when.take(rows.to_numpy(int)), f"values are counts of {len(periods):,} rows"
    return Series(column, every, column._replace(name="rows"), 1.0 * counts, [], [remark])


def of_values(chosen: Chosen, labels: Labels, cells: Cells, missing_parts: str | None) -> Series:
    split = [without_intervals(column) for column in chosen.value]
    columns, bounds = [own[0] for own in split], chosen.bounds or split[0][1:]
    if len(columns) > 1 or chosen.groups:
        _require_addable(chosen, cells)
        bounds = []
    keys = labels.values if labels.kind == "number" else labels.values.view("i8")
    times, distinct = pd.factorize(keys, sort=True)
    firsts, name = first_of_each(times, len(distinct)), " + ".join(c.name for c in columns)
    values = np.column_stack([cells.numbers(column) for column in columns])
    refuse_a_total_column(columns, values)
    parts, groups, totals = by_group(chosen.time[0], times, chosen.groups, values)

    remarks = [f"values from {name!r}"]
    if chosen.groups:
        remarks.append(f"summed over {len(groups)} groups: {listed(map(repr, groups), 4)}")
    if totals:
        remarks.append(f"left out as totals: {listed(map(repr, totals))}")
    if bounds:
        remarks.append(f"intervals from {listed(dict.fromkeys(repr(b.name) for b in bounds))}")
    # What stands beside a gap does not matter.
    bounds = [b._replace(cells=np.where(np.isnan(values[:, 0]), "", b.cells)) for b in bounds]
    when = chosen.time[0].take(firsts)
    return Series(
        when,
        labels.take(firsts),
        columns[0].take(firsts)._replace(name=name),
        summed(parts, when, missing_parts),
        [cells.numbers(bound)[firsts] for bound in bounds],
        remarks,
    )


def _require_addable(chosen: Chosen, cells: Cells) -> None:
    if chosen.bounds:
        raise InputError(
            "The interval of a sum is not the sum of intervals. Leave out low and high."
        )
    if cells.per is not None and chosen.groups:
        raise InputError("Rates of different groups do not add up. Sum counts, or pick one group.")
    if cells.per is not None:
        warn("Rates were added up. That is right only if they all refer to the same people.")
