"""Lining the series up with one solution of the model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.checks import CALENDAR_YEARS
from ..._base.errors import InputError, listed, warn
from ..._model.binding import Binding
from ..._model.model import Model
from ..._model.outputs import OVER_TIME, Output, resolve_outputs
from ..._solvers.dynamics import Dynamics
from .likelihoods import Binomial
from .observed import NOTHING, Observed
from .series import Series

_SAME_TIME = 1e-9
_OUTPUTS_FOR = {
    "incidence": (("incidence",), "incidence_<flow>"),
    "cumulative": (("cumulative", "value"), "cumulative_<flow>"),
    "prevalence": (("value",), "a compartment or a declared output"),
}


class Slots:
    """Positions in the vector that holds the fitted values, and then the constants."""

    def __init__(self, fitted: Sequence[str]) -> None:
        self.fitted = list(fitted)
        self.constants: list[float] = []

    def of(self, given: str | float | np.ndarray, size: int) -> np.ndarray:
        if isinstance(given, str):
            return np.full(size, self.fitted.index(given))
        first = len(self.fitted) + len(self.constants)
        self.constants.extend(np.broadcast_to(given, size))
        return np.arange(first, first + size)


class Alignment(NamedTuple):
    """`kept` says which of each series' times have an observation."""

    dynamics: Dynamics
    times: np.ndarray
    observed: Observed
    kept: list[np.ndarray]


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
    dynamics = Dynamics(binding.system, list(outputs.values()))
    spans = [_spans(model, s, outputs, shift) for s in series]
    needed = np.concatenate([times for span in spans for times in span[1:]])
    needed = np.sort(needed[np.isfinite(needed)])
    grid = needed[np.append(True, np.diff(needed) > _SAME_TIME)]

    def rows(times: np.ndarray) -> np.ndarray:
        return np.where(np.isfinite(times), np.searchsorted(grid, times, "right") - 1, NOTHING)

    pieces = []
    for s, (kept, begin, middle, end) in zip(series, spans, strict=True):
        size, columns = len(end), dynamics.recorded.offsets
        noise: Any = s._noise if isinstance(s._noise, str) else s._noise[kept]
        divided = isinstance(s.population, str)
        scale = (s.per or 1.0) / (s.population if isinstance(s.population, float) else 1.0)
        pieces.append(
            Observed(
                values=s.values[kept],
                scale=scale * (noise if isinstance(s.likelihood, Binomial) else np.ones(size)),
                end=rows(end),
                begin=rows(begin),
                middle=rows(middle),
                column=np.full(size, columns[s.output]),
                population=np.full(size, columns[str(s.population)] if divided else NOTHING),
                noise=slots.of(noise, size),
                reporting=slots.of(s.reporting, size),
                offset=slots.of(s.offset, size),
            )
        )
    observed = Observed(*map(np.concatenate, zip(*pieces, strict=True)))
    return Alignment(dynamics, grid, observed, [span[0] for span in spans])


def _scalar(output: Output) -> Output:
    if output.kind not in OVER_TIME:
        raise InputError(
            f"{output.name!r} cannot be fitted to data. A series observes a compartment, a "
            "declared output, cumulative_<flow> or incidence_<flow>."
        )
    if output.field.dims:
        raise InputError(
            f"{output.name!r} is an array. Make a series for each element "
            f"({listed(output.elements, 2)}), or one for 'total_{output.name}'."
        )
    return output


def _spans(
    model: Model, series: Series, outputs: dict[str, Output], shift: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Which times are observed; and for those the beginning, middle and end, NaN if not needed."""
    kind = outputs[series.output].kind
    _require_matching_kinds(series, outputs)
    end, kept = series.times, ~np.isnan(series.values)
    begin = np.full(len(end), np.nan)
    if series.period is not None:
        begin = end - series.period
    elif kind == "incidence":
        begin[1:] = end[:-1]
        kept[0] &= _first_period_counts(model, series, shift)
    _require_after_start(model, series, np.where(kept, np.fmin(begin, end), np.inf), shift)
    middle = np.full(len(end), np.nan)
    if isinstance(series.population, str):
        since = np.where(np.isnan(begin), model.start - shift[0], begin)
        middle = (since + end) / 2 if kind == "incidence" else end
    if not kept.any():
        raise InputError(f"{series.name!r} has no value after the model's start.")
    return kept, begin[kept], middle[kept], end[kept]


def _first_period_counts(model: Model, series: Series, shift: tuple[float, float]) -> bool:
    """Whether a first period that runs from the model's start has any length."""
    length = series.times[0] + shift[1] - model.start
    if abs(length) <= _SAME_TIME and series.values[0] > 0:
        raise InputError(
            f"{series._place(0)} is incidence at the model's start, where no time has passed. "
            "Times are the ENDS of periods: add a period to each, or start the model earlier."
        )
    steps = np.diff(series.times)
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
    if isinstance(series.population, str) and outputs[series.population].kind != "value":
        raise InputError("population must be a compartment, a declared output or a number.")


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
        )


def _require_one_clock(model: Model, series: Sequence[Series]) -> None:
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
