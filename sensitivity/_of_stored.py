"""Outputs that exist already: a run of `simulate`, or plain arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from syndemic import InputError
from syndemic._toolkit import Draws, Field, Settings, checks, dates_in, listed, side_by_side
from syndemic._toolkit.chance import has_replicates

from ._arrays import Names, cells_of, chosen, named_arrays, plain_attrs, precision_of
from ._cells import Block, Cells
from ._response import Query, Response, Values, finite_mean

_RUN_ATTRS = ("model", "time_unit", "parameters", "notes", "backend", "rtol", "atol")
_PILOT_DRAWS = 256


class StoredResponse(Response):
    def __init__(self, stored: Any, draws: Draws, query: Query) -> None:
        outputs, times, _, options = query
        self.draws, self.settings = draws, Settings.of(options)
        self.attrs = plain_attrs("given outputs")
        self.status = np.zeros(draws.size, np.int8)
        if isinstance(stored, xr.Dataset):
            note = ""
            if has_replicates(stored):
                stored, note = _means_over_replicates(stored, outputs)
            self.attrs |= {key: stored.attrs[key] for key in _RUN_ATTRS if key in stored.attrs}
            self.attrs["notes"] = f"{self.attrs['notes']}\n{note}".strip()
            self.status = np.asarray(stored.get("status", self.status))
            variables, self.cells = _read_run(stored, outputs, times)
            arrays = named_arrays(variables, None, draws.size)
        else:
            arrays = named_arrays(stored, outputs, draws.size)
            self.cells = cells_of(arrays, times)
        self.arrays = list(arrays.values())
        rows = np.random.default_rng(0).integers(draws.size, size=_PILOT_DRAWS)
        pilot = [np.asarray(array[rows], float) for array in self.arrays]
        error = finite_mean(side_by_side(map(self._solver_error, pilot)))
        self._calibrate(side_by_side(pilot), error, precision_of(self.arrays))

    def batch(self, start: int, stop: int) -> Values:
        matrix = side_by_side(array[start:stop] for array in self.arrays)
        values, status = Values.of(matrix.astype(float, copy=False))
        known = self.status[start:stop]
        return Values(values, np.where((status != 0) & (known != 0), known, status))

    def _solver_error(self, values: np.ndarray) -> np.ndarray:
        """What a run's tolerances allow. atol is in people, so it shrinks for a share."""
        size = np.abs(values)
        peak = np.max(size, where=np.isfinite(size), initial=0)
        return self.attrs.get("rtol", 0) * size + self.attrs.get("atol", 0) * min(peak, 1)


def _means_over_replicates(run: xr.Dataset, outputs: Names) -> tuple[xr.Dataset, str]:
    """With a note on how much of their variance is still chance."""
    names = [n for n, v in run.data_vars.items() if "replicate" in v.dims and n != "status"]
    names = [n for n in names if outputs is not None or not str(n).startswith("extinction_time_")]
    paths, count = xr.Dataset(chosen(run[names], outputs)), run.sizes["replicate"]
    means = paths.mean("replicate", skipna=False)
    note = "Each draw has one path, so chance is not told apart."
    if count > 1:
        within = paths.var("replicate", ddof=1).mean("draw") / count
        shares = (within / means.var("draw", ddof=1).where(lambda v: v > 0)).max().compute()
        each = (f"{min(s.item(), 1):.0%} for {name}" for name, s in shares.items() if s.notnull())
        note = (
            f"These are means of {count:,} paths. Of their variance, chance still makes up as much "
            f"as {listed(each)}, which weakens the correlations. More replicates lower it."
        )
    return means.assign(status=run["status"].max("replicate")).assign_attrs(run.attrs), note


def drawn_in(run: xr.Dataset | xr.DataArray) -> dict[str, np.ndarray]:
    """The parameters of each draw of a run, which are its coordinates."""
    drawn = {str(n): c.to_numpy() for n, c in run.coords.items() if c.dims == ("draw",)}
    drawn.pop("draw", None)
    # A parameter that shares its name with an output was given a prefix.
    outputs = run.variables if isinstance(run, xr.Dataset) else [run.name]
    renamed = {f"parameter_{name}": str(name) for name in outputs}
    return {renamed.get(name, name): column for name, column in drawn.items()}


def draws_carried_by(stored: Any) -> list[dict[str, np.ndarray]]:
    """The draws that came along with a run, with one of its variables, or with several such."""
    is_table = isinstance(stored, Mapping) and not isinstance(stored, xr.Dataset)
    members = stored.values() if is_table else [stored]
    runs = [member for member in members if isinstance(member, xr.Dataset | xr.DataArray)]
    return [drawn for drawn in map(drawn_in, runs) if drawn]


def _read_run(run: xr.Dataset, outputs: Names, times: Any) -> tuple[dict[str, xr.DataArray], Cells]:
    run = _at_times(run, times).transpose("draw", "time", ..., missing_dims="ignore")
    variables = chosen(run.drop_vars("status", errors="ignore"), outputs)
    times = run["time"].to_numpy() if "time" in run.dims else None
    return variables, Cells(map(_block_of, variables.values()), times)


def _block_of(variable: xr.DataArray) -> Block:
    own = tuple(str(dim) for dim in variable.dims if dim not in ("draw", "time"))
    labels = tuple(tuple(variable[dim].to_numpy().tolist()) for dim in own)
    return Block(Field(str(variable.name), own, labels).elements, "time" in variable.dims)


def _at_times(run: xr.Dataset, times: Any) -> xr.Dataset:
    if "draw" not in run.dims:
        raise InputError("This dataset has no draw axis. Give a run of simulate(..., draws=...).")
    if times is None:
        return run
    dates = dates_in("times", times)
    times = checks.increasing_times("times", times) if dates is None else np.atleast_1d(dates)
    if "time" not in run.dims:
        return run.assign_coords(time=times)
    try:
        if dates is not None or run["time"].dtype.kind == "M":
            return run.sel(time=times)
        return run.sel(time=times, method="nearest", tolerance=1e-9 * np.abs(times).max())
    except KeyError:
        raise InputError("Some of these times are not in the run. Pick among its own.") from None
