"""Summaries of an ensemble over its draws."""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from .._base.checks import finite_array, fraction
from .._base.errors import InputError, warn
from .._numerics.blocks import side_by_side
from .._results.replicates import pooled, without_extinction_times
from . import sketch
from .alternatives import early_differences, unlike_chance, unlike_counting

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)

_ON_COUNTING = ("start_date", "count_from", "discount")
_LOADED_UP_TO = 2**29
"""Bytes of a lazy run that are loaded whole, for exact quantiles."""


def bands(run: xr.Dataset, *, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """Quantiles, means and standard deviations of each output over the draws or paths of a run.

    Failed draws are left out, with a warning; `attrs["left_out"]` counts them. A store too large
    to load is read block by block, and its quantiles then have an error, as in `summarize`.

    Args:
        run: From `simulate` with draws, or from `stochastic`.
        quantiles: The levels to give, between 0 and 1.

    Returns:
        Each output over (quantile, time, its own axes), and `<output>_mean` and `<output>_sd`
        over (time, its own axes).

    Examples:
        >>> run = sy.simulate(sy.models.sir(), range(61), draws={"beta": [0.4, 0.5, 0.6]})
        >>> round(sy.bands(run)["I"].sel(quantile=0.5, time=20).item())
        182
    """
    levels = checked_quantiles(quantiles)
    outputs = _outputs(run := pooled(run), "bands")
    found, left_out = _summary(outputs, levels, "The bands")
    counted = {"draws": run.sizes["draw"], "left_out": left_out, "quantile_error": found.error}
    return labelled_summary(outputs, levels, found).assign_attrs(run.attrs, kind="bands", **counted)


def averted(
    baseline: xr.Dataset, alternative: xr.Dataset, *, level: float = 0.95, relative: bool = False
) -> xr.Dataset:
    """`baseline` minus `alternative`, draw by draw: the cases or deaths that a change averts.

    Pairing the draws cancels the uncertainty that both runs share. Pairs in which either failed
    are left out, with a warning. It also warns if the runs differ before the alternative's new
    schedules begin.

    Args:
        baseline, alternative: Runs with the same draws and times.
        level: The share of draws inside the interval.
        relative: Give each difference as a share of the baseline.

    Returns:
        Each output that both runs hold, over (statistic, time, its own axes). The statistics are
        mean, median, low and high.

    Examples:
        >>> model = sy.models.sir()
        >>> usual = sy.simulate(model, [100], outputs="cumulative_flu")
        >>> less = sy.simulate(model, [100], outputs="cumulative_flu", parameters={"beta": 0.4})
        >>> round(sy.averted(usual, less)["cumulative_flu"].sel(statistic="mean").item())
        96
    """
    tail = (1 - fraction("level", level)) / 2
    before, after, notes = paired(baseline, alternative)
    warn(*notes)
    difference = before - after
    if relative:
        # Where the baseline is 0, as cumulative counts are at the start, no share exists.
        difference = difference / before.where(before != 0)
    levels = np.array([0.5, tail, 1 - tail])
    found, left_out = _summary(difference, levels, "The differences", failed=before + after)
    statistics = np.vstack([found.mean, found.quantiles])
    names = {"statistic": ["mean", "median", "low", "high"]}
    return _labelled(difference, statistics, names).assign_attrs(
        quantile_error=found.error,
        kind="averted",
        model=baseline.attrs.get("model", ""),
        time_unit=baseline.attrs.get("time_unit", ""),
        level=level,
        relative=int(relative),
        draws=before.sizes["draw"],
        left_out=left_out,
        notes="\n".join(notes),
        **{key: baseline.attrs[key] for key in _ON_COUNTING if key in baseline.attrs},
    )


def paired(
    baseline: xr.Dataset, alternative: xr.Dataset
) -> tuple[xr.Dataset, xr.Dataset, list[str]]:
    """The outputs that two runs share, ready to be subtracted; and any caveats on that."""
    before, after = (
        _outputs(run if "draw" in run.dims else run.expand_dims("draw"), "averted")
        for run in map(pooled, (baseline, alternative))
    )
    shared = [name for name in before.data_vars if name in after.data_vars]
    if not shared:
        raise InputError("The two runs have no output in common. Ask both for the same outputs.")
    before, after = before[shared], after[shared]
    _require_paired(before, after)
    before, after = before.reset_coords(drop=True), after.reset_coords(drop=True)
    notes = unlike_chance(before, after) or early_differences(before, after)
    return before, after, [*notes, *unlike_counting(before, after)]


def checked_quantiles(quantiles: Sequence[float]) -> np.ndarray:
    levels = np.unique(finite_array("quantiles", quantiles))
    if not levels.size or levels[0] < 0 or levels[-1] > 1:
        raise InputError("quantiles must lie between 0 and 1: write 0.975 for 97.5%.")
    return levels


def _outputs(run: xr.Dataset, caller: str) -> xr.Dataset:
    if not isinstance(run, xr.Dataset) or not run.sizes.get("draw"):
        raise InputError(f"{caller} needs the result of simulate(..., draws=...), with some draws.")
    drawn = [n for n, values in run.data_vars.items() if "draw" in values.dims and n != "status"]
    return without_extinction_times(run[drawn]).transpose("draw", ...)


def labelled_summary(like: xr.Dataset, levels: np.ndarray, found: sketch.Summary) -> xr.Dataset:
    """A summary of the cells of the outputs in `like`, as `bands` returns it."""
    summary = _labelled(like, found.quantiles, {"quantile": levels})
    for statistic in ("mean", "sd"):
        for name, values in _labelled(like, getattr(found, statistic), {}).data_vars.items():
            # An output of the user's may have this name already, and then keeps it.
            if f"{name}_{statistic}" not in like:
                summary[f"{name}_{statistic}"] = values
    return summary


def _labelled(like: xr.Dataset, cells: np.ndarray, leading: dict[str, Any]) -> xr.Dataset:
    """Split the last axis of `cells` into the outputs of `like`, without their draw axis."""
    variables, start = {}, 0
    for name, values in like.data_vars.items():
        stop = start + math.prod(values.shape[1:])
        shaped = cells[..., start:stop].reshape(cells.shape[:-1] + values.shape[1:])
        variables[name], start = ((*leading, *values.dims[1:]), shaped), stop
    coords = {name: c for name, c in like.coords.items() if "draw" not in c.dims}
    return xr.Dataset(variables, {**leading, **coords})


def _summary(
    outputs: xr.Dataset, levels: np.ndarray, what: str, failed: xr.Dataset | None = None
) -> tuple[sketch.Summary, int]:
    """The summary, and the number of draws with a NaN in `failed`, or else in `outputs`."""
    size = outputs.sizes["draw"]
    total_bytes = sum(values.nbytes for values in outputs.data_vars.values())
    streamed = bool(outputs.chunks) and total_bytes > _LOADED_UP_TO
    step = max(size * _LOADED_UP_TO // (16 * total_bytes), 1) if streamed else size
    blocks = [range(start, min(start + step, size)) for start in range(0, size, step)]
    judged = outputs if failed is None else failed
    left_out = sum(int(np.isnan(_cells(judged, rows)).any(axis=1).sum()) for rows in blocks)
    if left_out:
        warn(
            f"{what} leave out NaN values from {left_out:,} of {size:,} draws, and may be biased. "
            "See the run's 'status' for the causes."
        )
    if not streamed:
        return _exact(_cells(outputs, range(size)), levels), left_out
    edges = sketch.edges_from(_cells(outputs, np.concatenate(sketch.pilot_batches(size))))
    tallies = (sketch.tally(_cells(outputs, rows), edges) for rows in blocks)
    return sketch.summary(functools.reduce(sketch.Tally.merged, tallies), edges, levels), left_out


def _exact(cells: np.ndarray, levels: np.ndarray) -> sketch.Summary:
    # Skipping NaN is many times slower, so only do it where there is one.
    quantile = np.nanquantile if np.isnan(cells).any() else np.quantile
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        moments = np.nanmean(cells, axis=0), np.nanstd(cells, axis=0, ddof=1)
        return sketch.Summary(quantile(cells, levels, axis=0), *moments, error=0.0)


def _cells(outputs: xr.Dataset, rows: Any) -> np.ndarray:
    rows = slice(rows.start, rows.stop) if isinstance(rows, range) else rows
    return side_by_side(v.variable[rows].to_numpy() for v in outputs.data_vars.values())


def _require_paired(before: xr.Dataset, after: xr.Dataset) -> None:
    if dict(before.sizes) != dict(after.sizes):
        raise InputError(
            f"The runs cannot be paired: their sizes are {dict(before.sizes)} and "
            f"{dict(after.sizes)}. Run both with the same draws and times."
        )
    drawn = [{n for n, c in run.coords.items() if c.dims == ("draw",)} for run in (before, after)]
    differing = [
        str(name)
        for name in before.coords
        if name in after.coords and not np.array_equal(before[name], after[name])
    ]
    # An intervention may rescale one drawn parameter; the others then still show the pairing.
    same_draws = (drawn[0] & drawn[1]) - {"draw", *differing}
    unpaired = [name for name in differing if name in before.dims or not same_draws]
    if unpaired:
        raise InputError(
            f"The runs cannot be paired: they differ in {unpaired[0]!r}. Run both with the same "
            "draws and times, and change a drawn value by giving it a schedule in parameters=."
        )
