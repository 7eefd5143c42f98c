"""What [stochastic] says of how paths end, and of what an alternative averts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import syndemic as sy
from syndemic._toolkit import when, worded

from .._report.chapter import Chapter, number, tidy
from ._wording import MOST_FINDINGS, Final, date_in, final_values, table_of


def worded_time(result: xr.Dataset, time: float) -> str:
    if "start_date" not in result.attrs:
        return f"{result.attrs['time_unit'] or 'time'} {time:.6g}"
    # A date stands for the end of its day.
    within = date_in(result.attrs, time) + np.timedelta64(86399, "s")
    return worded(within.astype("datetime64[D]"))


def chance_findings(extinction: xr.Dataset, opening: str) -> list[str]:
    last, findings = extinction.isel(time=-1), []
    end = when(last["time"].to_numpy()[()], extinction.attrs["time_unit"])
    for name in extinction["pathogen"].to_numpy():
        own = last.sel(pathogen=name)
        chance, low, high = (_per_cent(own[f"chance{end}"]) for end in ("", "_low", "_high"))
        finding = (
            f"{opening} chance that nobody carries {name} {end} is {chance} (95% interval: {low} "
            f"to {high})."
        )
        if np.isfinite(median := own["extinction_time"].sel(quantile=0.5).item()):
            finding += (
                f" Half of those paths have lost it by {worded_time(last, round(median, 1))}."
            )
        findings.append(finding)
    return findings


def add_endings(chapter: Chapter, run: xr.Dataset) -> xr.Dataset:
    extinction = chapter.results["extinction"] = sy.extinction(run)
    chapter.findings += chance_findings(extinction, "The")
    chapter.tables["extinction"], last = tidy(extinction), extinction.isel(time=-1)
    # Where no path has ended, no size is final.
    ended = [f"final_size_{name}" for name in last["pathogen"][last["chance"] > 0].to_numpy()]
    others = [n for n in map(str, run.data_vars) if n.startswith("final_size_") and n not in ended]
    if any(name in run for name in ended):
        chapter.results["final_sizes"] = sizes = sy.final_sizes(run.drop_vars(others))
        chapter.tables["final_sizes"] = tidy(sizes[["share", "at_least"]])
        caption = "The infections in each path, without those at the start."
        chapter.figures["final_sizes"] = sy.plot.final_sizes(sizes), caption
        chapter.findings += [_spread_of(sizes.sel(pathogen=name)) for name in sizes["pathogen"]]
    return extinction


def _spread_of(sizes: xr.Dataset) -> str:
    """Outbreaks are often either small or large, so the mean alone would mislead."""
    low, half, high = (
        sizes["size"][sizes["at_least"] >= share - 1e-9].max().item() for share in (0.9, 0.5, 0.1)
    )
    first = sizes.attrs.get("count_from")
    since = "" if first is None else f" after {worded_time(sizes, first)}"
    return (
        f"The median number of infections with {sizes['pathogen'].item()}{since} is {half:,}, and "
        f"the mean is {number(sizes['mean'].item())}. Eight paths in ten have {low:,} to {high:,}."
    )


def add_alternative(
    chapter: Chapter, at: int, name: str, run: xr.Dataset, other: xr.Dataset
) -> None:
    name = f"\u201c{name}\u201d"
    averted = sy.averted(_without_endings(run), _without_endings(other))
    finals = finals_of(averted, statistic=["mean", "low", "high"])
    table = table_of(finals, ["mean", "2.5%", "97.5%"], "percentage points")
    chapter.shown[f"Baseline minus {name}"] = table
    chapter.results[f"path_averted_{at}"] = averted
    chapter.tables[f"path_averted_{at}"] = tidy(averted)
    counts = [f for f in finals if "final_size_" in f.output or "cumulative_" in f.output]
    chapter.findings += [
        f"{name} {'lowers' if mean >= 0 else 'raises'} {phrase} by {number(abs(mean))} on "
        f"average. In 95% of the paths, the number averted is {number(low)} to {number(high)}."
        for _, phrase, (mean, low, high), *_ in counts[:MOST_FINDINGS]
    ]


def _without_endings(run: xr.Dataset) -> xr.Dataset:
    return run.drop_vars([f"extinct_{name}" for name in run.attrs["pathogens"].splitlines()])


def finals_of(summary: xr.Dataset, **spread: Sequence[Any]) -> list[Final]:
    return [f for f in final_values(summary, **spread) if not f.output.startswith("extinct_")]


def _per_cent(share: Any) -> str:
    return f"{100 * float(share):.3g}%"
