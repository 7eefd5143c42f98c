"""The share of cases that is reported, which may change over time and by the day of the week."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import finite_number, positive_number
from ..._base.clock import Clock, is_date
from ..._base.errors import InputError, unknown_name
from ..._model.schedules import Interpolated, Schedule

Level = float | str
"""A number, or a name to fit."""

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


class Blend(NamedTuple):
    """At each time, the share is so far `along` from the `first` level to the `second`."""

    first: list[Level]
    second: list[Level]
    along: np.ndarray


def as_reporting(name: str, given: Any, count: int) -> Any:
    """One level, a list with one for each of `count` times, or a schedule of levels."""
    if isinstance(given, Schedule):
        is_fixed = all(isinstance(time, float) or is_date(time) for time in given.times)
        if given._starts_from_own_value or not is_fixed or any(map(callable, given.levels)):
            raise InputError(
                f"The reporting of {name!r} needs fixed times, and every level as a number or a "
                "name to fit, as in sy.Steps([30], ['early', 'late'])."
            )
        for level in given.levels:
            _share(level)
        return given
    if isinstance(given, str) or not np.ndim(np.array(given, object)):
        return _share(given)
    if len(given) != count:
        raise InputError(f"{name!r} has {count} times, but {len(given)} values of reporting.")
    return [_share(level) for level in given]


def levels_of(reporting: Any) -> list[Level]:
    given = reporting.levels if isinstance(reporting, Schedule) else reporting
    return [_share(level) for level in given] if isinstance(given, list | tuple) else [given]


def blend_of(reporting: Any, times: np.ndarray, clock: Clock) -> Blend:
    levels = np.array(levels_of(reporting), object)
    along, first = np.zeros(len(times)), np.arange(len(times)) % len(levels)
    second = first
    if isinstance(reporting, Schedule):
        knots = [clock.time("The reporting's schedule", time) for time in reporting.times]
        first = second = np.searchsorted(knots, times, "right")
        if isinstance(reporting, Interpolated):
            place = np.interp(times, knots, np.arange(len(knots)))
            first = np.minimum(place.astype(int), len(knots) - 2)
            second, along = first + 1, place - first
    return Blend(levels[first].tolist(), levels[second].tolist(), along)


def as_weekdays(name: str, given: Any) -> list[Level] | None:
    """A factor for each day from Monday."""
    if given is None:
        return None
    factors: list[Any] = [1.0] * 7
    if isinstance(given, Mapping):
        for day, factor in given.items():
            fitting = [d for d in _DAYS if len(str(day)) > 1 and d.startswith(str(day).lower())]
            if not fitting:
                raise unknown_name("weekday", day, _DAYS)
            factors[_DAYS.index(fitting[0])] = factor
    elif isinstance(given, str) or np.shape(np.array(given, object)) != (7,):
        raise InputError(
            f"The weekday of {name!r} must be like {{'Sat': 'weekend', 'Sun': 'weekend'}}, or a "
            "list of seven from Monday."
        )
    else:
        factors = list(given)
    return [f if isinstance(f, str) else positive_number("A weekday's factor", f) for f in factors]


def weekdays_of(dates: np.ndarray) -> np.ndarray:
    """0 for Monday. NumPy counts days from a Thursday."""
    return (dates.astype("datetime64[D]").astype(int) + 3) % 7


def _share(given: Any) -> Level:
    if isinstance(given, str):
        return given
    if finite_number("reporting", given) > 1:
        raise InputError(f"reporting is a share, at most 1: not {float(given):g}.")
    return positive_number("reporting", given)
