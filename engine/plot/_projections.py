"""Outputs over time."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.errors import InputError, listed, unknown_name, warn
from .._ensemble import summaries
from .._ensemble.cost_effectiveness import BASELINE
from .._model.glossary import is_in_per_cent
from .._results.replicates import pooled
from ._style import COLORS, DASHES, GREY, label_of, label_time, mark_shares, panels, styled

_MOST_PANELS = 48
_MOST_ENTRIES = 20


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
        outputs: By default all that change over time. Each has a panel, or one for each
            stratum if its lines would be too many.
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
    shown = [_Panel(name, {}) for name in names] if ax is not None else _apart(runs, names)
    figure, axes = panels(len(shown), ax, columns=2 if len(shown) < 5 else 3, size=(3.9, 3.0))
    keys = []
    for (name, where), panel in zip(shown, axes, strict=False):
        keys.append(_fill(panel, {label: run[name].isel(where) for label, run in runs.items()}))
        labels = ", ".join(str(first[dim][at].item()) for dim, at in where.items())
        panel.set_title("\n".join(filter(None, [label_of(name, 36), labels])))
        label_time(panel, first)
        panel.margins(x=0)
        _label_values(panel, name, first.attrs)
    _add_legends(figure if ax is None else None, axes, keys)
    return figure


class _Panel(NamedTuple):
    output: str
    where: dict[Hashable, int]


def _apart(runs: dict[str, xr.Dataset], names: Sequence[str]) -> list[_Panel]:
    """An output whose lines would be too many to tell apart has panels along its first axes."""
    found = {}
    for name in names:
        sizes = _own_sizes(next(iter(runs.values()))[name])
        lines, along = list(sizes.values()), 0
        while not _can_share_a_panel(lines[along:], len(runs)):
            along += 1
        found[name] = [dict(zip(sizes, at, strict=False)) for at in np.ndindex(*lines[:along])]
    most = max(map(len, found.values()))
    while most > 1 and sum(min(len(own), most) for own in found.values()) > _MOST_PANELS:
        most -= 1
    if cut := [repr(name) for name, own in found.items() if len(own) > most]:
        warn(
            f"The figure has room for only the first {most} panels of {listed(cut)}. Ask for fewer "
            "outputs, for a part such as 'I[age=0-4]', or for a total such as 'total_I'."
        )
    return [_Panel(name, where) for name, own in found.items() for where in own[:most]]


def _can_share_a_panel(sizes: Sequence[int], runs: int) -> bool:
    lines = math.prod(sizes)
    if runs == 1:
        # Along one axis, a spectrum of colours keeps any number in order.
        return len(sizes) < 2 or lines <= len(COLORS)
    return lines == 1 or (lines <= len(DASHES) and lines * runs <= len(COLORS))


def _fill(panel: Axes, runs: Mapping[str, xr.DataArray]) -> dict[str, Artist]:
    """Draw an output of each run, and give the entries of its legend."""
    curves = [(label, *pair) for label, values in runs.items() for pair in _curves(values)]
    styles = _styles(list(runs), len(curves))
    for (label, element, curve), style in zip(curves, styles, strict=True):
        _draw(panel, curve, ", ".join(filter(None, [label, element])), style, len(curves) == 1)
    entries = list(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    kept = np.linspace(0, len(entries) - 1, min(len(entries), _MOST_ENTRIES))
    return dict(entries[round(at)] for at in kept)


def _add_legends(figure: Figure | None, axes: list[Axes], keys: list[dict[str, Artist]]) -> None:
    """One below the `figure` if all panels agree, and else one below the first of each kind."""
    kinds = {tuple(key): (panel, key) for panel, key in zip(axes[::-1], keys[::-1], strict=True)}
    for labels, (panel, key) in kinds.items():
        if not labels:
            continue
        across = max(1, 44 // (max(map(len, labels)) + 5))
        if figure and len(kinds) == 1 and len(axes) > 1:
            figure.legend(key.values(), labels, loc="outside lower center", ncols=2 * across + 1)
        else:
            place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22)}
            panel.legend(key.values(), labels, ncols=across, fontsize=8, **place)


def _label_values(panel: Axes, name: str, attrs: Mapping[Any, Any]) -> None:
    if attrs.get("kind") != "averted":
        mark_shares(panel.yaxis, name)
    elif attrs["relative"]:
        panel.set_ylabel("share averted")
    else:
        mark_shares(panel.yaxis, name, sign="")
        panel.set_ylabel("percentage points averted" if is_in_per_cent(name) else "averted")


def _summarised(run: xr.Dataset) -> xr.Dataset:
    """With a `quantile` axis, if it has any spread."""
    if "statistic" in run.dims:
        tail = (1 - run.attrs["level"]) / 2
        spread = run.sel(statistic=["low", "median", "high"]).rename(statistic="quantile")
        return spread.assign_coords(quantile=[tail, 0.5, 1 - tail])
    return summaries.bands(run) if "draw" in run.dims else run


def _own_sizes(values: xr.DataArray) -> dict[Hashable, int]:
    return {dim: size for dim, size in values.sizes.items() if dim not in ("time", "quantile")}


def _curves(values: xr.DataArray) -> Iterator[tuple[str, xr.DataArray]]:
    """One curve for each element of an array output."""
    own = _own_sizes(values)
    for index in np.ndindex(*own.values()):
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
