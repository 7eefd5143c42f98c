"""Whether an alternative differs from its baseline before the time at which it says it begins."""

import json
from typing import Any

import numpy as np
import xarray as xr

from .._base.clock import Clock
from .._base.errors import listed

ERASES = "The alternative sets"
"""Begins the note on a history that a number has replaced."""

_COMPARED_DRAWS = 256

_REMEDY = (
    "so some of the difference is not the intervention's. To keep the baseline until then, leave "
    "out the schedule's first level, as in sy.Steps([time], [level]) or sy.Ramp([start, end], "
    "[level])."
)


def early_differences(baseline: xr.Dataset, alternative: xr.Dataset) -> list[str]:
    """A note, or none. Both hold the same outputs over the same draws, with their runs' `attrs`."""
    old, new = (json.loads(run.attrs.get("schedules", "[]")) for run in (baseline, alternative))
    given, changes = (
        json.loads(run.attrs.get("parameters", "{}")) for run in (baseline, alternative)
    )
    added = [record for record in new if record not in old]
    changed = {name: value for name, value in changes.items() if given.get(name) != value}
    kept = {*given, *(record["parameter"] for record in new)}
    if erased := [
        repr(n) for n in changed if n not in kept and any(n == r["parameter"] for r in old)
    ]:
        return [
            f"{ERASES} {listed(erased)} to a number, which also replaces the model's history of "
            "it. So the runs differ from the start. To change it from a time on, give "
            "sy.Steps([time], [level])."
        ]
    # A plain value acts from the start, unless it only stands in a schedule.
    names = {record["parameter"] for record in added}
    named = "".join(record["schedule"] for record in added)
    is_from_start = any(name not in names and repr(name) not in named for name in changed)
    if not added or is_from_start or any(record["begins"] is None for record in added):
        return []
    begins = min(record["begins"] for record in added)
    if "time" in baseline.dims and (early := _times(baseline) < begins).any():
        return _by_outputs(baseline, alternative, np.flatnonzero(early), begins)
    set_in_baseline = {*given, *(record["parameter"] for record in old)}
    return [
        f"The alternative's schedule of {record['parameter']!r} begins at time "
        f"{record['begins']:g}, but its first level differs from the baseline's value, {_REMEDY}"
        for record in added
        if record["early"] and record["parameter"] not in set_in_baseline
    ][:1]


def unlike_counting(baseline: xr.Dataset, alternative: xr.Dataset) -> list[str]:
    """A note if the two runs count their shared outputs from other times, or at other discounts."""

    def counting(run: xr.Dataset) -> dict[str, Any]:
        rates = json.loads(run.attrs.get("discount", "{}"))
        counted = [
            str(n) for n in run.data_vars if "cumulative_" in str(n) or "incidence_" in str(n)
        ]
        return {name: (run.attrs.get("count_from"), rates.get(name)) for name in counted}

    old, new = counting(baseline), counting(alternative)
    if differing := [repr(name) for name in old if old[name] != new[name]]:
        return [
            f"The runs count {listed(differing, 4)} with a different count_from or discount, so "
            "the difference is not the alternative's effect. Give both the same."
        ]
    return []


def unlike_chance(baseline: xr.Dataset, alternative: xr.Dataset) -> list[str]:
    """A note if two stochastic runs do not share their random numbers."""
    for key in ("method", "seed", "step", "start"):
        old, new = (run.attrs.get(key) for run in (baseline, alternative))
        if old != new and "replicates" in baseline.attrs | alternative.attrs:
            return [
                f"One run has the {key} {old} and the other {new}, so they share no random "
                f"numbers, and the intervals are too wide. Give both the same {key}=."
            ]
    return []


def _times(run: xr.Dataset) -> np.ndarray:
    clock = Clock.of(run.attrs.get("start_date", 0.0), run.attrs.get("time_unit", ""))
    return np.asarray(clock.times("The run", run["time"].to_numpy()))


def _by_outputs(
    baseline: xr.Dataset, alternative: xr.Dataset, early: Any, begins: float
) -> list[str]:
    some = {"draw": slice(_COMPARED_DRAWS), "time": early}
    rtol = max(run.attrs.get("rtol", 1e-6) for run in (baseline, alternative))
    differing = []
    for name in (name for name, values in baseline.data_vars.items() if "time" in values.dims):
        whole = abs(baseline[name].isel(draw=some["draw"]))
        gap = abs(baseline[name].isel(some) - alternative[name].isel(some))
        # The runs take different steps, and an epidemic magnifies what that leaves.
        if (
            gap
            > 1e3 * rtol * baseline[name].isel(some).pipe(abs).max("time")
            + 10 * rtol * whole.max("time")
        ).any():
            differing.append(repr(name))
    if not differing:
        return []
    return [
        f"The alternative's schedules begin at time {begins:g}, but its {listed(differing, 4)} "
        f"differs from the baseline's before that, {_REMEDY}"
    ]
