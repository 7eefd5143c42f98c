"""What a column of times says: numbers, or dates, weeks, months, quarters, years or spans."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import InputError, warn
from ._column import Column
from ._formats import Format, formats_for
from ._names import as_text, folded, unit_of, units_in
from ._numbers import parse_numbers
from ._table import Table

MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
DAY = np.timedelta64(1, "D")

_TIME_OF_DAY = re.compile(r"[T ]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)? ?(Z|UTC|[-+]\d\d:?\d\d)?$")
_TWO_YEARS = re.compile(r"(?:FY ?)?(\d{4}) ?[-/\u2013] ?(\d\d|\d{4})", re.IGNORECASE)
_SPAN = re.compile(
    r"(.{4,}) (?:to|-|\u2013) (.{4,})|(.{4,})\u2013(.{4,})|(\d{4}-.+)/(\d{4}-.+)|(\d{4})-(\d{4})"
)


class Spelling(NamedTuple):
    """What the user has said of the times."""

    time_format: str | None = None
    decimal: str | None = None
    weeks: str | None = None
    year_begins: int | None = None
    is_joined: bool = False


class Labels(NamedTuple):
    """`values` are floats for the kind "number", and else the first day of what each names."""

    kind: str
    values: np.ndarray
    stops: np.ndarray | None = None
    """For spans, where each ends."""
    written: str = ""
    """How they were read, in words."""

    @property
    def ends(self) -> np.ndarray:
        """The day after what each names."""
        if self.stops is not None or self.kind == "number":
            return self.values if self.stops is None else self.stops
        if self.kind in MONTHS_IN:
            return add_months(self.values, MONTHS_IN[self.kind])
        return self.values + (7 if self.kind == "week" else 1) * DAY

    @property
    def are_periods(self) -> bool:
        return self.stops is not None or self.kind not in ("number", "date")

    def take(self, rows: Any) -> "Labels":
        stops = None if self.stops is None else self.stops[rows]
        return self._replace(values=self.values[rows], stops=stops)

    def through(self, last: "Labels", column: Column) -> "Labels":
        """Spans. Each takes in its last day, unless that is always the next one's first."""
        later, earlier = np.unique(self.values)[1:], np.unique(last.values)[:-1]
        abut = len(later) > 0 and np.isin(earlier, later).mean() > 0.5
        begins, stops = self.values, last.values if abut else last.ends
        if self.kind == "number" and len(later) and np.isin(earlier + 1, later).all() and not abut:
            begins = begins - 1
        for at in np.flatnonzero(stops <= begins)[:1]:
            raise column.error(at, "its period does not end after it begins. Correct it.")
        return Labels(self.kind, begins, stops, f"spans of {self.written}")


def add_months(days: np.ndarray, count: int) -> np.ndarray:
    moved = pd.DatetimeIndex(days) + pd.DateOffset(months=count)
    return moved.to_numpy().astype("datetime64[D]")


def parse_labels(column: Column, table: Table, spelling: Spelling) -> Labels:
    """Read every cell in the one format that fits them all."""
    some, codes = column.distinct()
    if spelling.time_format == "number":
        return _numbers(some, table, spelling).take(codes)
    texts = [_text(cell, spelling.time_format) for cell in some.cells]
    labels = _financial_years(some, texts, spelling) or _spans(some, texts, table, spelling)
    if labels is None and spelling.year_begins is not None:
        raise some.error(0, "year_begins is for years that are written like 2007-08 or 2007/2008.")
    return (labels or _single(some, texts, table, spelling)).take(codes)


def parse_label(what: str, value: Any, weeks: str | None = None) -> Labels:
    """An argument that names a year, a month, a week or an ISO date."""
    text = _text(value, None)
    for each in formats_for(None, "", weeks if "W" in text.upper() else None):
        if re.match(r"\d{4}", text) and (days := _leading_days(each, [text])):
            return Labels(each.kind, np.array(days, "datetime64[D]"))
    raise InputError(
        f"{what} must be like 2020, '2020-03', '2020-W10' or '2020-03-01', not {value!r}."
    )


def looks_like_time(cell: Any) -> bool:
    """Whether a header cell labels a time, as in a wide table."""
    return bool(re.match(r"X?\d|[A-Za-z]{3,9}[ -]\d{4}$", as_text(cell)))


def _single(column: Column, texts: list[str], table: Table, spelling: Spelling) -> Labels:
    time_format, units = spelling.time_format, units_in(column.name)
    unit = next((each for each in ("week", "month", "day") if each in units), "")
    if "week" in folded(column.name):
        unit = "week"
    if time_format is None and not unit and spelling.weeks is None:
        time_format = _six_digits(column, texts)
    readings, furthest = {}, 0
    for each in formats_for(time_format, unit, spelling.weeks):
        days = _leading_days(each, texts)
        furthest = max(furthest, len(days))
        if len(days) == len(texts):
            days = _in_their_century(column, days) if "%y" in each.name else days
            written = f"{each.kind}s like {texts[0]}" + f" ({each.name})" * ("%" in each.name)
            readings[each.name] = Labels(each.kind, np.array(days, "datetime64[D]"), None, written)
    if readings.keys() & {"iso", "mmwr"}:
        return _weeks(column, readings, spelling)
    if readings:
        return _only_reading(column, readings)
    if time_format is None and all(re.fullmatch(r"[-+\d.,eE ]+", t) for t in texts):
        is_coded = unit in ("week", "month") and all(
            re.fullmatch(r"(19|20)\d{4}", t) for t in texts
        )
        try:
            if not is_coded:
                return _plain_numbers(column, _numbers(column, table, spelling))
        except InputError:
            if not any(re.search(r"\d-\d|\..*\.", text) for text in texts):
                raise
    if time_format is None and not furthest:
        furthest = next((at for at, t in enumerate(texts) if not re.fullmatch(r"[\d.]+", t)), 0)
    remedy = "or is unlike the others. Correct it, or give time_format=, such as '%d/%m/%y'."
    if time_format and "%" in time_format:
        remedy = f"in time_format={time_format!r}. Correct either, or leave time_format out."
    elif spelling.weeks and "week" in (unit, time_format):
        remedy = f"with weeks={spelling.weeks!r}. Only some years have a week 53, by each system."
    raise column.error(
        furthest, f"{as_text(column.cells[furthest])!r} is not a valid time, {remedy}"
    )


def _six_digits(column: Column, texts: list[str]) -> str | None:
    """Whether numbers like 202310 are months or weeks, where the column's name does not say."""
    if unit_of(column.name) or not all(
        re.fullmatch(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])", t) for t in texts
    ):
        return None
    if max(int(text[4:]) for text in texts) > 12:
        return "week"
    if any(text[4:] == "12" and f"{int(text[:4]) + 1}01" in texts for text in texts):
        return "month"
    raise column.error(
        0, f"{texts[0]!r} could be a month or a week. Give time_format='month', 'week' or 'number'."
    )


def _weeks(column: Column, readings: dict[str, Labels], spelling: Spelling) -> Labels:
    name = folded(column.name)
    said = spelling.weeks or (
        "mmwr" if re.search("mmwr|cdc", name) else "iso" if "iso" in name else ""
    )
    is_marked = "-W" in as_text(column.cells[0]).upper() and not spelling.is_joined
    # Written that way, it is more likely a mistake than a week of another system.
    if (said or "iso") not in readings and (said or (is_marked and "epi" not in name)):
        at = next(at for at, cell in enumerate(column.cells) if as_text(cell).endswith("53"))
        raise column.error(
            at,
            f"{as_text(column.cells[at])!r} is not a valid time, as that year has no "
            f"{(said or 'iso').upper()} week 53. Correct it, or give "
            f"weeks={next(iter(readings))!r}.",
        )
    system = said or ("iso" if "iso" in readings else "mmwr")
    if not said and len(readings) > 1 and (spelling.is_joined or "epi" in name):
        warn(
            f"The weeks of {column.source} were taken for ISO weeks, from Monday. The CDC's begin "
            "on a Sunday, up to six days away. Say which with weeks='iso' or weeks='mmwr'."
        )
    return readings[system]._replace(written=f"{system.upper()} {readings[system].written}")


def _financial_years(column: Column, texts: list[str], spelling: Spelling) -> Labels | None:
    matches = [_TWO_YEARS.fullmatch(text) for text in texts]
    pairs = [(int(match[1]), match[2]) for match in matches if match]
    if len(pairs) < len(texts) or not all(str(year + 1).endswith(end) for year, end in pairs):
        return None
    years, units = np.array([year for year, _ in pairs]), units_in(column.name)
    if spelling.year_begins is None:
        is_month = len(set(years)) == 1 and "year" not in units and len(pairs[0][1]) == 2
        # 2000-2001 and 2002-2003 are spans of two years.
        are_spans = (
            len(set(years)) > 1 and np.diff(np.unique(years)).min() == 2 and len(pairs[0][1]) == 4
        )
        if (
            spelling.time_format not in (None, "year")
            or units & {"month", "week"}
            or is_month
            or are_spans
        ):
            return None
        raise column.error(
            0,
            f"{texts[0]!r} looks like a financial year or a season. Give the month in which it "
            "begins, as in year_begins=7; or give time_format='month'.",
        )
    months = (12 * (years - 1970) + spelling.year_begins - 1).astype("datetime64[M]")
    written = f"years that begin in month {spelling.year_begins}"
    return Labels("year", months.astype("datetime64[D]"), None, written)


def _spans(column: Column, texts: list[str], table: Table, spelling: Spelling) -> Labels | None:
    matches = [_SPAN.fullmatch(text) for text in texts]
    pairs = [[part for part in match.groups() if part] for match in matches if match]
    if len(pairs) < len(texts):
        return None
    # Together, so that either end can show which number is the month.
    both = column.take(np.repeat(np.arange(len(texts)), 2)).holding(np.ravel(pairs).tolist())
    labels = _single(both, [_text(t, spelling.time_format) for t in both.cells], table, spelling)
    return labels.take(slice(0, None, 2)).through(labels.take(slice(1, None, 2)), column)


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


def _leading_days(format_: Format, texts: list[str]) -> list[datetime.date]:
    days = []
    for text in texts:
        try:
            days.append(format_.parse(text))
        except ValueError:
            break
    return days


def _in_their_century(column: Column, days: list[datetime.date]) -> list[datetime.date]:
    """Observations do not lie in the future, unless a series runs on into it from today."""
    today = datetime.date.today()
    days = [day.replace(year=2000 + day.year % 100) for day in days]
    runs_on = any(today.year - 1 <= day.year and day <= today for day in days)
    latest = datetime.date(today.year + 10, 12, 31) if runs_on else today
    for day in [day for day in days if today < day <= latest][-1:]:
        warn(f"{column.source} has years of two digits, and was taken to run on to {day.year}.")
    return [day.replace(year=day.year - 100) if day > latest else day for day in days]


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


def _numbers(column: Column, table: Table, spelling: Spelling) -> Labels:
    return Labels("number", parse_numbers(column, table, spelling.decimal), None, "numbers")


def _plain_numbers(column: Column, labels: Labels) -> Labels:
    if "date" in folded(column.name) and labels.values.min() > 10_000:
        raise column.error(
            0,
            f"{column.cells[0]!r} looks like a date that a spreadsheet turned into a number. "
            "Format the column as dates and save it again, or give time_format='number'.",
        )
    return labels
