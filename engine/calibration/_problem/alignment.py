"""Lining the series up with one solution of the model."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import CALENDAR_YEARS
from ..._base.clock import UNITS
from ..._base.errors import InputError, listed, warn
from ..._model.binding import Binding
from ..._model.model import Model
from ..._model.outputs import OVER_TIME, Output, layout_of, resolve_outputs
from ..._steady.endemic.outputs import require_steady
from .delays import delayed
from .likelihoods import Binomial, Within
from .observed import NOTHING, Observed
from .reporting import blend_of, weekdays_of
from .series import Series

_SAME_TIME = 1e-9
_OUTPUTS_FOR = {
    "incidence": (("incidence",), "incidence_<flow>"),
    "cumulative": (("cumulative", "value"), "cumulative_<flow>"),
    "prevalence": (("value", "endemic"), "a compartment or a declared output"),
}


class Slots:
    """Positions in the vector that holds the fitted values, and then the constants."""

    def __init__(self, fitted: Sequence[str]) -> None:
        self.fitted = list(fitted)
        self.constants: list[float] = []

    def of(self, given: Any, size: int) -> np.ndarray:
        """For a name or a number, or for one of either for each observation."""
        places = []
        for each in np.broadcast_to(np.array(given, object), size):
            if not isinstance(each, str):
                self.constants.append(each)
            is_fitted = isinstance(each, str)
            places.append(
                self.fitted.index(each) if is_fitted else len(self.fitted) + len(self.constants) - 1
            )
        return np.array(places, int)


class Alignment(NamedTuple):
    """`kept` says which of each series' times have an observation."""

    over_time: tuple[Output, ...]
    at_rest: tuple[Output, ...]
    """The endemic outputs, whose columns come last."""
    times: np.ndarray
    delays: np.ndarray
    observed: Observed
    kept: list[np.ndarray]


class _Span(NamedTuple):
    """Which times are observed; and for those the beginning, middle and end, NaN if not needed."""

    kept: np.ndarray
    begin: np.ndarray
    middle: np.ndarray
    end: np.ndarray


def align(
    model: Model,
    binding: Binding,
    series: Sequence[Series],
    slots: Slots,
    shift: tuple[float, float],
) -> Alignment:
    """`shift` is the least and the most that can be added to the data's times."""
    _require_one_clock(model, series)
    names = [n for s in series for n in (s.output, s.population) if isinstance(n, str)]
    outputs = {output.name: _scalar(output) for output in resolve_outputs(binding, names)}
    at_rest = tuple(output for output in outputs.values() if output.kind == "endemic")
    over_time = tuple(output for output in outputs.values() if output not in at_rest)
    if at_rest and not binding.system.starts_endemic:
        require_steady(binding.system, f"{at_rest[0].name!r}, without start_from='endemic',")
    spans = [_spans(model, s, outputs, shift) for s in series]
    rows = _Rows(model.start - shift[1])
    places = [rows.of(model, s, span) for s, span in zip(series, spans, strict=True)]
    columns, pieces = layout_of([*over_time, *at_rest]).offsets, []
    for s, span, (begin, middle, end) in zip(series, spans, places, strict=True):
        kept, size = span.kept, len(span.end)
        noise: Any = s._noise if isinstance(s._noise, str) else s._noise[kept]
        divided = isinstance(s.population, str)
        scale = (s.per or 1.0) / (s.population if isinstance(s.population, float) else 1.0)
        when = np.array(s.times)
        when[kept] = np.where(np.isnan(span.begin), span.end, (span.begin + span.end) / 2)
        first, second, blend = (
            np.array(x, object)[kept] for x in blend_of(s.reporting, when, s._clock(model._clock))
        )
        pieces.append(
            Observed(
                values=(s._middles if isinstance(s.likelihood, Within) else s.values)[kept],
                scale=scale * (noise if isinstance(s.likelihood, Binomial) else np.ones(size)),
                end=end(),
                begin=begin(),
                middle=middle(),
                column=np.full(size, columns[s.output]),
                population=np.full(size, columns[str(s.population)] if divided else NOTHING),
                noise=slots.of(noise, size),
                offset=slots.of(s.offset, size),
                weekday=slots.of(_weekday_factors(model, s, span), size),
                reporting=slots.of(first, size),
                next_reporting=slots.of(second, size),
                blend=blend.astype(float),
            )
        )
    observed = Observed(*map(np.concatenate, zip(*pieces, strict=True)))
    return Alignment(over_time, at_rest, rows.grid, rows.delays, observed, [s.kept for s in spans])


class _Rows:
    """Collects the times that the solution is needed at. Only then can it tell their rows."""

    def __init__(self, earliest: float) -> None:
        self._earliest = earliest
        self._needed: list[np.ndarray] = []
        self._delayed: list[tuple[np.ndarray, np.ndarray]] = []

    def of(self, model: Model, series: Series, span: _Span) -> list[Callable[[], np.ndarray]]:
        """For the beginning, the middle and the end, a function that will give the rows."""
        middle, delay = self._plain(span.middle), series.delay or 0.0
        if model.start_from == "endemic" and series.delay:
            _note_unreported_past(model, series, span)
        if isinstance(delay, float):
            begin, end = (self._plain(times - delay) for times in (span.begin, span.end))
            return [begin, middle, end]
        times = np.unique(np.concatenate([span.begin[np.isfinite(span.begin)], span.end]))
        times = times[np.append(True, np.diff(times) > _SAME_TIME)]
        first = sum(len(weights) for _, weights in self._delayed)
        self._delayed.append(delayed(delay, times, self._earliest))
        self._needed.append(self._delayed[-1][0])

        def rows(wanted: np.ndarray) -> np.ndarray:
            return _rows_in(times, wanted, len(self.grid) + first)

        return [lambda: rows(span.begin), middle, lambda: rows(span.end)]

    @functools.cached_property
    def grid(self) -> np.ndarray:
        needed = np.concatenate(self._needed)
        needed = np.sort(needed[np.isfinite(needed)])
        return needed[np.append(True, np.diff(needed) > _SAME_TIME)]

    @property
    def delays(self) -> np.ndarray:
        blocks = [np.zeros((len(weights), len(self.grid))) for _, weights in self._delayed]
        for block, (nodes, weights) in zip(blocks, self._delayed, strict=True):
            np.add.at(block.T, _rows_in(self.grid, nodes), weights.T)
        return np.vstack([np.zeros((0, len(self.grid))), *blocks])

    def _plain(self, times: np.ndarray) -> Callable[[], np.ndarray]:
        self._needed.append(times)
        return lambda: _rows_in(self.grid, times)


def _rows_in(grid: np.ndarray, times: np.ndarray, first: int = 0) -> np.ndarray:
    return np.where(np.isfinite(times), first + np.searchsorted(grid, times, "right") - 1, NOTHING)


def _note_unreported_past(model: Model, series: Series, span: _Span) -> None:
    delay: Any = series.delay
    reach = delay if isinstance(delay, float) else float(delay.quantile(0.99))
    if np.nanmin(span.begin, initial=np.inf) - reach < model.start:
        warn(
            f"The first reports of {series.name!r} would include cases from before the model's "
            f"start, which it does not count. Start it at least {reach:.3g} earlier."
        )


def _weekday_factors(model: Model, series: Series, span: _Span) -> Any:
    if series.weekday is None:
        return 1.0
    clock = series._clock(model._clock)
    if clock.origin is None:
        raise InputError(
            f"weekday needs the dates of {series.name!r}. Declare the model's start as a date, or "
            "read the series from a file with dates."
        )
    days = [np.array([clock.date(t) for t in times[np.isfinite(times)]]) for times in span[1::2]]
    if (
        len(days[0]) == len(days[1])
        and np.median((days[1] - days[0]) / np.timedelta64(1, "D")) > 1.5
    ):
        raise InputError(f"weekday is for daily data, and {series.name!r} has longer periods.")
    return np.array(series.weekday, object)[weekdays_of(days[1])]


def _scalar(output: Output) -> Output:
    if output.kind not in (*OVER_TIME, "endemic"):
        raise InputError(
            f"{output.name!r} cannot be fitted to data. A series observes a compartment, a "
            "declared output, cumulative_<flow>, incidence_<flow> or endemic_<output>."
        )
    if output.field.dims:
        raise InputError(
            f"{output.name!r} is an array. Give a table with a column for each of its labels, or "
            f"observe one element ({listed(output.elements, 2)}) or 'total_{output.name}'."
        )
    return output


def _spans(
    model: Model, series: Series, outputs: dict[str, Output], shift: tuple[float, float]
) -> _Span:
    kind = outputs[series.output].kind
    _require_matching_kinds(series, outputs)
    end, kept = series.times, ~np.isnan(series.values)
    begin = np.full(len(end), np.nan)
    if kind == "endemic":
        # Any row has it.
        end = np.full(len(end), model.start - shift[0])
        return _Span(kept, begin[kept], end[kept], end[kept])
    if series.period is not None:
        begin = end - series.period
    elif kind == "incidence":
        distinct, at = np.unique(end, return_inverse=True)
        begin = np.append(np.nan, distinct)[at]
        kept &= (at > 0) | _first_period_counts(model, series, shift)
    _require_after_start(model, series, np.where(kept, np.fmin(begin, end), np.inf), shift)
    middle = np.full(len(end), np.nan)
    if isinstance(series.population, str):
        since = np.where(np.isnan(begin), model.start - shift[0], begin)
        middle = (since + end) / 2 if kind == "incidence" else end
    if not kept.any():
        raise InputError(f"{series.name!r} has no value after the model's start.")
    return _Span(kept, begin[kept], middle[kept], end[kept])


def _first_period_counts(model: Model, series: Series, shift: tuple[float, float]) -> bool:
    """Whether a first period that runs from the model's start has any length."""
    length = series.times[0] + shift[1] - model.start
    if abs(length) <= _SAME_TIME and series.values[0] > 0:
        raise InputError(
            f"{series._place(0)} is incidence at the model's start, where no time has passed. "
            "Times are the ENDS of periods: add a period to each, or start the model earlier."
        )
    steps = np.diff(np.unique(series.times))
    is_odd = len(steps) and length > 1.5 * steps.max() and not _are_years(model, series, shift)
    if is_odd and not np.isnan(series.values[0]):
        warn(
            f"The first value of {series.name!r} is compared with all {length:g} time units since "
            "the model's start, longer than any other period. Give period= to say what it covers."
        )
    return abs(length) > _SAME_TIME


def _require_matching_kinds(series: Series, outputs: dict[str, Output]) -> None:
    kind = outputs[series.output].kind
    if series._read and kind not in _OUTPUTS_FOR[series._read.kind][0]:
        raise InputError(
            f"{series._read.name!r} was read as {series._read.kind}, which {series.output!r} is "
            f"not. Compare it with {_OUTPUTS_FOR[series._read.kind][1]}, or change its kind."
        )
    if series.period is not None and kind != "incidence":
        raise InputError(f"period is for incidence_<flow>, and {series.output!r} is not one.")
    allowed = ("endemic",) if kind == "endemic" else ("value", "endemic")
    if isinstance(series.population, str) and outputs[series.population].kind not in allowed:
        raise InputError(
            "population must be a compartment, a declared output or a number; for an endemic "
            "output, an endemic one."
        )


def _are_years(model: Model, series: Series, shift: tuple[float, float]) -> bool:
    """Whether the times look like calendar years, while the model's clock does not."""
    first, last = series.times[0] + shift[0], series.times[-1] + shift[0]
    look_like_years = CALENDAR_YEARS[0] <= first and last <= CALENDAR_YEARS[1] + 1
    return look_like_years and model.start < 1000 and model.time_unit in ("", "year")


def _require_after_start(
    model: Model, series: Series, earliest: np.ndarray, shift: tuple[float, float]
) -> None:
    at = int(np.argmin(earliest))
    if _are_years(model, series, shift):
        year = int(min(earliest[at], series.times[0]))
        raise InputError(
            f"{series._place(at)} looks like a calendar year, but the model starts at "
            f"{model.start:g}. Use model.replace(start={year}), or read the data with "
            f"origin={year}. (If these are days, give the model time_unit='day'.)"
        )
    if earliest[at] + shift[0] < model.start - _SAME_TIME:
        raise InputError(
            f"{series._place(at)} needs the model at time {earliest[at] + shift[0]:g}, before its "
            f"start at {model.start:g}. Start the model earlier with model.replace(start=...), "
            "choose an earlier origin, raise time_shift, or leave the early data out."
            + " A date means the end of that day, so start on the day before the first count."
            * (model.start_date is not None)
        )


def _require_one_clock(model: Model, series: Sequence[Series]) -> None:
    unit = model.time_unit.removesuffix("s")
    for read in (s._read for s in series if s._read and unit in UNITS):
        if read.counted_in not in ("", unit):
            raise InputError(
                f"The times of {read.name!r} count {read.counted_in}s, by their column's name, but "
                f"the model's unit is {unit!r}. Read it with unit={unit!r}; or to take the numbers "
                "as they are, with time_format='number'."
            )
    dated = [s._read for s in series if s._read and s._read.unit]
    for data in dated:
        if model.time_unit and data.unit != model.time_unit.removesuffix("s"):
            raise InputError(
                f"{data.name!r} was read in {data.unit}s, but the model's time unit is "
                f"{model.time_unit!r}. Read it with unit={model.time_unit!r}."
            )
        if (data.unit, data.origin) != (dated[0].unit, dated[0].origin):
            clocks = [f"{d.unit}s from {d.origin or 'the year 0'}" for d in (dated[0], data)]
            raise InputError(
                f"{dated[0].name!r} counts {clocks[0]}, and {data.name!r} counts {clocks[1]}. "
                "Read both with the same origin= and unit=."
            )
