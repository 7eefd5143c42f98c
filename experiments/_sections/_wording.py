"""Sentences about an ensemble's outputs."""

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from syndemic._toolkit import in_words, when, worded
from syndemic._toolkit.studies import Clock, is_in_per_cent

from .._report.chapter import number

MOST_FINDINGS = 8


class Final(NamedTuple):
    """The last values of an output, or of one element of it."""

    output: str
    phrase: str
    """Such as `active TB (I) at year 50`."""
    values: np.ndarray
    is_in_per_cent: bool
    is_element: bool

    def texts(self, *values: float, sign: str = "%") -> list[str]:
        return [number(value) + sign * self.is_in_per_cent for value in values]


def final_values(summary: xr.Dataset, **spread: Sequence[Any]) -> Iterator[Final]:
    """At the levels given of a summary's axis, as in `quantile=[0.5]`; or those of one run."""
    for name, values in summary.drop_vars("status", errors="ignore").data_vars.items():
        if not set(spread) <= set(values.dims):
            continue
        output, is_share = str(name), is_in_per_cent(str(name))
        span = (
            _span(output, values["time"].to_numpy(), summary.attrs) if "time" in values.dims else ""
        )
        last = values.isel(time=-1, missing_dims="ignore").sel(spread) * (100 if is_share else 1)
        own = [dim for dim in last.dims if dim not in spread]
        for index in np.ndindex(*(last.sizes[dim] for dim in own)):
            element = last.isel(dict(zip(own, index, strict=True)))
            labels = ",".join(str(element[dim].item()) for dim in own)
            yield Final(
                output, _subject(output, labels) + span, np.atleast_1d(element), is_share, bool(own)
            )


def leading(finals: Sequence[Final], most: int = MOST_FINDINGS) -> list[Final]:
    """For the findings, in which whole outputs come before the strata of any."""
    return sorted(finals, key=lambda final: final.is_element)[:most]


def described_total(run: xr.Dataset, output: str) -> str:
    """With its discount and its span, as `cost_effectiveness` reads it."""
    if "time" not in run[output].dims or "incidence_" in output:
        return in_words(output)
    return in_words(output) + _span(output, run["time"].to_numpy(), run.attrs)


def _subject(output: str, labels: str) -> str:
    if labels and output.endswith("]"):
        return f"{in_words(output)} for {labels}"
    return in_words(f"{output}[{labels}]" if labels else output)


def table_of(finals: Sequence[Final], columns: Sequence[str], unit: str = "%") -> pd.DataFrame:
    rows = [(f.phrase + f" ({unit})" * f.is_in_per_cent, *f.values) for f in finals]
    return pd.DataFrame(rows, columns=["output", *columns])


def date_in(attrs: Mapping[str, Any], time: float) -> np.datetime64:
    return Clock.of(attrs["start_date"], attrs["time_unit"]).date(time)


def _span(output: str, times: np.ndarray, attrs: Mapping[str, Any]) -> str:
    unit, kind = attrs.get("time_unit", ""), output.removeprefix("total_").partition("_")[0]
    are_dates = times.dtype.kind == "M"
    since = attrs.get("count_from") if kind == "cumulative" else None
    since = date_in(attrs, since) if are_dates and since is not None else since
    since = times[-2] if kind == "incidence" and len(times) > 1 else since
    rate = json.loads(attrs.get("discount", "{}")).get(output)
    discounted = f", discounted at {100 * rate:g}%," if rate else ""
    if since is None:
        return f"{discounted} {when(times[-1], unit)}"
    first = worded(since) if are_dates else f"{unit or 'time'} {since:g}"
    return f"{discounted} from {first} to {worded(times[-1])}"
