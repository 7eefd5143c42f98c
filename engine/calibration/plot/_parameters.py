"""How well the values are determined."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from ..._base.checks import one_of
from ..._base.errors import InputError
from ...plot._style import COLORS, GREY, label_of, panels, styled
from .._results.estimates import Estimates, Posterior

_POINTS = 1500


@styled
def profiles(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Each profile from `calibration.profile`, with its interval shaded.

    Args:
        result: From `calibration.profile`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> fit = sy.calibration.fit(problem)
        >>> figure = sy.calibration.plot.profiles(sy.calibration.profile(problem, fit))
    """
    if not isinstance(result, xr.Dataset) or result.attrs.get("kind") != "profile":
        raise InputError("This figure needs the result of calibration.profile.")
    names, threshold = result["parameter"].to_numpy(), result.attrs["threshold"]
    figure, all_axes = panels(len(names), ax, columns=2 if len(names) == 4 else 3, size=(2.9, 2.3))
    for axes, name in zip(all_axes, names, strict=True):
        one = result.sel(parameter=name)
        ends = float(one["estimate_low"]), float(one["estimate_high"])
        axes.axvspan(*ends, color=COLORS[0], alpha=0.12, lw=0)
        axes.axhline(threshold, color=GREY, ls="--", lw=0.8)
        axes.plot(one["value"], one["deviance"], color=COLORS[0])
        axes.plot(one["estimate"], 0, "o", color=COLORS[1], ms=4, clip_on=False)
        low, high = (
            "open" if one[f"open_{end}"] else f"{at:.4g}"
            for end, at in zip(("low", "high"), ends, strict=True)
        )
        axes.set_title(f"{100 * result.attrs['level']:g}%: {low} to {high}", weight="normal")
        axes.set(xlabel=label_of(name, 32), ylabel="deviance")
        axes.set_ylim(min(0, float(one["deviance"].min())) - 0.03 * threshold, 1.5 * threshold)
        axes.xaxis.set_major_locator(MaxNLocator(4))
    return figure


@styled
def pairs(result: Any, names: Sequence[str] | None = None, *, ax: Any = None) -> Figure:
    """Draws of each value against each other, with histograms. Divergent draws are marked.

    Args:
        result: A posterior, or a fit for its Laplace approximation.
        names: By default, everything that was fitted.
        ax: A square grid of axes, a row and a column for each name.

    Returns:
        The figure.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> figure = sy.calibration.plot.pairs(sy.calibration.fit(problem))
    """
    if not isinstance(result, Estimates):
        raise InputError("This figure needs the result of calibration.fit or sample.")
    names, chosen = _chosen(result, names)
    draws = result._values(_POINTS, np.random.default_rng(0))[:, chosen]
    divergent = np.empty((0, len(chosen)))
    if "diverging" in result.dataset:
        divergent = result["samples"].to_numpy()[result["diverging"].to_numpy()][:, chosen]
    count = len(chosen)
    side = float(np.clip(7 / count, 1.2, 2.4))
    labels = [label_of(name, int(13 * side)) for name in names]
    font_size = min(9, 110 * side / max(map(len, "\n".join(labels).splitlines())))
    figure, grid = panels(count**2, ax, columns=count, size=(side, side))
    for axes, (row, column) in zip(grid, itertools.product(range(count), repeat=2), strict=True):
        if column > row:
            axes.set_axis_off()
            continue
        if column == row:
            axes.hist(draws[:, row], bins=30, color=COLORS[0], alpha=0.6)
            axes.spines["left"].set_visible(False)
            axes.set_yticks([])
        else:
            x, y = draws[:, column], draws[:, row]
            axes.scatter(x, y, 3, COLORS[0], alpha=0.25, lw=0, rasterized=True)
            axes.scatter(divergent[:, column], divergent[:, row], 8, COLORS[1], lw=0)
            axes.sharex(grid[column * count + column])
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.set_ylabel("" if column else labels[row], size=font_size)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.tick_params(labelbottom=row == count - 1, labelleft=column == 0, labelsize=8)
        axes.tick_params(axis="x", labelrotation=45 * (count > 4))
        axes.set_xlabel(labels[column] if row == count - 1 else "", size=font_size)
    return figure


@styled
def prior_and_posterior(
    posterior: Posterior, names: Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """What the data have taught about each value. Each curve is scaled to its own height.

    A posterior that fills its prior is not informed by the data. One that is pressed against an end
    is held there by the prior.

    Args:
        posterior: From `calibration.sample`.
        names: By default, everything that was fitted.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], sy.calibration.Poisson())
        >>> problem = sy.calibration.Problem(sy.models.sir(), series, {"beta": (0.1, 2)})
        >>> posterior = sy.calibration.sample(problem, method="smc")
        >>> figure = sy.calibration.plot.prior_and_posterior(posterior)
    """
    if not isinstance(posterior, Posterior) or "prior" not in posterior.dataset:
        raise InputError(
            "This figure needs the result of calibration.sample. Version 0.1 did not keep the "
            "priors, so sample such a posterior again."
        )
    names, chosen = _chosen(posterior, names)
    columns = 2 if len(names) == 4 else 3 if len(names) < 10 else 4
    figure, all_axes = panels(len(names), ax, columns=columns, size=(2.7, 1.9))
    for axes, name, at in zip(all_axes, names, chosen, strict=True):
        prior, draws = posterior["prior"][at].to_numpy(), posterior["samples"][..., at].to_numpy()
        is_logged = prior[0] > 0 and draws.min() > 0 and prior[-1] > 5 * np.median(prior)
        scale, unscale = (np.log, np.exp) if is_logged else (np.asarray, np.asarray)
        heights, edges = np.histogram(scale(draws), 30)
        style: Any = {"fill": True, "color": COLORS[0], "alpha": 0.7, "label": "posterior"}
        axes.stairs(heights / heights.max(), unscale(edges), lw=0.6, ec=COLORS[0], **style)
        # The quantiles are evenly spaced in probability.
        density = 1 / np.gradient(scale(prior))
        outline = np.pad(prior, 1, "edge"), np.pad(density / density.max(), 1)
        axes.plot(*outline, color=GREY, lw=1.2, label="prior")
        width = np.ptp(np.quantile(scale(draws), [0.1, 0.9]))
        width /= np.ptp(np.quantile(scale(prior), [0.1, 0.9]))
        axes.set_title(
            f"{100 * width:.{2 if width < 0.99 else 3}g}% of the prior's width", weight="normal"
        )
        axes.set(yticks=[], ylim=(0, 1.05), xscale="log" if is_logged else "linear")
        axes.set_xlabel(label_of(name, 32))
        axes.spines["left"].set_visible(False)
        if is_logged:
            ticks = LogLocator(subs=(1, 3) if prior[-1] < 200 * prior[0] else (1,), numticks=5)
            axes.xaxis.set(major_locator=ticks, minor_formatter=NullFormatter())
            axes.xaxis.set_major_formatter("{x:g}")
        else:
            axes.xaxis.set_major_locator(MaxNLocator(4))
    if ax is None:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    else:
        all_axes[0].legend()
    return figure


def _chosen(result: Estimates, names: Sequence[str] | None) -> tuple[Sequence[str], list[int]]:
    known = list(result["parameter"].to_numpy())
    names = [names] if isinstance(names, str) else names or known
    return names, [known.index(one_of("fitted value", name, known)) for name in names]
