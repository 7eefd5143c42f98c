"""A stochastic run has an axis of replicates. While it is solved or summed, each is a draw."""

from typing import Any

import numpy as np
import xarray as xr

KEY = "random_key"
"""The last name of such draws."""

DETERMINISTIC = "deterministic_"
EXTINCTION_TIME = "extinction_time_"


def has_replicates(run: Any) -> bool:
    """A model's own axis may have that name too, but `status` never runs along that."""
    if not isinstance(run, xr.Dataset) or "replicate" not in run.dims:
        return False
    return "replicates" in run.attrs or ("status" in run and "replicate" in run["status"].dims)


def with_replicates(flat: xr.Dataset) -> xr.Dataset:
    """Without varied parameters there is no draw axis."""
    if "replicates" not in flat.attrs:
        return flat
    count, flat = int(flat.attrs["replicates"]), flat.drop_vars([KEY, "draw"], errors="ignore")
    drawn = {n: ("draw", c.data[::count]) for n, c in flat.coords.items() if c.dims == ("draw",)}
    axes = {"draw": flat.sizes["draw"] // count} if drawn else {}
    axes["replicate"] = count
    run = _reshaped(flat.drop_vars(drawn), ["draw"], axes)
    return run.assign_coords(drawn | {name: np.arange(size) for name, size in axes.items()})


def pooled(run: Any) -> Any:
    """With a draw for each replicate of each draw. Anything else stays as it is."""
    if not has_replicates(run):
        return run
    axes = [name for name in ("draw", "replicate") if name in run.dims]
    count, paths = run.sizes["replicate"], int(np.prod([run.sizes[name] for name in axes]))
    drawn = {
        name: ("draw", np.repeat(own.to_numpy(), count))
        for name, own in run.coords.items()
        if own.dims == ("draw",) and name != "draw"
    }
    flat = run.drop_vars([*axes, *drawn], errors="ignore").transpose(*axes, ...)
    return _reshaped(flat, axes, {"draw": paths}).assign_coords(drawn)


def without_extinction_times(run: xr.Dataset) -> xr.Dataset:
    """For a summary. Paths that go on have no such time, and `extinction` allows for that."""
    names = [name for name in run.data_vars if str(name).startswith(EXTINCTION_TIME)]
    return run.drop_vars(names if "seed" in run.attrs else [])


def _reshaped(run: xr.Dataset, old: list[str], new: dict[str, int]) -> xr.Dataset:
    def one(values: xr.DataArray) -> Any:
        if list(values.dims[: len(old)]) != old:
            return values.variable
        rest = slice(len(old), None)
        data = values.data.reshape((*new.values(), *values.shape[rest]))
        return (*new, *values.dims[rest]), data, values.attrs

    return xr.Dataset({n: one(v) for n, v in run.data_vars.items()}, run.coords, run.attrs)
