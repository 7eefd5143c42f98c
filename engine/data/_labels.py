"""What a column of times says: numbers, or dates, weeks, months, quarters or years."""

import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.checks import CALENDAR_YEARS
from .._base.errors import InputError
from ._numbers import parse_numbers
from ._table import Column, Table, as_text, folded

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
DAY = np.timedelta64(1, "D")

_PATTERNS = {
    "date": (
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
        *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y", "%d%b%Y", "%d-%b-%y"),
    ),
    "month": ("%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%m.%Y", "%b %Y", "%B %Y", "%b-%Y", "%Y %b"),
}
_TIME_OF_DAY = re.compile(r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?$")
_WEEK = re.compile(r"(\d{4})(?:[- ]?W|-)(\d\d?)|(\d{4})(\d\d)", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
# Also as the World Bank's DataBank and R write a year in a header.
_YEAR = re.compile(r"X?(\d{4})(?:\.0+| \[YR\d{4}\])?")

Parser = Callable[[str], datetime.date]


class Labels(NamedTuple):
    """`values` are floats for the kind "number", and else the first day of what each names."""

    kind: str
    values: np.ndarray

    @property
    def ends(self) -> np.ndarray:
        """The day after what each names."""
        if self.kind == "number":
            return self.values
        if self.kind in MONTHS_IN:
            return add_months(self.values, MONTHS_IN[self.kind])
        return self.values + (7 if self.kind == "week" else 1) * DAY


def add_months(days: np.ndarray, count: int) -> np.ndarray:
    moved = pd.DatetimeIndex(days) + pd.DateOffset(months=count)
    return moved.to_numpy().astype("datetime64[D]")


def parse_labels(
    column: Column, table: Table, time_format: str | None, decimal: str | None
) -> Labels:
    """Read every cell in the one format that fits them all."""
    texts = [_text(cell, time_format) for cell in column.cells]
    if time_format == "number":
        return Labels("number", parse_numbers(column, table, decimal))
    readings, furthest = {}, 0
    for kind, name, parser in _formats(time_format, folded(column.name)):
        days = _leading_days(parser, texts)
        furthest = max(furthest, len(days))
        if len(days) == len(texts):
            readings[name] = Labels(kind, np.array(days, "datetime64[D]"))
    if readings:
        return _only_reading(column, readings)
    if time_format is None and all(re.fullmatch(r"[-+\d.,eE ]+", t) for t in texts):
        try:
            return _plain_numbers(column, parse_numbers(column, table, decimal))
        except InputError:
            if not any(re.search(r"\d-\d|\..*\.", text) for text in texts):
                raise
    if time_format is None and not furthest:
        furthest = next((at for at, t in enumerate(texts) if not re.fullmatch(r"[\d.]+", t)), 0)
    raise column.error(
        furthest,
        f"{as_text(column.cells[furthest])!r} is not a valid time, is written unlike the others, "
        "or has a year of two digits. Correct it, or give time_format=, such as '%d/%m/%y'.",
    )


def parse_label(what: str, value: Any) -> Labels:
    """An argument that names a year, a month, an ISO week or an ISO date."""
    text = _text(value, None)
    for kind, _, parser in _formats(None, ""):
        if re.match(r"\d{4}", text) and (days := _leading_days(parser, [text])):
            return Labels(kind, np.array(days, "datetime64[D]"))
    raise InputError(
        f"{what} must be like 2020, '2020-03', '2020-W10' or '2020-03-01', not {value!r}."
    )


def looks_like_time(cell: Any) -> bool:
    """Whether a header cell labels a time, as in a wide table."""
    return bool(re.match(r"X?\d|[A-Za-z]{3,9}[ -]\d{4}$", as_text(cell)))


def _text(cell: Any, time_format: str | None) -> str:
    if isinstance(cell, pd.Period) and cell.freqstr.startswith("W"):
        if cell.freqstr == "W-SUN":
            return cell.start_time.strftime("%G-W%V")
    elif isinstance(cell, datetime.date):
        return cell.strftime(time_format if "%" in (time_format or "") else "%Y-%m-%d")  # type: ignore[arg-type]
    text = as_text(cell)
    if "%" in (time_format or ""):
        return text
    text = _TIME_OF_DAY.sub("", " ".join(text.split()))
    return re.sub(r"(?<=\d)(st|nd|rd|th)\b|,(?= )", "", text).replace("Sept ", "Sep ")


def _formats(time_format: str | None, name: str) -> list[tuple[str, str, Parser]]:
    """The kind, the `time_format` that picks it, and the parser of each format to try."""
    if time_format and "%" in time_format:
        has_day = re.search("%[dejuwx]", time_format)
        kind = "date" if has_day else "month" if re.search("%[mbB]", time_format) else None
        if kind is None:
            raise InputError(
                f"time_format={time_format!r} has no day or month. Try 'year' or 'week'."
            )
        return [(kind, time_format, _strptime(time_format))]
    formats = [(kind, p, _strptime(p)) for kind, patterns in _PATTERNS.items() for p in patterns]
    formats += [("week", "week", _week), ("quarter", "quarter", _quarter), ("year", "year", _year)]
    if time_format:
        if not (chosen := [entry for entry in formats if entry[0] == time_format]):
            raise InputError(
                "time_format must be 'number', 'date', 'week', 'month', 'quarter', 'year' or a "
                f"pattern such as '%d/%m/%Y', not {time_format!r}."
            )
        return chosen
    # 2020-05 is a month unless the column's name says otherwise, and day 1900 is not a year.
    unlikely = (
        {"month", "year"} if "week" in name else {"year"} if re.search("day|month", name) else set()
    )
    if "week" not in name:
        formats[-3] = ("week", "week", _marked_week)
    return [entry for entry in formats if entry[0] not in unlikely]


def _leading_days(parser: Parser, texts: list[str]) -> list[datetime.date]:
    days = []
    for text in texts:
        try:
            days.append(parser(text))
        except ValueError:
            break
    return days


def _only_reading(column: Column, readings: dict[str, Labels]) -> Labels:
    (name, first), *others = readings.items()
    for other_name, other in others:
        for at in np.flatnonzero(first.values != other.values)[:1]:
            raise column.error(
                at,
                f"{column.cells[at]!r} could be {first.values[at]} or {other.values[at]}. Give "
                f"time_format={name!r} for the first, or {other_name!r} for the second.",
            )
    return first


def _plain_numbers(column: Column, values: np.ndarray) -> Labels:
    if "date" in folded(column.name) and values.min() > 10_000:
        raise column.error(
            0,
            f"{column.cells[0]!r} looks like a date that a spreadsheet turned into a number. "
            "Format the column as dates and save it again, or give time_format='number'.",
        )
    return Labels("number", values)


def _strptime(pattern: str) -> Parser:
    def parse(text: str) -> datetime.date:
        if pattern == "%Y%m%d" and len(text) != 8:
            raise ValueError(text)
        day = datetime.datetime.strptime(text, pattern).date()
        is_future = "%y" in pattern and day.year > datetime.date.today().year + 10
        if not 1000 <= day.year <= CALENDAR_YEARS[1]:
            raise ValueError(text)
        return day.replace(year=day.year - 100) if is_future else day

    return parse


def _numbers_in(pattern: re.Pattern[str], text: str) -> list[int]:
    match = pattern.fullmatch(text)
    found = [int(group) for group in match.groups() if group] if match else [0]
    if not CALENDAR_YEARS[0] <= found[0] <= CALENDAR_YEARS[1]:
        raise ValueError(text)
    return found


def _week(text: str) -> datetime.date:
    year, week = _numbers_in(_WEEK, text)
    return datetime.date.fromisocalendar(year, week, 1)


def _marked_week(text: str) -> datetime.date:
    return _week(text if "W" in text.upper() else "")


def _quarter(text: str) -> datetime.date:
    year, quarter = _numbers_in(_QUARTER, text)
    return datetime.date(year, 3 * quarter - 2, 1)


def _year(text: str) -> datetime.date:
    return datetime.date(_numbers_in(_YEAR, text)[0], 1, 1)
