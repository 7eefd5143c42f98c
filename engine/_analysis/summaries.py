"""Summaries of an ensemble over its draws."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from .._base.checks import finite_array, fraction
from .._base.errors import InputError, warn

QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


def bands(run: xr.Dataset, quantiles: Sequence[float] = QUANTILES) -> xr.Dataset:
    """Quantiles of each output over the draws of a run.

    Failed draws are left out, with a warning; `attrs["left_out"]` counts them.

    Returns:
        Each output over (quantile, time, its own axes).
    """
    levels = checked_quantiles(quantiles)
    outputs = _outputs(run, "bands")
    left_out = _count_left_out(outputs, "The bands")
    summary = _quantiles(outputs, levels)
    return summary.assign_attrs(run.attrs, kind="bands", draws=run.sizes["draw"], left_out=left_out)


def averted(
    baseline: xr.Dataset, alternative: xr.Dataset, *, level: float = 0.95, relative: bool = False
) -> xr.Dataset:
    """`baseline` minus `alternative`, draw by draw: the cases or deaths that a change averts.

    Pairing the draws cancels the uncertainty that both runs share. Pairs in which either failed
    are left out, with a warning.

    Args:
        baseline, alternative: Runs with the same draws and times.
        level: The share of draws inside the interval.
        relative: Give each difference as a share of the baseline.

    Returns:
        Each output that both runs hold, over (statistic, time, its own axes). The statistics are
        mean, median, low and high.
    """
    tail = (1 - fraction("level", level)) / 2
    before, after = (
        _outputs(run if "draw" in run.dims else run.expand_dims("draw"), "averted")
        for run in (baseline, alternative)
    )
    shared = [name for name in before.data_vars if name in after.data_vars]
    if not shared:
        raise InputError("The two runs have no output in common. Ask both for the same outputs.")
    before, after = before[shared], after[shared]
    _require_paired(before, after)
    before, after = before.reset_coords(drop=True), after.reset_coords(drop=True)
    difference = before - after
    left_out = _count_left_out(difference, "The differences")
    if relative:
        difference = difference / before.where(before != 0)
    spread = _quantiles(difference, np.array([0.5, tail, 1 - tail]))
    spread = spread.rename(quantile="statistic").assign_coords(statistic=["median", "low", "high"])
    mean = difference.mean("draw").expand_dims(statistic=["mean"])
    return xr.concat([mean, spread], "statistic").assign_attrs(
        kind="averted",
        model=baseline.attrs.get("model", ""),
        time_unit=baseline.attrs.get("time_unit", ""),
        level=level,
        relative=int(relative),
        draws=before.sizes["draw"],
        left_out=left_out,
    )


def checked_quantiles(quantiles: Sequence[float]) -> np.ndarray:
    levels = np.unique(finite_array("quantiles", quantiles))
    if not levels.size or levels[0] < 0 or levels[-1] > 1:
        raise InputError("quantiles must lie between 0 and 1: write 0.975 for 97.5%.")
    return levels


def _outputs(run: xr.Dataset, caller: str) -> xr.Dataset:
    if not isinstance(run, xr.Dataset) or not run.sizes.get("draw"):
        raise InputError(f"{caller} needs the result of simulate(..., draws=...), with some draws.")
    return run.drop_vars("status", errors="ignore")


def _quantiles(outputs: xr.Dataset, levels: np.ndarray) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN slice")
        # Skipping NaN is many times slower, so only do it where there is one.
        return outputs.map(lambda v: v.quantile(levels, "draw", skipna=bool(v.isnull().any())))


def _count_left_out(outputs: xr.Dataset, what: str) -> int:
    missing = np.zeros(outputs.sizes["draw"], bool)
    for values in outputs.data_vars.values():
        missing |= values.isnull().any([dim for dim in values.dims if dim != "draw"]).to_numpy()
    if missing.any():
        warn(
            f"{what} leave out NaN values from {missing.sum():,} of {missing.size:,} draws, and "
            "may be biased. See the run's 'status' for the causes."
        )
    return int(missing.sum())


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
            "draws and times, and put the change in parameters= (a schedule can scale a drawn "
            "value)."
        )
