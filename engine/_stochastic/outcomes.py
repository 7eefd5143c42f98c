"""What people ask of many paths: whether and when an infection dies out, and how far it gets."""

from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from .._base.checks import fraction
from .._base.clock import Clock
from .._base.errors import InputError, warn
from .._base.status import Status
from .._ensemble.summaries import QUANTILES, checked_quantiles
from .._results.replicates import EXTINCTION_TIME, has_replicates, pooled

_KEPT_ATTRS = ("model", "time_unit", "start_date", "method", "seed", "start", "count_from")


def extinction(run: xr.Dataset, *, level: float = 0.95, quantiles: Any = QUANTILES) -> xr.Dataset:
    """The chance that nobody carries each pathogen, and when that came about.

    A pathogen that is imported can come back, so its chance may also fall.

    Args:
        run: From `stochastic`. Its draws are pooled; select one with `run.isel(draw=0)`.
        level: Of the interval, which shows what the limited number of paths leaves open.
        quantiles: The levels to give, between 0 and 1.

    Returns:
        `chance`, `chance_low` and `chance_high` over (pathogen, time). Over (pathogen, quantile),
        `extinction_time`, among the paths in which it is gone at the last time.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), range(0, 201, 5))
        >>> round(sy.extinction(run)["chance"].sel(time=20).item(), 1)
        0.4
    """
    levels, z = checked_quantiles(quantiles), special.ndtri(0.5 + fraction("level", level) / 2)
    paths, attrs = _solved(run, "extinct_", "extinction")
    pathogens = _pathogens(paths, "extinct_")
    flags = paths[[f"extinct_{name}" for name in pathogens]].to_dataarray("pathogen")
    chance, count = flags.mean("draw").compute(), paths.sizes["draw"]
    # Wilson's interval, which holds up near 0 and 1.
    middle = (chance + z**2 / (2 * count)) / (1 + z**2 / count)
    half = z * np.sqrt(chance * (1 - chance) / count + (z / (2 * count)) ** 2) / (1 + z**2 / count)
    ends = {
        "chance_low": (middle - half).clip(0, chance),
        "chance_high": (middle + half).clip(chance, 1),
    }
    found = xr.Dataset({"chance": chance, **ends}).assign_coords(pathogen=pathogens)
    times = np.full((len(pathogens), len(levels)), np.nan)
    for own, name in zip(times, pathogens, strict=True):
        gone = np.asarray(paths.get(EXTINCTION_TIME + name, np.zeros(0)))
        if np.isfinite(gone).any():
            own[:] = np.nanquantile(gone, levels)
    found["extinction_time"] = xr.DataArray(times, {"quantile": levels}, ("pathogen", "quantile"))
    return found.assign_attrs(attrs, kind="extinction", level=level)


def final_sizes(run: xr.Dataset) -> xr.Dataset:
    """The distribution of the number of infections with each pathogen, without those at the start.

    They count from any `start` or `count_from` of the run.

    Args:
        run: From `stochastic`. Its draws are pooled. Where the infection is still going at the last
            time, the size so far is counted, with a warning.

    Returns:
        Over (pathogen, size), at each size that occurred: the `share` of the paths, and the share
        with `at_least` so many. Over (pathogen): the `mean`, and the share that is `unfinished`.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), range(0, 201, 5))
        >>> sizes = sy.final_sizes(run)
        >>> round(sizes["share"].sel(size=slice(100, None)).sum().item(), 1)
        0.6
    """
    paths, attrs = _solved(run, "final_size_", "final_sizes")
    pathogens, notes = _pathogens(paths, "final_size_"), []
    found = np.array([paths[f"final_size_{name}"] for name in pathogens])
    sizes, places = np.unique(found.astype(int), return_inverse=True)
    shares = [
        np.bincount(own, minlength=len(sizes)) / len(own) for own in places.reshape(found.shape)
    ]
    unfinished = [_unfinished(paths, name) for name in pathogens]
    last = paths["time"].to_numpy()[-1:] if "time" in paths.coords else ()
    clock = Clock.of(run.attrs.get("start_date", 0.0), run.attrs["time_unit"])
    when = "".join(f", {clock.worded(t)}" for t in clock.times("The run", last))
    for name, share in zip(pathogens, unfinished, strict=True):
        if np.isnan(share):
            notes.append(
                f"Without extinct_{name}, it is not known whether every outbreak has ended."
            )
        elif share:
            notes.append(
                f"In {100 * share:.3g}% of the paths {name!r} is still going at the last "
                f"time{when}, so their sizes are not final. Run them for longer."
            )
    warn(*notes)
    variables = {
        "share": (("pathogen", "size"), shares),
        "at_least": (("pathogen", "size"), np.cumsum(np.fliplr(shares), axis=1)[:, ::-1]),
        "mean": ("pathogen", found.mean(axis=1)),
        "unfinished": ("pathogen", unfinished),
    }
    attrs |= {"kind": "final_sizes", "notes": "\n".join(filter(None, [attrs["notes"], *notes]))}
    return xr.Dataset(variables, {"pathogen": pathogens, "size": sizes}, attrs)


def _solved(run: Any, prefix: str, caller: str) -> tuple[xr.Dataset, dict[str, Any]]:
    if not has_replicates(run):
        raise InputError(f"{caller} needs the result of sy.stochastic, with its replicates.")
    if not _pathogens(run, prefix):
        raise InputError(
            f"The run has no output {prefix}<pathogen>. Ask for that in outputs=, or leave "
            "outputs out. The model must declare infected={...}."
        )
    paths = pooled(run)
    is_solved = np.isin(paths["status"], (0, Status.UNDEFINED_OUTPUT))
    if not is_solved.any():
        raise InputError("Every path failed. See the run's 'status' for the causes.")
    note = ""
    if left_out := int(np.sum(~is_solved)):
        note = f"{left_out:,} of {is_solved.size:,} paths failed. Leaving them out may bias this."
        warn(note)
    attrs = {key: run.attrs[key] for key in _KEPT_ATTRS if key in run.attrs}
    attrs |= {"paths": is_solved.size, "left_out": left_out, "notes": note}
    return paths.isel(draw=is_solved) if left_out else paths, attrs


def _pathogens(run: xr.Dataset, prefix: str) -> list[str]:
    pathogens = run.attrs.get("pathogens", "").splitlines()
    return [name for name in pathogens if prefix + name in run]


def _unfinished(paths: xr.Dataset, name: str) -> float:
    if EXTINCTION_TIME + name in paths:
        return float(paths[EXTINCTION_TIME + name].isnull().mean())
    return (
        float(1 - paths[f"extinct_{name}"][:, -1].mean()) if f"extinct_{name}" in paths else np.nan
    )
