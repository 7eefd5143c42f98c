"""A paper's claims, and verdicts that follow from the numbers."""

import dataclasses
import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any, Literal

import numpy as np

from syndemic import SolveError

Values = Mapping[str, Any]
"""A number, or several, under each label."""

# How far a value may lie from its printed form, in units of the last digit.
_ROUNDINGS = {"rounded": (-0.5, 0.5), "cut": (0.0, 1.0), "rounded up": (-1.0, 0.0)}


class Verdict(enum.StrEnum):
    FAILS = "does not reproduce"
    READING = "under a reading"
    NOT_CHECKABLE = "not checkable"
    REPRODUCES = "reproduces"


@dataclass(frozen=True)
class Check:
    """One comparison of what a paper says with what was computed."""

    printed: str
    """The paper's numbers with their precision, or the condition that stands for its words."""
    computed: Values
    holds: Any
    digits: int = 5
    """Significant digits worth showing."""

    def __post_init__(self) -> None:
        # NaN fails every comparison, which would blame the paper for our own failure.
        if not np.isfinite(flat(self.computed)).all():
            raise SolveError(f"No verdict on {self.printed!r}: {dict(self.computed)} was computed.")
        object.__setattr__(self, "holds", bool(np.all(self.holds)))

    def beside(self, context: Values) -> "Check":
        """The same, showing further numbers that do not bear on it."""
        return dataclasses.replace(self, computed={**self.computed, **context})


@dataclass(frozen=True)
class Claim:
    id: str
    statement: str
    as_written: Check | None
    """None if the claim cannot be evaluated as it stands."""
    readings: Mapping[str, Check] = field(default_factory=dict)
    """The same claim under named departures from the paper's text."""
    remark: str = ""
    undecided: str = ""
    """Why the checks, whatever they show, do not decide it."""

    @property
    def checks(self) -> dict[str, Check]:
        return ({"as written": self.as_written} if self.as_written else {}) | dict(self.readings)

    @property
    def comment(self) -> str:
        return f"{self.undecided} {self.remark}".strip()

    @property
    def reading(self) -> str | None:
        """The first under which the claim holds."""
        return next((name for name, check in self.readings.items() if check.holds), None)

    @property
    def verdict(self) -> Verdict:
        if self.undecided or not self.checks:
            return Verdict.NOT_CHECKABLE
        if self.as_written and self.as_written.holds:
            return Verdict.REPRODUCES
        return Verdict.READING if self.reading else Verdict.FAILS


GUESSED_START = "It rests on an initial state that we had to guess."
NOTHING_FOUND = "Our search finds none, but a search cannot show that there is none."


def to_digits(
    printed: str, computed: Values, rounding: Literal["rounded", "cut", "rounded up"] = "rounded"
) -> Check:
    """Do the values give the printed numbers, such as "1.3, 0.96", to their last digits?"""
    numbers = [Decimal(text) for text in printed.split(",")]
    units = np.array([10.0 ** int(n.as_tuple().exponent) for n in numbers])
    excess = _gaps(numbers, computed) / units
    low, high = _ROUNDINGS[rounding]
    digits = max(len(n.as_tuple().digits) for n in numbers) + 2
    return Check(f"{printed} ({rounding})", computed, (low <= excess) & (excess <= high), digits)


def roughly(printed: str, computed: Values, *, within: float = 0.0, share: float = 0.0) -> Check:
    """Are the values near numbers given as approximate: `within` so much, or a `share` of them?"""
    numbers = np.array(printed.split(","), float)
    holds = np.abs(_gaps(numbers, computed)) <= within + share * np.abs(numbers)
    margin = f"{100 * share:g}%" if share else f"{within:g}"
    return Check(f"{printed} (to within {margin})", computed, holds, 6)


def formula(value: Any, computed: Values) -> Check:
    """Does a paper's formula, which evaluates to `value`, give the model's own values?"""
    value = np.ravel(value)
    holds = np.abs(_gaps(value, computed)) <= 1e-6 * np.maximum(np.abs(value), 1)
    return Check(f"{spelled(value, 7)} (the formula's value)", computed, holds, 7)


def at_rest(rates: Values) -> Check:
    """Are these rates of change zero, to six decimals?"""
    cleared = {label: np.where(np.abs(rate) < 1e-6, 0, rate) for label, rate in rates.items()}
    return Check("0, as at any equilibrium", cleared, flat(cleared) == 0)


def flat(values: Values) -> np.ndarray:
    return np.concatenate([np.ravel(np.asarray(value, float)) for value in values.values()])


def spelled(numbers: Any, digits: int) -> str:
    """Numbers in a list, with rounding noise shown as 0 and thousands in full."""
    return ", ".join(
        f"{n:.0f}" if abs(n) >= 10**digits else f"{n if abs(n) > 1e-9 else 0:.{digits}g}"
        for n in np.ravel(np.asarray(numbers, float))
    )


def _gaps(printed: Any, computed: Values) -> np.ndarray:
    return np.array([c - float(p) for c, p in zip(flat(computed), printed, strict=True)])
