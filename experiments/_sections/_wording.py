"""Sentences about an ensemble's outputs."""

import functools
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from syndemic import Model
from syndemic._toolkit import when, worded
from syndemic._toolkit.studies import is_share

from .._report.chapter import number

MOST_FINDINGS = 8


def final_values(summary: xr.Dataset, spread: str | None) -> Iterator[tuple[str, xr.DataArray]]:
    """For each output or element, a phrase such as `I at year 50` and its last values."""
    for name, values in summary.drop_vars("status", errors="ignore").data_vars.items():
        if spread and spread not in values.dims:
            continue
        span = (
            _span(str(name), values["time"].to_numpy(), summary.attrs)
            if "time" in values.dims
            else ""
        )
        last = values.isel(time=-1, missing_dims="ignore")
        own = [dim for dim in last.dims if dim != spread]
        for index in np.ndindex(*(last.sizes[dim] for dim in own)):
            element = last.isel(dict(zip(own, index, strict=True)))
            labels = ",".join(str(element[dim].item()) for dim in own)
            yield f"{name}[{labels}]{span}" if own else f"{name}{span}", element


def amounts(model: Model, phrase: str, *values: float, sign: str = "%") -> list[str]:
    """The values of a phrase from `final_values`; those of a share, in per cent."""
    if _is_share(model, re.split(r"[\s\[,]", phrase)[0]):
        return [number(100 * value) + sign for value in values]
    return list(map(number, values))


_is_share = functools.lru_cache(32)(is_share)


def _span(output: str, times: np.ndarray, attrs: Mapping[str, Any]) -> str:
    unit, kind = attrs.get("time_unit", ""), output.removeprefix("total_").partition("_")[0]
    are_dates = times.dtype.kind == "M"
    since = attrs.get("count_from") if kind == "cumulative" and not are_dates else None
    since = times[-2] if kind == "incidence" and len(times) > 1 else since
    rate = json.loads(attrs.get("discount", "{}")).get(output)
    discounted = f", discounted at {100 * rate:g}%," if rate else ""
    if since is None:
        return f"{discounted} {when(times[-1], unit)}"
    first = worded(since) if are_dates else f"{unit or 'time'} {since:g}"
    return f"{discounted} from {first} to {worded(times[-1])}"
