"""Labels as times on a model's clock, and the period that each row reports on."""

from typing import Any, NamedTuple

import numpy as np

from .._base.checks import finite_number, one_of, positive_number
from .._base.clock import DAYS_IN, UNITS, elapsed
from .._base.errors import InputError
from ._column import Column
from ._labels import DAY, MONTHS_IN, Labels, add_months, parse_label
from ._names import as_text

_DAYS = {"hour": 1 / 24, **DAYS_IN} | {unit: 365.25 / 12 * n for unit, n in MONTHS_IN.items()}


class Timing(NamedTuple):
    """When each value holds, or its period ends; each period's length; and the clock."""

    times: np.ndarray
    periods: np.ndarray | None
    unit: str
    origin: str


def timing(
    column: Column,
    labels: Labels,
    kind: str,
    *,
    period: float | str | None,
    label: str | None,
    origin: Any,
    unit: str | None,
    weeks: str | None,
    counted_in: str,
) -> Timing:
    """Place increasing `labels` on the clock that `origin` and `unit` describe.

    `counted_in` is the unit of labels that are numbers, if their column's name gives it.
    """
    whole_periods = labels.are_periods
    if (period is not None or label is not None) and (kind != "incidence" or whole_periods):
        raise InputError(
            "period and label are only for incidence that is labelled by dates or numbers. "
            "Leave them out, or read the times with time_format='number'."
        )
    if kind == "incidence" and not whole_periods:
        if labels.kind == "number" and period != "uneven":
            labels, period = _unrounded(column, labels, period)
        begins, ends = _reporting_periods(column, labels, period, label)
    else:
        begins, ends = labels.values, labels.ends
    if labels.stops is not None and kind == "incidence":
        for at in np.flatnonzero(begins[1:] < ends[:-1])[:1]:
            raise column.error(at + 1, "its period overlaps the one before. Correct either.")
    if labels.kind == "number":
        zero = 0.0 if origin is None else finite_number("origin", origin)
        scale = _ratio(counted_in, unit) if counted_in and unit in _DAYS else 1.0
        begins, ends, clock = scale * (begins - zero), scale * (ends - zero), ""
    else:
        unit = one_of("unit", unit or ("year" if labels.kind == "year" else "day"), UNITS)
        first = _first_day(origin, unit, begins[0], weeks)
        begins, ends = (elapsed(days, first, unit) for days in (begins, ends))
        clock = "" if first is None else str(first - DAY)
    if kind == "incidence":
        return Timing(ends, ends - begins, unit or "", clock)
    midway = kind == "prevalence" and whole_periods
    return Timing((begins + ends) / 2 if midway else ends, None, unit or "", clock)


def _reporting_periods(
    column: Column, labels: Labels, period: float | str | None, label: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The beginning and the end of each row's period. A date counts as a whole day."""
    dated = labels.kind == "date"
    if period is None:
        period = _regular_period(column, labels)
    if label is None and dated and period not in (1, "day", "uneven"):
        raise column.error(
            0,
            f"{as_text(column.cells[0])!r} could be the first or the last day of its period. "
            "Give label='start' or label='end'.",
        )
    sign = 1 if one_of("label", label or "end", ("start", "end")) == "start" else -1
    known = labels.values if sign == 1 else labels.ends
    if period == "uneven":
        if len(known) < 2:
            raise InputError("period='uneven' needs two rows or more.")
        # The outermost row only marks where its neighbour's period stops: it has no length.
        other = np.append(known[1:], known[-1]) if sign == 1 else np.append(known[0], known[:-1])
    elif isinstance(period, str) and dated:
        one_of("period", period, (*DAYS_IN, *MONTHS_IN, "uneven"))
        months = MONTHS_IN.get(period)
        other = add_months(known, sign * months) if months else known + sign * DAYS_IN[period] * DAY
    else:
        length = positive_number("period", period)
        if dated and not length.is_integer():
            raise InputError(f"With dates, period counts whole days, not {length:g}.")
        other = known + sign * (int(length) * DAY if dated else length)
    begins, ends = (known, other) if sign == 1 else (other, known)
    slack = 0 * DAY if dated else 1e-6 * np.max(ends - begins)
    for at in np.flatnonzero(begins[1:] + slack < ends[:-1])[:1]:
        raise column.error(at + 1, "its period overlaps the one before. Give a shorter period=.")
    return begins, ends


def _regular_period(column: Column, labels: Labels) -> float | str:
    """The step between most rows, where every other step is a multiple of it: a gap."""
    values = labels.values
    if len(values) < 2:
        raise column.error(0, "one row does not show how long a period is. Give period=.")
    if labels.kind == "date":
        for days in (values, labels.ends):
            months = days.astype("datetime64[M]")
            if np.all(days == months):
                step = np.diff(months).astype(int).min()
                for name in (name for name, count in MONTHS_IN.items() if count == step):
                    return name
    steps = np.diff(values).astype(float)
    multiples = steps / steps.min()
    irregular = np.abs(multiples - np.round(multiples)) > 1e-6
    if irregular.any() or np.mean(multiples < 1.5) <= 0.5:
        raise column.error(
            int(np.argmax(irregular if irregular.any() else multiples > 1.5)) + 1,
            "the rows are unevenly spaced. If each counts everything since the row before, give "
            "period='uneven'; if rows are missing, give the length of a period, such as period=7.",
        )
    return float(steps.min())


def _ratio(given: str, wanted: str) -> float:
    return _DAYS[given] / _DAYS[wanted]


def _unrounded(column: Column, labels: Labels, period: Any) -> tuple[Labels, Any]:
    """Numbers that are evenly spaced but for their last digit, as they were before rounding."""
    values, texts = labels.values, [as_text(cell).replace(",", ".") for cell in column.cells]
    rounding = 10.0 ** -max(len(text.partition(".")[2]) for text in texts)
    steps = np.diff(values)
    if len(values) < 3 or isinstance(period, str) or rounding == 1 or 5 * rounding > steps.min():
        return labels, period
    usual = positive_number("period", np.median(steps) if period is None else period)
    counts = np.append(0, np.cumsum(np.round(steps / usual)))
    lengths = steps / np.maximum(np.diff(counts), 1)
    # Periods that fit as they stand are left alone.
    if lengths.min() > (1 - 1e-6) * (period or lengths.max()) or not np.diff(counts).all():
        return labels, period
    slope = np.ptp(values) / counts[-1]
    for step in [period] if period else [1 / max(round(1 / slope), 1), slope]:
        offsets = values - step * counts
        if np.ptp(offsets) <= 1.001 * rounding and (period or np.mean(np.diff(counts) == 1) > 0.5):
            is_exact = np.abs(offsets - values[0]).max() <= 0.501 * rounding
            first = values[0] if is_exact else (offsets.min() + offsets.max()) / 2
            return labels._replace(values=first + step * counts), step
    return labels, period


def _first_day(origin: Any, unit: str, earliest: np.datetime64, weeks: str | None) -> Any:
    """The day that begins at time 0; None for calendar years."""
    if origin is None:
        return None if unit == "year" else earliest
    named = parse_label("origin", origin, weeks)
    return named.ends[0] if named.kind == "date" else named.values[0]
