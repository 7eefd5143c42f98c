"""Indices as bars, and as curves over time. Each output has a panel."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from syndemic import InputError
from syndemic._toolkit import as_date, checks, listed, worded
from syndemic._toolkit.figures import (
    COLORS,
    GREY,
    label_of,
    label_time,
    lasting_styles,
    panels,
    styled,
)

from .._result import at_time, changes_with_time, kind_of, ranked, with_meaning

Names = str | Sequence[str] | None

_MOST_PANELS = 24
_LABELS = {
    "S1": "first-order index",
    "mu": "mean effect",
    "sigma": "spread of the effects",
    "nu": "mean squared derivative",
}


@styled
def bars(
    result: xr.Dataset,
    outputs: Names = None,
    *,
    time: Any = None,
    top: int | None = 10,
    ax: Any = None,
) -> Figure:
    """Each output's `top` parameters as bars with intervals, largest first.

    Sobol and eFAST results show total and first-order indices side by side.

    Args:
        result: From any sensitivity method.
        outputs: One panel each; by default all.
        time: One of the result's times; by default the last.
        top: How many parameters to show; None for all.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> indices = sy.sensitivity.sobol(sy.models.sir(), ranges, outputs="I", times=[10, 20, 30])
        >>> figure = sy.sensitivity.plot.bars(indices, time=20)
    """
    kind = kind_of(result)
    figure, drawn = _bar_panels(result, outputs, time, top, ax, kind.index)
    paired = "S1" in result
    for axes, one in drawn:
        rows = np.arange(one.sizes["parameter"])
        if paired:
            _bars(axes, one, "ST", rows - 0.2, height=0.4, color=COLORS[0], label="total")
            _bars(axes, one, "S1", rows + 0.2, height=0.4, color=COLORS[5], label="first order")
        else:
            _bars(axes, one, kind.index, rows, height=0.7, color=COLORS[0])
        if paired:
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        axes.set_xlabel(_with_level("share of variance" if paired else kind.label, one, kind.index))
    if paired and drawn:
        drawn[0][0].legend(loc="lower right")
    return figure


@styled
def tornado(
    result: xr.Dataset,
    outputs: Names = None,
    *,
    time: Any = None,
    top: int | None = 10,
    ax: Any = None,
) -> Figure:
    """Signed bars, largest first: PRCCs, elasticities or Morris's mean effects.

    Parameters that raise an output point right. A hatched bar marks a response that is not
    monotone. The arguments are those of `bars`.

    Args:
        result: From `prcc`, `elasticities` or `morris`.
        outputs, time, top: As for `bars`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> found = sy.sensitivity.elasticities(sy.models.sir(), ["beta", "gamma"], outputs="R0")
        >>> figure = sy.sensitivity.plot.tornado(found)
    """
    kind = kind_of(result)
    if kind.signed is None:
        raise InputError(
            f"A tornado shows direction, which a {result.attrs['kind']} result does not have. "
            "Use plot.bars, or give a result of prcc, elasticities or morris."
        )
    figure, drawn = _bar_panels(result, outputs, time, top, ax, kind.signed)
    for axes, one in drawn:
        colors = [COLORS[int(value > 0)] for value in one[kind.signed].to_numpy()]
        _bars(axes, one, kind.signed, np.arange(len(colors)), height=0.7, color=colors)
        reach = 1.05 if kind.signed == "PRCC" else np.abs(axes.get_xlim()).max()
        axes.set_xlim(-reach, reach)
        axes.set_xlabel(_with_level(_LABELS.get(kind.signed, kind.label), one, kind.signed))
    return figure


@styled
def over_time(
    result: xr.Dataset,
    outputs: Names = None,
    *,
    index: str | None = None,
    top: int | None = 5,
    ax: Any = None,
) -> Figure:
    """The indices of each output's `top` parameters against time, with their intervals.

    Args:
        result: From any sensitivity method, at two or more times.
        outputs: One panel each; by default those that change with time.
        index: Which to draw, such as "S1"; by default the method's main one.
        top: How many parameters to show; None for all.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> indices = sy.sensitivity.sobol(sy.models.sir(), ranges, outputs="I", times=[10, 20, 30])
        >>> figure = sy.sensitivity.plot.over_time(indices)
    """
    kind = kind_of(result)
    if result.sizes.get("time", 0) < 2:
        raise InputError("over_time needs a result with at least two times. Use plot.bars.")
    curves = [str(n) for n, v in result.items() if v.dims == ("output", "parameter", "time")]
    index = checks.one_of("index", kind.index if index is None else index, curves)
    changing = [name for name in result["output"].to_numpy() if changes_with_time(result, name)]
    names = _chosen(result, (changing or None) if outputs is None else outputs)
    figure, every = panels(len(names), ax, size=(4.8 + ("meanings" in result.attrs), 3.0))
    leaders = {name: _leaders(result[index].sel(output=name), top) for name in names}
    styles = lasting_styles([name for own in leaders.values() for name in own])
    for axes, name in zip(every, names, strict=True):
        axes.set_title(label_of(name))
        if not leaders[name]:
            _mark_undefined(axes)
            continue
        for parameter in leaders[name]:
            one, style = result.sel(output=name, parameter=parameter), styles[parameter]
            axes.plot(one["time"], one[index], label=_label(result, parameter), **style)
            if f"{index}_low" in one:
                ends = one[f"{index}_low"], one[f"{index}_high"]
                axes.fill_between(one["time"], *ends, color=style["color"], alpha=0.18, lw=0)
        axes.axhline(0, color=GREY, lw=0.6)
        if index in ("S1", "ST"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        label = kind.label if index == kind.index else _LABELS.get(index, index)
        axes.set(ylabel=label, xlim=result["time"][[0, -1]].data)
        label_time(axes, result)
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.6)
    return figure


def _bar_panels(
    result: xr.Dataset, outputs: Names, time: Any, top: int | None, ax: Any, index: str
) -> tuple[Figure, list[tuple[Axes, xr.Dataset]]]:
    """The figure, and each labelled panel that has something to show with its data in order."""
    names = _chosen(result, outputs)
    result = _at(result, time)
    leaders = {name: _leaders(result[index].sel(output=name), top) for name in names}
    rows, wider = max(map(len, leaders.values())), "meanings" in result.attrs
    figure, every = panels(
        len(names), ax, size=(4.2 + wider, max(1.8, 0.9 + (0.22 + 0.1 * wider) * rows))
    )
    drawn = []
    for axes, name in zip(every, names, strict=True):
        axes.set_title(textwrap.fill(at_time(result, name), 36, break_long_words=False))
        if not leaders[name]:
            _mark_undefined(axes)
            continue
        axes.set_yticks(range(len(leaders[name])), [_label(result, p) for p in leaders[name]])
        axes.set_ylim(len(leaders[name]) - 0.4, -0.6)
        axes.tick_params(axis="y", length=0)
        axes.spines["left"].set_visible(False)
        axes.axvline(0, color="black", lw=0.8)
        drawn.append((axes, result.sel(output=name, parameter=leaders[name])))
    return figure, drawn


def _bars(axes: Axes, one: xr.Dataset, index: str, rows: np.ndarray, **style: Any) -> None:
    values = one[index].to_numpy()
    patches = axes.barh(rows, values, **style)
    if f"{index}_low" in one:
        axes.hlines(rows, one[f"{index}_low"], one[f"{index}_high"], color="black", lw=0.9)
    if "non_monotone" in one and one["non_monotone"].any():
        for at in np.flatnonzero(one["non_monotone"]):
            patches[at].set(hatch="////", edgecolor="white", linewidth=0)
        marks = np.where(one["non_monotone"], " (not monotone)", "")
        labels = [_label(one, name) for name in one["parameter"].to_numpy()]
        axes.set_yticks(rows, np.char.add(labels, marks))


def _chosen(result: xr.Dataset, outputs: Names) -> list[str]:
    """The outputs to draw. The name of an array stands for each of its elements."""
    known = [str(name) for name in result["output"].to_numpy()]
    names = []
    for name in known if outputs is None else [outputs] if isinstance(outputs, str) else outputs:
        elements = [element for element in known if element.startswith(f"{name}[")]
        names += elements or [checks.one_of("output", name, known)]
    if not 0 < len(names) <= _MOST_PANELS:
        raise InputError(
            f"A figure shows 1 to {_MOST_PANELS} outputs, not {len(names)}. Name some."
        )
    return names


def _at(result: xr.Dataset, time: Any) -> xr.Dataset:
    if "time" not in result.dims:
        if time is not None:
            raise InputError("This result has no time axis. Leave time out.")
        return result
    times = result["time"].to_numpy()
    if time is None:
        return result.isel(time=-1)
    are_dates = times.dtype.kind == "M"
    wanted: Any = (as_date if are_dates else checks.finite_number)("time", time)
    if are_dates:
        fits = times == wanted
    else:
        fits = np.isclose(times, wanted, rtol=1e-9) & (
            abs(times - wanted) == abs(times - wanted).min()
        )
    if not fits.any():
        known = listed(map(worded, times))
        raise InputError(f"The result has no time {worded(wanted)}. Choose from {known}.")
    return result.isel(time=int(np.argmax(fits)))


def _leaders(index: xr.DataArray, top: int | None) -> list[str]:
    return ranked(index)[: None if top is None else checks.whole_number("top", top)]


def _label(result: xr.Dataset, parameter: str) -> str:
    return textwrap.fill(with_meaning(result, parameter), 28, break_long_words=False)


def _with_level(label: str, one: xr.Dataset, index: str) -> str:
    return f"{label} ({one.attrs['level'] * 100:g}% interval)" if f"{index}_low" in one else label


def _mark_undefined(axes: Axes) -> None:
    axes.text(0.5, 0.5, "undefined", color=GREY, ha="center", transform=axes.transAxes)
    axes.set_axis_off()
