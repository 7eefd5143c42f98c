"""Data, tied to the output of the model that they observe."""

import copy
import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from ..._base.checks import finite_number, increasing_times, positive_number
from ..._base.clock import Clock, dates_in, elapsed, worded
from ..._base.distributions import Distribution
from ..._base.errors import InputError, warn
from ...data import Observations
from .likelihoods import Binomial, Likelihood, LogNormal


class Series:
    """Observations of one output. They are compared with

        offset + reporting * per * output / population

    Args:
        output: A compartment, a declared output, `cumulative_<flow>` or `incidence_<flow>`. Of
            an array, name one element (`"I[0-4]"`) or a sum (`"total_I[hiv=late]"`).
        times: Increasing times or dates. For incidence, the END of each period.
        values: A number for each time; NaN is a gap.
        likelihood: `Poisson`, `NegativeBinomial`, `Binomial`, `Normal` or `LogNormal`.
        period: For incidence, the length of each period, or one for all. By default a period
            runs from the time before it, and the first from the model's start, as in `simulate`.
        low, high: Published 95% intervals, from which a likelihood may take its noise.
        reporting: The share that is reported: a number, or a name to fit.
        offset: A number, or a name to fit, such as the cases counted before the start.
        per: For a rate, the people that it refers to: 100_000, or 100 for per cent.
        population: What a rate divides by: an output's name (taken at the middle of a period), a
            number of people, or 1 if `output` is a share already.
        name: Shown in summaries and figures; by default `output`.
    """

    def __init__(
        self,
        output: str,
        times: Any,
        values: Any,
        likelihood: Likelihood,
        *,
        period: Any = None,
        low: Any = None,
        high: Any = None,
        reporting: float | str = 1.0,
        offset: float | str = 0.0,
        per: float | None = None,
        population: float | str | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(output, str):
            raise InputError(f"A series starts with the name of an output, not {output!r:.60}.")
        self.output = output
        self.name = name or output
        self.likelihood = _checked_likelihood(likelihood)
        what = f"The times of {self.name!r}"
        self._dates = dates_in(what, times)
        if self._dates is not None:
            # Until the model's clock is known.
            times = elapsed(self._dates, np.min(self._dates), "day")
        self.times = increasing_times(what, times)
        self.values = self._column("values", values, one_for_all=False)
        self.period = None if period is None else self._column("period", period)
        self.low = None if low is None else self._column("low", low)
        self.high = None if high is None else self._column("high", high)
        self.reporting = _number_or_name(positive_number, "reporting", reporting)
        self.offset = _number_or_name(finite_number, "offset", offset)
        self.per = None if per is None else positive_number("per", per)
        self.population = _number_or_name(positive_number, "population", population)
        self._read: Observations | None = None
        noise = likelihood._noise(self.low, self.high)
        if noise is None:
            raise InputError(
                f"{likelihood} of {self.name!r} has no noise. Give it a number or a name to fit, "
                "or give the series low and high."
            )
        self._noise: Any = (
            noise if isinstance(noise, str) else self._column("noise", noise, infinite=True)
        )
        self._check_scaling()
        self._check_values()

    @classmethod
    def from_data(
        cls, output: str, data: Observations, likelihood: Likelihood, **others: Any
    ) -> "Series":
        """A series from what `sy.data.read` returned, with its periods, intervals and `per`.

        Args:
            others: `reporting`, `offset`, `population` or `name`, as for `Series`.
        """
        if not isinstance(data, Observations):
            raise InputError(f"data must come from sy.data.read, not be {type(data).__name__}.")
        known: dict[str, Any] = {
            "period": data.periods,
            "low": data.low,
            "high": data.high,
            "per": data.per,
        }
        series = cls(output, data.times, data.values, likelihood, **(known | others))
        series._read = data
        return series

    def __repr__(self) -> str:
        seen = self.times[~np.isnan(self.values)]
        family = type(self.likelihood).__name__
        return f"{self.name}: {len(seen)} values from {seen[0]:g} to {seen[-1]:g}, {family}"

    @property
    def _names(self) -> set[str]:
        """Those of its noise, reporting and offset that are fitted."""
        return {
            name for name in (self._noise, self.reporting, self.offset) if isinstance(name, str)
        }

    def _with(self, **changes: Any) -> "Series":
        series = copy.copy(self)
        vars(series).update(changes)
        return series

    def _on(self, clock: Clock) -> "Series":
        """With its dates, or the times that were read from dates, on a model's clock."""
        if self._dates is not None:
            times = clock.times(f"The times of {self.name!r}", self._dates)
            return self._with(times=np.atleast_1d(times))
        read = self._read
        if clock.origin is None or not read or read.unit != clock.unit.removesuffix("s"):
            return self
        own = np.datetime64(read.origin) if read.origin else None
        moved = dataclasses.replace(read, origin=worded(clock.origin))
        return self._with(times=self.times - elapsed(clock.origin, own, read.unit), _read=moved)

    def _place(self, at: int) -> str:
        """Where a value is, for a message."""
        row = f" ({self._read.source}, {self._read.places[at]})" if self._read else ""
        return f"{self.name!r} at time {self.times[at]:g}{row}"

    def _column(
        self, what: str, given: Any, one_for_all: bool = True, infinite: bool = False
    ) -> np.ndarray:
        try:
            array = np.array(np.where(pd.isna(np.asarray(given)), np.nan, given), float)
        except (TypeError, ValueError):
            raise InputError(f"The {what} of {self.name!r} must be numbers.") from None
        if not array.ndim and (one_for_all or len(self.times) == 1):
            array = np.full(self.times.shape, array)
        if array.shape != self.times.shape:
            raise InputError(
                f"{self.name!r} has {len(self.times)} times, but the shape of its {what} is "
                f"{array.shape}. Give one number for each time."
            )
        if np.isinf(array).any() and not infinite:
            raise InputError(f"The {what} of {self.name!r} must be finite; mark a gap with NaN.")
        array.flags.writeable = False
        return array

    def _check_scaling(self) -> None:
        if (self.low is None) != (self.high is None):
            raise InputError(f"Give {self.name!r} both low and high, or neither.")
        if not isinstance(self.reporting, str) and self.reporting > 1:
            raise InputError(f"reporting is a share, at most 1: not {self.reporting:g}.")
        if self.per is not None and self.population is None:
            raise InputError(
                f"{self.name!r} is a rate per {self.per:,g}. Say what to divide {self.output!r} "
                "by: population='N' (an output), a number of people, or 1 for a share."
            )
        is_rate = self.per is not None or self.population is not None
        is_share = isinstance(self.likelihood, Binomial) and self.per is None
        if self.likelihood.counts and is_rate and not is_share:
            raise InputError(
                f"{self.name!r} is a rate, and {type(self.likelihood).__name__} is for counts. "
                "Use Normal or LogNormal, or give the counts themselves."
            )

    def _check_values(self) -> None:
        values, family = self.values, type(self.likelihood).__name__
        seen = ~np.isnan(values)
        if not seen.any():
            raise InputError(f"{self.name!r} has only gaps. Leave the series out.")
        faults = []
        if self.period is not None:
            faults.append((~(self.period > 0), "has a period that is not above 0."))
        if self.likelihood.counts:
            faults.append((values < 0, "is a negative count. Correct it, or make it NaN."))
        if isinstance(self.likelihood, LogNormal):
            faults.append((values <= 0, "is not above 0, as LogNormal needs. Use Normal."))
        if isinstance(self.likelihood, Binomial):
            faults.append((values > self._noise, "has more positives than trials."))
        if not self.likelihood.counts and not isinstance(self._noise, str):
            usable = np.isfinite(self._noise) & (self._noise > 0)
            advice = f"Give {family} a number or a name to fit, or leave that time out."
            faults.append((~usable, f"has no interval that gives a noise above 0. {advice}"))
        for wrong, complaint in faults:
            for at in np.flatnonzero(wrong & seen)[:1]:
                raise InputError(f"{self._place(at)} {complaint}")
        if self.likelihood.counts and np.any(values[seen] % 1):
            warn(
                f"{self.name!r} holds numbers that are not whole, and {family} is for counts. "
                "If they are rates or estimates, use Normal or LogNormal."
            )


def _number_or_name(check: Any, what: str, given: Any) -> Any:
    return given if given is None or isinstance(given, str) else check(what, given)


def _checked_likelihood(given: Any) -> Likelihood:
    if isinstance(given, Distribution):
        raise InputError(
            f"sy.{type(given).__name__} is a prior, not a likelihood. A series takes "
            "calibration.Normal, LogNormal, Poisson, NegativeBinomial or Binomial."
        )
    if not isinstance(given, Likelihood):
        raise InputError(
            "A series needs a likelihood such as calibration.Poisson() or "
            f"calibration.Normal(1.0), not {given!r:.60}."
        )
    return given
