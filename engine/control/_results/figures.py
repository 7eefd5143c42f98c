"""Figures of plans and comparisons. A plan that did not converge is marked in every one."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._base.checks import one_of
from ..._base.errors import InputError
from ...plot._style import (
    COLORS,
    GREY,
    label_of,
    lasting_styles,
    mark_shares,
    panels,
    styled,
    time_label,
)
from .._search.compare import EFFECTS, NO_CHANGE
from .comparison import Comparison
from .plan import Plan, lines

_UNCONVERGED = "not converged"
_DASHES = ("-", "--", "-.", ":")


@styled
def controls(result: Plan | Comparison, *, ax: Any = None) -> Figure:
    """The controls over time: one panel for a plan, and one for each control of a comparison.

    Args:
        result: From `optimize`, `compare` or `trade_off`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> plan = sy.control.optimize(sy.models.sir(), **ask)
        >>> figure = sy.control.plot.controls(plan)
    """
    _require(result, Plan, Comparison)
    is_stepped = result.attrs["interpolation"] == "constant"
    style: dict[str, Any] = {"drawstyle": "steps-post"} if is_stepped else {}
    curves = [
        c for name, values in result.controls.items() for c in _elements(str(name), values, result)
    ]
    if isinstance(result, Comparison):
        return _compared(result, curves, ax, style)
    figure, (panel,) = panels(1, ax)
    end = result["time"].values[-1]
    styles = lasting_styles([name for name, _ in curves])
    for name, values in curves:
        times, levels = np.append(values["time"], end), np.append(values, values[-1])
        panel.plot(times, levels, label=label_of(name), **styles[name], **style)
    panel.set(xlabel=time_label(result.attrs), ylabel="level", title=_title("Controls", result))
    panel.update_datalim([(end, 0)])
    panel.autoscale_view()
    panel.legend(ncols=1 + len(curves) // 9)
    return figure


@styled
def outcomes(
    result: Plan | Comparison, outputs: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """Outputs over time, with any `Limit` on them.

    A plan with draws shows the median and the central 95%; a comparison shows each plan's mean.

    Args:
        result: From `optimize`, `compare` or `trade_off`.
        outputs: One panel each.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> plan = sy.control.optimize(sy.models.sir(), **ask)
        >>> figure = sy.control.plot.outcomes(plan, "I")
    """
    _require(result, Plan, Comparison)
    names = _chosen("output", outputs, lines(result.attrs["outputs"]))
    if isinstance(result, Comparison):
        curves = [curve for name in names for curve in _elements(name, result[name], result)]
        return _compared(result, curves, ax, {})
    return _trajectories(result, {name: result[name] for name in names}, ax)


@styled
def adjoints(
    plan: Plan, compartments: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """What one more person in each compartment, at each time, adds to the cost.

    Args:
        plan: From `optimize`.
        compartments: The ones to draw.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> plan = sy.control.optimize(sy.models.sir(), **ask)
        >>> figure = sy.control.plot.adjoints(plan)
    """
    _require(plan, Plan)
    names = _chosen("compartment", compartments, lines(plan.attrs["compartments"]))
    return _trajectories(plan, {f"adjoint of {name}": plan.adjoints[name] for name in names}, ax)


@styled
def cost_effectiveness(comparison: Comparison, *, ax: Any = None) -> Figure:
    """Each strategy's extra cost against what it averts, joined along the efficient frontier.

    Args:
        comparison: From `compare`, with `cases` or `deaths`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> cost = {"I": 1, "gamma^2": 100}
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": cost}
        >>> compared = sy.control.compare(sy.models.sir(), cases="infection", **ask)
        >>> figure = sy.control.plot.cost_effectiveness(compared)
    """
    _require(comparison, Comparison)
    table = comparison.table
    effects = [effect for effect in EFFECTS if effect in table]
    if not effects:
        raise InputError("This needs a result of control.compare, with cases= or deaths=.")
    column = "spending" if "spending" in table else "cost"
    price = table[column] - table[column].iloc[0]
    figure, axes = panels(len(effects), ax)
    for panel, effect in zip(axes, effects, strict=True):
        averted = table[f"{effect}_averted"]
        cheapest = price[table["feasible"] | (table.index == NO_CHANGE)].idxmin()
        frontier = [cheapest, *averted[table[f"icer_{effect}"].notna()].sort_values().index]
        panel.plot(averted[frontier], price[frontier], color=GREY, linewidth=0.8)
        for (label, look), x, y, marker in zip(
            _looks(comparison), averted, price, "os^vD<>p" * len(table), strict=False
        ):
            panel.scatter(x, y, color=look["color"], marker=marker, label=label, zorder=3)
        panel.locator_params(axis="x", nbins=5)
        panel.set(xlabel=f"{effect} averted", ylabel=f"extra {column}", title=effect.capitalize())
    _legend(figure, axes, ax)
    return figure


@styled
def trade_off(comparison: Comparison, *, ax: Any = None) -> Figure:
    """The burden against the spending, with each point's weight.

    Args:
        comparison: From `trade_off`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> ask = {"horizon": 60, "controls": {"gamma": (0.2, 0.5)}, "cost": {"I": 1}}
        >>> curve = sy.control.trade_off(sy.models.sir(), [10, 100], spending={"gamma^2": 1}, **ask)
        >>> figure = sy.control.plot.trade_off(curve)
    """
    _require(comparison, Comparison)
    if comparison.attrs["axis"] != "weight":
        raise InputError("This needs a result of control.trade_off.")
    table = comparison.table
    figure, (panel,) = panels(1, ax)
    panel.plot(table["spending"], table["burden"], marker="o", markersize=4)
    for weight, row in table.iterrows():
        label = f"{weight:.3g}" + ("" if row["converged"] else f" ({_UNCONVERGED})")
        place = (row["spending"], row["burden"])
        panel.annotate(label, place, (4, 4), textcoords="offset points", fontsize=8, color=GREY)
    panel.margins(0.08)
    panel.set(xlabel="spending, before weighting", ylabel="burden", title="Optimum at each weight")
    return figure


def _trajectories(plan: Plan, variables: dict[str, xr.DataArray], ax: Any) -> Figure:
    figure, axes = _grid(len(variables), ax)
    for panel, (name, variable) in zip(axes, variables.items(), strict=True):
        curves = list(_elements(name, variable, plan))
        for label, values in curves:
            times = values["time"].values
            if "draw" in values.dims:
                low, middle, high = np.quantile(values, [0.025, 0.5, 0.975], axis=0)
                (line,) = panel.plot(times, middle, label=label)
                panel.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
            else:
                panel.plot(times, values, label=label)
        _finish(panel, plan, name, _title(label_of(name, 32), plan))
        if len(curves) > 1:
            panel.legend(ncols=1 + len(curves) // 9, fontsize=7)
    return figure


def _compared(
    comparison: Comparison, curves: list[tuple[str, xr.DataArray]], ax: Any, style: dict[str, Any]
) -> Figure:
    figure, axes = _grid(len(curves), ax)
    for panel, (name, values) in zip(axes, curves, strict=True):
        for (label, look), row in zip(_looks(comparison), values.values, strict=True):
            panel.plot(values["time"].values, row, label=label, **look, **style)
        _finish(panel, comparison, name, label_of(name, 32))
    _legend(figure, axes, ax)
    return figure


def _looks(comparison: Comparison) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each plan's label, and how its line is drawn."""
    table = comparison.table
    look: dict[str, Any]
    for at, (name, row) in enumerate(table.iterrows()):
        if comparison.attrs["axis"] == "weight":
            label = f"weight {name:.3g}"
            look = {"color": mpl.colormaps["viridis"](0.9 * at / max(len(table) - 1, 1))}
        else:
            # Strategies often coincide, so dashes keep the ones beneath visible.
            label, from_last = str(name), len(table) - 1 - at
            color = GREY if name == NO_CHANGE else COLORS[from_last % len(COLORS)]
            dashes = _DASHES[1 + (from_last - 1) % 3] if at and from_last else "-"
            look = {"color": color, "linestyle": dashes, "zorder": 2 + from_last / len(table)}
        if not row.get("feasible", True):
            label += " (breaks a constraint)"
        yield label + ("" if row["converged"] else f" ({_UNCONVERGED})"), look


def _elements(
    name: str, variable: xr.DataArray, result: Plan | Comparison
) -> Iterator[tuple[str, xr.DataArray]]:
    """Each element of an array, with a label such as `I[65+]`."""
    own = [d for d in variable.dims if d not in ("draw", "time", result.attrs.get("axis"))]
    for index in np.ndindex(*(variable.sizes[dim] for dim in own)):
        element = variable.isel(dict(zip(own, index, strict=True)))
        labels = ",".join(str(element[dim].item()) for dim in own)
        yield (f"{name.partition('[')[0]}[{labels}]" if own else name), element


def _grid(count: int, ax: Any) -> tuple[Figure, list[Axes]]:
    return panels(count, ax) if count <= 4 else panels(count, ax, columns=3, size=(3.0, 2.1))


def _finish(panel: Axes, result: Plan | Comparison, name: str, title: str) -> None:
    for output, bound in json.loads(result.attrs["limits"]):
        if output in (name, name.partition("[")[0]):
            panel.axhline(bound, color="black", linestyle=":", linewidth=1)
    panel.set(xlabel=time_label(result.attrs), title=title)
    mark_shares(panel.yaxis, name)


def _legend(figure: Figure, axes: list[Axes], ax: Any) -> None:
    if ax is None:
        entries = axes[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside lower center", ncols=2 if len(axes) == 1 else 3)
    else:
        axes[0].legend()


def _title(title: str, plan: Plan) -> str:
    return title if plan.converged else f"{title} ({_UNCONVERGED})"


def _chosen(what: str, given: str | Sequence[str] | None, known: list[str]) -> list[str]:
    names = [given] if isinstance(given, str) else given or known
    return [one_of(what, name, known) for name in names]


def _require(result: Any, *kinds: type) -> None:
    if not isinstance(result, kinds):
        wanted = " or ".join(f"control.{kind.__name__}" for kind in kinds)
        raise InputError(f"This figure needs a {wanted}, not {type(result).__name__}.")
