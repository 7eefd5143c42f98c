"""The cost-effectiveness plane, and the acceptability curves."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, PercentFormatter

from .._base.errors import InputError
from .._model.glossary import in_words
from .._model.selection import split_name
from ._style import COLORS, GREY, panels, styled

_MOST_POINTS = 1000


@styled
def cost_effectiveness(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Two panels: each draw's extra cost against what it averts, and how often each option is best.

    Args:
        result: From `sy.cost_effectiveness`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> model = sy.models.sir().replace(outputs={"cost": lambda t, x, p: 100 * p.gamma})
        >>> ask = {"outputs": ["cumulative_cost", "cumulative_flu"], "draws": {"beta": [0.4, 0.6]}}
        >>> usual = sy.simulate(model, [100], **ask)
        >>> options = {"isolation": sy.simulate(model, [100], parameters={"gamma": 0.3}, **ask)}
        >>> names = {"cost": "cumulative_cost", "effect": "cumulative_flu"}
        >>> priced = sy.cost_effectiveness(usual, options, **names)
        >>> figure = sy.plot.cost_effectiveness(priced)
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != "cost_effectiveness":
        raise InputError("plot.cost_effectiveness needs the result of sy.cost_effectiveness.")
    figure, (plane, curves) = panels(2, ax, size=(4.2, 3.7))
    cost, effect = (short_name(result.attrs[key]) for key in ("cost", "effect"))
    names = result["alternative"].to_numpy().tolist()
    colors = [GREY, *(COLORS[at % len(COLORS)] for at in range(len(names)))]
    plane.axhline(0, color=GREY, linewidth=0.8)
    plane.axvline(0, color=GREY, linewidth=0.8)
    for name, color in zip(names, colors[1:], strict=True):
        points = np.array([result[key].sel(alternative=name) for key in ("averted", "extra_cost")])
        plane.plot(*points[:, :_MOST_POINTS], ".", color=color, alpha=0.3, markersize=4, mew=0)
        plane.plot(*np.nanmean(points, axis=1), "D", color=color, markeredgecolor="black")
    plane.set(title="Each draw, and the mean", xlabel=f"{effect} averted", ylabel=f"extra {cost}")
    for (name, shares), color in zip(
        result["acceptability"].to_pandas().iterrows(), colors, strict=True
    ):
        curves.plot(shares, color=color, label=name, marker="o" if len(shares) < 12 else None)
    curves.set(title="Acceptability", ylim=(-0.02, 1.02), ylabel="draws in which it is the best")
    curves.set_xlabel(f"willingness to pay per {unit_of_effect(result.attrs['effect'])} averted")
    curves.margins(x=0)
    curves.yaxis.set_major_formatter(PercentFormatter(1.0))
    for axis in (plane.xaxis, plane.yaxis, curves.xaxis):
        if np.abs(axis.get_view_interval()).max() >= 1e4:
            axis.set_major_formatter(_Amounts())
    if ax is None:
        figure.legend(loc="outside lower center", ncols=max(1, 110 // (max(map(len, names)) + 5)))
    else:
        curves.legend()
    return figure


def short_name(output: str) -> str:
    """`dalys` for `total_cumulative_dalys`."""
    return output.removeprefix("total_").removeprefix("cumulative_").removeprefix("incidence_")


def unit_of_effect(output: str) -> str:
    """`DALY` for `cumulative_dalys`, and `death` for `cumulative_tb_deaths`."""
    words = split_name(short_name(output))[0].lower().split("_")
    known = (
        unit
        for unit in ("DALY", "death", "case", "infection")
        if unit.lower() == words[-1].removesuffix("s")
    )
    is_of_pathogen = in_words(output).startswith("infections with")
    return next(known, "infection" if is_of_pathogen else f"unit of {short_name(output)}")


class _Amounts(EngFormatter):
    ENG_PREFIXES = {0: "", 3: "k", 6: "M", 9: "bn", 12: "tn"}  # noqa: RUF012
