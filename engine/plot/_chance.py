"""Paths of a stochastic run, and how they end."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .._base.checks import whole_number
from .._base.errors import InputError, unknown_name
from .._ensemble import summaries
from .._results.replicates import DETERMINISTIC, has_replicates, pooled
from ._style import COLORS, GREY, label_of, label_time, mark_shares, panels, styled

_MOST_PANELS, _MOST_BARS = 12, 60


@styled
def paths(
    run: xr.Dataset, outputs: str | Sequence[str] | None = None, *, n: int = 20, ax: Any = None
) -> Figure:
    """Single paths over the band that holds 95% of all, beside the deterministic run.

    Args:
        run: From `sy.stochastic`.
        outputs: One panel each, in which an array is summed; by default the first twelve.
        n: How many paths to draw.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), range(0, 201, 5))
        >>> figure = sy.plot.paths(run, "I")
    """
    if not has_replicates(run):
        raise InputError("paths needs the result of sy.stochastic. For others, use sy.plot.bands.")
    known = [str(name) for name in run.data_vars if f"{DETERMINISTIC}{name}" in run]
    names = known[:_MOST_PANELS] if outputs is None else np.atleast_1d(outputs).tolist()
    for name in [name for name in names if name not in known] or ["any"] * (not names):
        raise unknown_name("output over time", name, known)
    flat, times = pooled(run), run["time"].to_numpy()
    own_axes = [dim for dim in flat.dims if dim not in ("draw", "time")]
    totals = flat[[*names, *(DETERMINISTIC + name for name in names)]]
    totals = totals.sum([dim for dim in own_axes if dim in totals.dims], skipna=False)
    bands = summaries.bands(totals, quantiles=[0.025, 0.5, 0.975])
    count = min(whole_number("n", n, 0), flat.sizes["draw"])
    some = totals.isel(draw=np.linspace(0, flat.sizes["draw"] - 1, count).astype(int))
    figure, axes = panels(len(names), ax, columns=2 if len(names) < 5 else 3, size=(3.9, 3.0))
    for name, panel in zip(names, axes, strict=True):
        low, median, high = bands[name].to_numpy()
        panel.fill_between(
            times, low, high, color=COLORS[0], alpha=0.16, lw=0, label="95% of paths"
        )
        for line in panel.plot(times, some[name].T, color=GREY, lw=0.6, alpha=0.6)[:1]:
            line.set_label("single paths")
        panel.plot(times, median, color=COLORS[0], label="median")
        panel.plot(
            times, totals[DETERMINISTIC + name], "--", color=COLORS[1], label="deterministic"
        )
        panel.set_title(label_of(name) + ", in all" * (flat[name].ndim > 2))
        if flat[name].ndim == 2:
            mark_shares(panel.yaxis, name)
        panel.margins(x=0)
        label_time(panel, run)
    if ax is None:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    else:
        axes[0].legend()
    return figure


@styled
def extinction(result: xr.Dataset | dict[str, xr.Dataset], *, ax: Any = None) -> Figure:
    """The chance that nobody carries each pathogen, from `sy.extinction`, with its interval.

    Args:
        result: From `sy.extinction`; or several of those by name.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), range(0, 201, 5))
        >>> figure = sy.plot.extinction(sy.extinction(run))
    """
    named: dict[str, Any] = result if isinstance(result, dict) and result else {"": result}
    figure, (panel,) = panels(1, ax, size=(3.9, 2.6))
    for run, each in named.items():
        _require_kind(each, "extinction")
        times, pathogens = each["time"].to_numpy(), each["pathogen"].to_numpy()
        for name in pathogens:
            own, label = each.sel(pathogen=name), f"{run}, {name}" if run else name
            (line,) = panel.plot(times, own["chance"], label=label, marker="o" * (len(times) < 4))
            ends = own["chance_low"], own["chance_high"]
            panel.fill_between(times, *ends, color=line.get_color(), alpha=0.2, lw=0)
    panel.set(title="Chance that nobody carries it", ylim=(-0.02, 1.02))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    panel.margins(x=0)
    panel.legend()
    label_time(panel, each)
    return figure


@styled
def final_sizes(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """A histogram for each pathogen, from `sy.final_sizes`.

    Args:
        result: From `sy.final_sizes`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> run = sy.stochastic(sy.models.sir(), range(0, 201, 5))
        >>> figure = sy.plot.final_sizes(sy.final_sizes(run))
    """
    _require_kind(result, "final_sizes")
    figure, axes = panels(result.sizes["pathogen"], ax, size=(3.9, 2.6))
    for name, panel in zip(result["pathogen"].to_numpy(), axes, strict=True):
        shares = result["share"].sel(pathogen=name).to_numpy()
        sizes = result["size"].to_numpy()[shares > 0]
        # Of whole numbers, so that no bar holds more of them than another.
        width = -(-(1 + np.ptp(sizes)) // _MOST_BARS)
        edges = np.arange(sizes.min(), sizes.max() + width + 1, width) - 0.5
        panel.hist(sizes, edges.tolist(), weights=shares[shares > 0])
        bars = f", in bars of {width:,}" if width > 1 else ""
        panel.set(title=f"Final size of {name}", xlabel=f"infections{bars}", ylabel="paths")
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _require_kind(result: Any, kind: str) -> None:
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != kind:
        raise InputError(f"This draws the result of sy.{kind}(run).")
