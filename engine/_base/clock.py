"""A model's clock, on which dates are times if it starts at a date."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np

from .checks import finite_number, increasing_times
from .errors import InputError

DAYS_IN = {"day": 1, "week": 7}
UNITS = (*DAYS_IN, "month", "year")

_DAY = np.timedelta64(1, "D")
_LIKE_A_DATE = re.compile(r"\d{1,4}[-/.]\d\d?([-/.]\d{1,4}([T ].*)?)?")


class Clock(NamedTuple):
    start: float
    unit: str = ""
    origin: np.datetime64 | None = None
    """The date at time 0."""

    @classmethod
    def of(cls, start: Any, unit: str) -> "Clock":
        if not is_date(start):
            return cls(finite_number("start", start), unit)
        if unit.removesuffix("s") not in ("", *UNITS):
            raise InputError(
                f"A model that starts at a date needs a time_unit among {', '.join(UNITS)}, "
                f"not {unit!r}."
            )
        return cls(0.0, unit or "day", as_date("start", start))

    def time(self, what: str, given: Any) -> float:
        """A number as it is, or a date's time."""
        return finite_number(what, self.times(what, given))

    def times(self, what: str, given: Any) -> Any:
        """`given`, with times in place of any dates."""
        if (dates := dates_in(what, given)) is None:
            return given
        if self.origin is None:
            raise InputError(
                f"{what} holds a date, but the model starts at the number {self.start:g}. Give "
                "numbers, or declare its start as a date: model.replace(start='2020-03-01')."
            )
        return elapsed(dates, self.origin, self.unit.removesuffix("s"))

    def output_times(self, given: Any) -> np.ndarray:
        """Increasing times, none before the start."""
        times = increasing_times("times", self.times("times", given))
        if times[0] < self.start:
            raise InputError(
                f"times begin at {self.worded(times[0])}, before the model's start at "
                f"{self.worded(self.start)}. Ask for later times, or move the start with "
                "model.replace(start=...)."
            )
        return times

    def date(self, time: float) -> np.datetime64:
        """To the nearest second."""
        assert self.origin is not None
        unit = self.unit.removesuffix("s")
        if unit in DAYS_IN:
            return self.origin + np.timedelta64(round(time * DAYS_IN[unit] * 86400), "s")
        whole, part = divmod(time + _calendar_count(self.origin, unit) - _at_1970(unit), 1)
        step: Any = unit[0].upper()
        begin, end = (np.datetime64(int(whole) + k, step).astype("datetime64[s]") for k in (0, 1))
        return begin + np.timedelta64(round(part * (end - begin).astype(int)), "s")

    def worded(self, time: float) -> str:
        return worded(time if self.origin is None else self.date(time))


def worded(time: Any) -> str:
    """A number or a date, for a message."""
    if isinstance(time, np.datetime64):
        return str(np.datetime_as_string(time, "auto"))
    return f"{time:g}"


def when(time: Any, unit: str) -> str:
    """`at year 50`, `at time 50` or `on 2020-03-01`."""
    return f"on {worded(time)}" if is_date(time) else f"at {unit or 'time'} {time:g}"


def is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_LIKE_A_DATE.fullmatch(value.strip())) and not re.fullmatch(
            r"\d+[./]\d+", value
        )
    return isinstance(value, datetime.date | np.datetime64)


def as_date(what: str, value: Any) -> np.datetime64:
    try:
        if isinstance(value, str):
            text = value.strip()
            value = datetime.datetime.fromisoformat(f"{text}-01" if len(text) == 7 else text)
        if isinstance(value, datetime.datetime):
            value = value.replace(tzinfo=None).isoformat()
        if not is_date(value) or np.isnat(date := np.datetime64(value).astype("datetime64[s]")):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{what} holds {value!r:.40}, which is not a date like '2020-03-01'."
        ) from None
    return date


def dates_in(what: str, given: Any) -> Any:
    """One date or an array of them; None if `given` holds none."""
    if is_date(given):
        return as_date(what, given)
    kind = getattr(getattr(given, "dtype", None), "kind", "O")
    if kind not in "OUM" or isinstance(given, str | range) or not hasattr(given, "__iter__"):
        return None
    entries = np.ravel(
        given.to_numpy() if hasattr(given, "dims") else np.array(list(given), object)
    )
    if not any(map(is_date, entries)):
        return None
    return np.array([as_date(what, entry) for entry in entries])


def as_labels(dates: Any) -> np.ndarray:
    """In nanoseconds, as xarray likes them, unless those would overflow, as they do in 1665."""
    dates = np.atleast_1d(dates)
    try:
        finer = dates.astype("datetime64[ns]")
    except OverflowError:  # Older versions of NumPy wrap round instead.
        return dates
    return finer if np.array_equal(finer.astype(dates.dtype), dates) else dates


def elapsed(dates: Any, first: np.datetime64 | None, unit: str) -> Any:
    """Months and years are those of the calendar. Without `first`, they count from the year 0."""
    if unit in DAYS_IN:
        return (dates - first) / _DAY / DAYS_IN[unit]
    return _calendar_count(dates, unit) - (0 if first is None else _calendar_count(first, unit))


def _calendar_count(dates: Any, unit: str) -> Any:
    """Years or months since the year 0, with the part of the current one that has passed."""
    step: Any = unit[0].upper()
    whole = dates.astype(f"datetime64[{step}]")
    begin, end = (each.astype("datetime64[D]") for each in (whole, whole + np.timedelta64(1, step)))
    return whole.astype(int) + _at_1970(unit) + (dates - begin) / (end - begin)


def _at_1970(unit: str) -> int:
    return 1970 * (1 if unit == "year" else 12)
