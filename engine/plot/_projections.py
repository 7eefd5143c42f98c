"""Outputs over time."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.errors import InputError, unknown_name
from .._ensemble import summaries
from .._ensemble.cost_effectiveness import BASELINE
from .._results.replicates import pooled
from ._style import COLORS, DASHES, GREY, label_time, panels, styled

_MOST_PANELS = 36


@styled
def bands(
    result: xr.Dataset | Mapping[str, xr.Dataset],
    outputs: str | Sequence[str] | None = None,
    *,
    ax: Any = None,
) -> Figure:
    """Outputs over time: a median with quantile bands, or a line for a single run.

    Args:
        result: From `simulate`, `stochastic`, `bands` or `averted`; or several by name.
        outputs: One panel each; by default all that change over time.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> run = sy.simulate(sy.models.sir(), range(61), draws={"beta": [0.4, 0.5, 0.6]})
        >>> figure = sy.plot.bands(run, "I")
    """
    named = {"": result} if isinstance(result, xr.Dataset) else dict(result)
    named = {label: pooled(run) for label, run in named.items()}
    first = next(iter(named.values()))
    # Beside its quantiles, a summary holds means and standard deviations.
    needed = {"time"} | ({"quantile", "draw"} & set(first.dims))
    over_time = [
        str(name) for name, values in first.data_vars.items() if needed <= set(values.dims)
    ]
    names = over_time if outputs is None else [outputs] if isinstance(outputs, str) else outputs
    if not names:
        raise InputError("There is no output over time to draw. Simulate with times=.")
    for name in names:
        if any(name not in run or "time" not in run[name].dims for run in named.values()):
            raise unknown_name("output over time", name, over_time)
    runs = {label: _summarised(run[list(names)]) for label, run in named.items()}
    if ax is None and len(runs) > 1:
        runs, names = _apart(runs, names)
    figure, axes = panels(len(names), ax, columns=2 if len(names) < 5 else 3, size=(3.9, 3.0))
    legends: dict[tuple[str, ...], Axes] = {}
    for name, panel in zip(names, axes, strict=False):
        curves = [(label, *pair) for label, run in runs.items() for pair in _curves(run[name])]
        for (label, element, curve), style in zip(
            curves, _styles(list(runs), len(curves)), strict=True
        ):
            _draw(panel, curve, ", ".join(filter(None, [label, element])), style, len(curves) == 1)
        panel.set_title(name)
        label_time(panel, first)
        panel.margins(x=0)
        if first.attrs.get("kind") == "averted":
            panel.set_ylabel("share averted" if first.attrs["relative"] else "averted")
        if labels := tuple(panel.get_legend_handles_labels()[1]):
            legends.setdefault(labels, panel)
    for labels, panel in legends.items():
        across = max(1, 44 // (max(map(len, labels)) + 5))
        if (
            ax is None
            and len(legends) == 1
            and len(names) > 2
            and all(len(a.lines) == len(panel.lines) for a in axes)
        ):
            figure.legend(
                *panel.get_legend_handles_labels(), loc="outside lower center", ncols=2 * across + 2
            )
        else:
            panel.legend(loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=across, fontsize=8)
    return figure


def _apart(runs: dict[str, xr.Dataset], names: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """With a panel for each element of an output whose lines would be too many to tell apart."""

    def panels_of(name: str, values: xr.DataArray) -> dict[str, xr.DataArray]:
        curves = dict(_curves(values))
        if len(curves) == 1 or len(curves) * len(runs) <= len(COLORS) or len(curves) > _MOST_PANELS:
            return {name: values}
        return {f"{name}[{element}]": curve for element, curve in curves.items()}

    found = {
        label: {k: v for name in names for k, v in panels_of(name, run[name]).items()}
        for label, run in runs.items()
    }
    return found, list(next(iter(found.values())))


def _summarised(run: xr.Dataset) -> xr.Dataset:
    """With a `quantile` axis, if it has any spread."""
    if "statistic" in run.dims:
        tail = (1 - run.attrs["level"]) / 2
        spread = run.sel(statistic=["low", "median", "high"]).rename(statistic="quantile")
        return spread.assign_coords(quantile=[tail, 0.5, 1 - tail])
    return summaries.bands(run) if "draw" in run.dims else run


def _curves(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """One curve for each element of an array output."""
    own = [dim for dim in values.dims if dim not in ("time", "quantile")]
    for index in np.ndindex(*(values.sizes[dim] for dim in own)):
        curve = values.isel(dict(zip(own, index, strict=True)))
        yield ", ".join(str(curve[dim].item()) for dim in own), curve


def _styles(names: list[str], curves: int) -> list[dict[str, Any]]:
    """A colour for each run and a dash for each element, if those suffice; else all colours."""
    elements = curves // len(names)
    if 1 < len(names) <= len(COLORS) and elements <= len(DASHES):
        # An alternative then has one colour, whether or not the baseline is drawn beside it.
        others = iter(COLORS)
        colors = [GREY if name == BASELINE else next(others) for name in names]
        return [{"color": c, "linestyle": d} for c in colors for d in DASHES[:elements]]
    spectrum = mpl.colormaps["viridis"](np.linspace(0, 0.95, curves))
    return [{"color": color} for color in (COLORS[:curves] if curves <= len(COLORS) else spectrum)]


def _draw(panel: Axes, curve: xr.DataArray, label: str, style: dict[str, Any], alone: bool) -> None:
    times, color = curve["time"].to_numpy(), style["color"]
    style = {**style, "marker": "o" if len(times) < 4 else None}
    if "quantile" not in curve.dims:
        panel.plot(times, curve, label=label or None, **style)
        return
    levels = curve["quantile"].to_numpy()
    values = curve.transpose("quantile", "time").to_numpy()
    for outer in range(len(levels) // 2 if alone else min(1, len(levels) // 2)):
        span = f"{100 * levels[outer]:g} to {100 * levels[-1 - outer]:g}%"
        shade: dict[str, Any] = {"color": color, "alpha": 0.16 + 0.14 * outer, "linewidth": 0}
        name = span if alone else None
        panel.fill_between(times, values[outer], values[-1 - outer], label=name, **shade)
    if len(levels) % 2:
        middle = levels[len(levels) // 2]
        name = label or ("median" if middle == 0.5 else f"{100 * middle:g}%")
        panel.plot(times, values[len(levels) // 2], label=name, **style)
