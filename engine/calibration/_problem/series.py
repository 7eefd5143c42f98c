"""Data, tied to the output of the model that they observe."""

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._base.checks import finite_array, finite_number, increasing_times, positive_number
from ..._base.clock import Clock, dates_in, elapsed, worded
from ..._base.distributions import Distribution
from ..._base.errors import InputError, warn
from ..._model.binding import Binding
from ...data import Observations
from .delays import as_delay
from .likelihoods import Binomial, Likelihood, LogNormal, Within
from .reporting import as_reporting, as_weekdays, levels_of
from .tables import is_table, split


class Series:
    """Observations of one output. They are compared with

        offset + reporting * weekday * per * output / population

    Args:
        output: A compartment, a declared output, `cumulative_<flow>`, `incidence_<flow>` or
            `endemic_<output>`; or a part or a sum of one, such as `"total_I[hiv=late]"`.
        times: Times or dates in order; one that is repeated has replicates. For incidence, the END
            of each period. None for an endemic output.
        values: A number for each time; NaN is a gap. For an output by age or another stratum, a
            table with a column for each label that was observed. The other arguments may then be
            by label too. For any other output, a table's columns are replicates.
        likelihood: `Poisson`, `NegativeBinomial`, `Binomial`, `Normal`, `LogNormal` or `Within`.
        period: For incidence, the length of each period, or one for all. By default a period
            runs from the time before it, and the first from the model's start, as in `simulate`.
        low, high: Published 95% intervals, from which a likelihood may take its noise; or the
            ranges of `Within`.
        reporting: The share that is reported: a number or a name to fit; a list of those, one for
            each time; or a schedule of them, which is read at the middle of a period.
        weekday: For daily data, a factor by day of the week, such as `{"Sun": "sunday"}`.
        delay: From the event to its report: a number, or a distribution such as `sy.Gamma`.
        offset: A number, or a name to fit, such as the cases counted before the start.
        per: For a rate, the people that it refers to: 100_000, or 100 for per cent.
        population: What a rate divides by: an output's name (taken at the middle of a period), a
            number of people, or 1 if `output` is a share already.
        name: Shown in summaries and figures; by default `output`.

    Examples:
        >>> weeks, cases, noise = [7, 14, 21], [3, 25, 98], sy.calibration.Poisson()
        >>> series = sy.calibration.Series("incidence_flu", weeks, cases, noise, reporting=0.3)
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
        reporting: Any = 1.0,
        weekday: Any = None,
        delay: Any = None,
        offset: Any = 0.0,
        per: float | None = None,
        population: Any = None,
        name: str | None = None,
    ) -> None:
        arguments = {key: value for key, value in locals().items() if key != "self"}
        if not isinstance(output, str):
            raise InputError(f"A series starts with the name of an output, not {output!r:.60}.")
        self.output = output
        self.name = name or output
        self.likelihood = _checked_likelihood(likelihood)
        self._table: dict[str, Any] | None = None
        self._reads: list[Any] = []
        if times is None or is_table(low if values is None else values):
            # What its columns are shows only beside the model.
            self._table = copy.deepcopy(arguments)
            return
        what = f"The times of {self.name!r}"
        self._dates = dates_in(what, times)
        if self._dates is not None:
            # Until the model's clock is known.
            times = elapsed(self._dates, np.min(self._dates), "day")
        self.times = _in_order(what, times)
        self.period = None if period is None else self._column("period", period)
        self.low = None if low is None else self._column("low", low)
        self.high = None if high is None else self._column("high", high)
        self._check_range()
        is_range = values is None and isinstance(likelihood, Within)
        self.values = self._column(
            "values", self._middles if is_range else values, one_for_all=False
        )
        self.reporting = as_reporting(self.name, reporting, len(self.times))
        self.weekday = as_weekdays(self.name, weekday)
        self.delay = None if delay is None else as_delay(self.name, delay)
        self.offset = _number_or_name(finite_number, "offset", offset)
        self.per = None if per is None else positive_number("per", per)
        self.population = _number_or_name(positive_number, "population", population)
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
        cls,
        output: str,
        data: Observations | Mapping[Any, Observations],
        likelihood: Likelihood,
        **others: Any,
    ) -> "Series":
        """A series from what `sy.data.read` returned, with its periods, intervals and `per`.

        Args:
            data: For an output by age or another stratum, one for each label that was observed.
            others: `reporting`, `weekday`, `delay`, `offset`, `population` or `name`.
        """
        reads = list(data.values()) if isinstance(data, Mapping) and data else [data]
        for read in reads:
            if not isinstance(read, Observations):
                raise InputError(f"data must come from sy.data.read, not be {type(read).__name__}.")

        def field(name: str) -> Any:
            if isinstance(data, Mapping):
                return {label: getattr(read, name) for label, read in data.items()}
            return getattr(data, name)

        known = {name: field(name) for name in ("low", "high", "per")}
        known |= {"period": field("periods"), **others}
        series = cls(output, field("times"), field("values"), likelihood, **known)
        series._reads = reads
        return series

    def __repr__(self) -> str:
        if self._table:
            return f"{self.name}: a table, {type(self.likelihood).__name__}"
        seen = self.times[~np.isnan(self.values)]
        family = type(self.likelihood).__name__
        return f"{self.name}: {len(seen)} values from {seen[0]:g} to {seen[-1]:g}, {family}"

    @property
    def _read(self) -> Observations | None:
        return self._reads[0] if self._reads else None

    @property
    def _roles(self) -> list[tuple[str, str]]:
        """The names that it has to be fitted, each with what it stands for."""
        uses = [(self._noise, "noise"), (self.offset, "offset")]
        uses += [(level, "reporting") for level in levels_of(self.reporting)]
        uses += [(factor, "weekday") for factor in self.weekday or ()]
        return [(name, role) for name, role in uses if isinstance(name, str)]

    @property
    def _names(self) -> set[str]:
        return {name for name, _ in self._roles}

    @property
    def _middles(self) -> Any:
        return None if self.low is None or self.high is None else (self.low + self.high) / 2

    def _split(self, binding: Binding) -> list["Series"]:
        """As series of one number at each time, on the model's clock."""
        parts = [Series(**each) for each in split(self._table, binding)] if self._table else [self]
        if self._table and self._reads:
            parts = [p._with(_reads=[read]) for p, read in zip(parts, self._reads, strict=True)]
        return [part._on(binding.clock) for part in parts]

    def _clock(self, of_model: Clock) -> Clock:
        """That of the model; or, if that has no dates, the one that the data were read on."""
        read = self._read
        if of_model.origin is None and read and read.origin:
            return Clock.of(read.origin, read.unit)
        return of_model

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
        # Times without an origin are calendar years, or else on the model's clock already.
        if not read.origin and (read.unit != "year" or self.times[0] < 1000):
            return self
        own = np.datetime64(read.origin) if read.origin else None
        moved = dataclasses.replace(read, origin=worded(clock.origin))
        return self._with(times=self.times - elapsed(clock.origin, own, read.unit), _reads=[moved])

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

    def _check_range(self) -> None:
        if (self.low is None) != (self.high is None):
            raise InputError(f"Give {self.name!r} both low and high, or neither.")
        if self.low is None and isinstance(self.likelihood, Within):
            raise InputError(f"Within needs the range of {self.name!r}. Give low= and high=.")

    def _check_scaling(self) -> None:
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
        if isinstance(self.likelihood, Within):
            faults.append((~(self._noise > 0), "has no range. Give a high that is above its low."))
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


def _in_order(what: str, given: Any) -> np.ndarray:
    """As `increasing_times`, but a time may be repeated."""
    times = np.atleast_1d(finite_array(what, given))
    increasing_times(
        what,
        times[np.append(True, np.diff(times) != 0)] if times.ndim == 1 and times.size else times,
    )
    return times


def _number_or_name(check: Any, what: str, given: Any) -> Any:
    return given if given is None or isinstance(given, str) else check(what, given)


def _checked_likelihood(given: Any) -> Likelihood:
    if isinstance(given, Distribution):
        raise InputError(
            f"sy.{type(given).__name__} is a prior, not a likelihood. A series takes "
            "calibration.Normal, LogNormal, Poisson, NegativeBinomial, Binomial or Within."
        )
    if not isinstance(given, Likelihood):
        raise InputError(
            "A series needs a likelihood such as calibration.Poisson() or "
            f"calibration.Normal(1.0), not {given!r:.60}."
        )
    return given
