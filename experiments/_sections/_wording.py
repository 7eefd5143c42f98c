"""Sentences about an ensemble's outputs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from .._report.chapter import at_time

MOST_FINDINGS = 8


def final_values(summary: xr.Dataset, spread: str | None) -> Iterator[tuple[str, xr.DataArray]]:
    """For each output or element, a phrase such as `I at year 50` and its last values."""
    unit = summary.attrs.get("time_unit", "")
    for name, values in summary.drop_vars("status", errors="ignore").data_vars.items():
        if spread and spread not in values.dims:
            continue
        when = _when(str(name), values["time"].to_numpy(), unit) if "time" in values.dims else ""
        last = values.isel(time=-1, missing_dims="ignore")
        own = [dim for dim in last.dims if dim != spread]
        for index in np.ndindex(*(last.sizes[dim] for dim in own)):
            element = last.isel(dict(zip(own, index, strict=True)))
            labels = ",".join(str(element[dim].item()) for dim in own)
            yield f"{name}[{labels}]{when}" if own else f"{name}{when}", element


def _when(output: str, times: np.ndarray, unit: str) -> str:
    if output.removeprefix("total_").startswith("incidence_") and len(times) > 1:
        return f" from {unit or 'time'} {times[-2]:g} to {times[-1]:g}"
    return f" {at_time(times[-1], unit)}"
