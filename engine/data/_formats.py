"""The ways to write a date, week, month, quarter or year. Each parser gives its first day."""

import datetime
import re
from collections.abc import Callable
from typing import NamedTuple

from epiweeks import Week

from .._base.checks import CALENDAR_YEARS
from .._base.errors import InputError

_PATTERNS = {
    "date": (
        *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", "%d.%m.%Y"),
        *("%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%m-%d-%Y"),
        *("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d-%b-%Y", "%d%b%Y", "%d-%b-%y"),
        *("%d/%m/%y", "%m/%d/%y", "%y/%m/%d", "%d.%m.%y", "%y.%m.%d", "%d %b %y"),
        *("%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    ),
    "month": ("%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%m.%Y", "%b %Y", "%B %Y", "%b-%Y", "%Y %b"),
}
_DIGITS = {"%Y%m%d": 8, "%Y%m": 6}
_WEEK = re.compile(r"(\d{4})(?:[- ]?E?W|-)(\d\d?)|(\d{4})(\d\d)", re.IGNORECASE)
_QUARTER = re.compile(r"(\d{4})[- ]?Q([1-4])", re.IGNORECASE)
# Also as the World Bank's DataBank and R write a year in a header.
_YEAR = re.compile(r"X?(\d{4})(?:\.0+| \[YR\d{4}\])?")
_SYSTEMS = {"iso": "iso", "mmwr": "cdc"}


class Format(NamedTuple):
    kind: str
    name: str
    """What picks it: a `time_format`, or for weeks their system."""
    parse: Callable[[str], datetime.date]


def formats_for(time_format: str | None, unit: str, weeks: str | None) -> list[Format]:
    """Those to try, on a column whose name speaks of `unit`."""
    if time_format and "%" in time_format:
        has_day = re.search("%[dejuwx]", time_format)
        kind = "date" if has_day else "month" if re.search("%[mbB]", time_format) else None
        if kind is None:
            raise InputError(
                f"time_format={time_format!r} has no day or month. Try 'year' or 'week'."
            )
        return [_by_pattern(kind, time_format)]
    formats = [_by_pattern(kind, p) for kind, patterns in _PATTERNS.items() for p in patterns]
    formats += [_by_pattern("month", "%Y%m")] if "month" in (time_format, unit) else []
    is_marked = "week" not in (time_format, unit) and weeks is None
    formats += [_of_weeks(system, is_marked) for system in ([weeks] if weeks else _SYSTEMS)]
    formats += [Format("quarter", "quarter", _quarter), Format("year", "year", _year)]
    if time_format:
        if not (chosen := [entry for entry in formats if entry.kind == time_format]):
            raise InputError(
                "time_format must be 'number', 'date', 'week', 'month', 'quarter', 'year' or a "
                f"pattern such as '%d/%m/%Y', not {time_format!r}."
            )
        return chosen
    # 2020-05 is a month unless the column's name says otherwise, and day 1900 is not a year.
    unlikely = {"week": {"month", "year"}, "day": {"year"}, "month": {"year"}}.get(unit, set())
    return [entry for entry in formats if entry.kind not in unlikely]


def _by_pattern(kind: str, pattern: str) -> Format:
    def parse(text: str) -> datetime.date:
        is_short = pattern.startswith("%y") and not re.match(r"\d\d\D", text)
        if is_short or len(text) != _DIGITS.get(pattern, len(text)):
            raise ValueError(text)
        day = datetime.datetime.strptime(text, pattern).date()
        if not (CALENDAR_YEARS[0] if pattern == "%Y%m" else 1000) <= day.year <= CALENDAR_YEARS[1]:
            raise ValueError(text)
        return day

    return Format(kind, pattern, parse)


def _of_weeks(system: str, is_marked: bool) -> Format:
    def parse(text: str) -> datetime.date:
        year, week = _numbers_in(_WEEK, "" if is_marked and "W" not in text.upper() else text)
        return Week(year, week, _SYSTEMS[system]).startdate()

    return Format("week", system, parse)


def _numbers_in(pattern: re.Pattern[str], text: str) -> list[int]:
    match = pattern.fullmatch(text)
    found = [int(group) for group in match.groups() if group] if match else [0]
    if not CALENDAR_YEARS[0] <= found[0] <= CALENDAR_YEARS[1]:
        raise ValueError(text)
    return found


def _quarter(text: str) -> datetime.date:
    year, quarter = _numbers_in(_QUARTER, text)
    return datetime.date(year, 3 * quarter - 2, 1)


def _year(text: str) -> datetime.date:
    return datetime.date(_numbers_in(_YEAR, text)[0], 1, 1)
