"""Checks of plain arguments, shared so that the same mistake reads the same everywhere."""

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from .errors import InputError, unknown_name

CALENDAR_YEARS = (1800, 2200)
"""Times in this range look like years."""


def finite_array(what: str, value: Any) -> np.ndarray:
    """`value` as a read-only float64 copy."""
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "biufO" or value is None:
            raise TypeError
        array = np.array(raw, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numeric, not {value!r:.80}.") from None
    if not np.isfinite(array).all():
        bad = array[~np.isfinite(array)].flat[0]
        raise InputError(f"{what} must be finite, but holds {'NaN' if np.isnan(bad) else bad}.")
    array.flags.writeable = False
    return array


def finite_number(what: str, value: Any) -> float:
    array = finite_array(what, value)
    if array.ndim:
        raise InputError(f"{what} must be one number, not an array of shape {array.shape}.")
    return float(array)


def positive_number(what: str, value: Any) -> float:
    number = finite_number(what, value)
    if number <= 0:
        raise InputError(f"{what} must be above 0, not {number:g}.")
    return number


def fraction(what: str, value: Any) -> float:
    """A number strictly between 0 and 1, such as the level of an interval."""
    number = finite_number(what, value)
    if not 0 < number < 1:
        raise InputError(f"{what} must lie between 0 and 1 (0.95 for 95%), not {number:g}.")
    return number


def whole_number(what: str, value: Any, at_least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < at_least:
        raise InputError(f"{what} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def one_of(what: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise unknown_name(what, value, choices)
    return value


def increasing_times(what: str, times: Any) -> np.ndarray:
    """A non-empty, strictly increasing 1-D array; one number stands for a list of one."""
    array = np.atleast_1d(finite_array(what, times))
    if array.ndim != 1 or not array.size:
        raise InputError(f"{what} must be a list of at least one time, not shape {array.shape}.")
    backwards = np.flatnonzero(np.diff(array) <= 0)
    if backwards.size:
        at = backwards[0]
        raise InputError(
            f"{what} must increase, but {array[at + 1]:g} follows {array[at]:g}. "
            "Sort them and drop repeats."
        )
    return array
