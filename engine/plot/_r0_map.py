"""R0 over two parameters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from .._base.checks import one_of
from .._base.errors import InputError, listed
from ._style import label_of, panels, styled


@styled
def r0_map(
    result: xr.Dataset, outputs: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """R0 over two parameters, with the line where it is 1. Failed draws are left blank.

    Args:
        result: From `r0`, with draws of exactly two parameters, such as a grid design.
        outputs: One panel each; by default each pathogen's R0 that varies.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> ranges = {"beta": (0.1, 0.6), "gamma": (0.1, 0.3)}
        >>> grid = sy.sensitivity.design(ranges, 20, method="grid")
        >>> figure = sy.plot.r0_map(sy.r0(sy.models.sir(), draws=grid))
    """
    drawn = [str(n) for n, c in result.coords.items() if c.dims == ("draw",) and n != "draw"]
    if len(drawn) != 2 or min(len(np.unique(result[name])) for name in drawn) < 2:
        raise InputError(
            f"A map needs draws that vary exactly two parameters, not ({listed(drawn)}). Use "
            "sy.r0(model, draws=sensitivity.design(ranges, 50, method='grid'))."
        )
    known = [str(n) for n, v in result.data_vars.items() if v.dims == ("draw",) and n != "status"]
    if outputs is None:
        each = [name for name in known if name != "R0"] or known
        outputs = [n for n in each if result[n].std() > 1e-9 * result[n].max()] or each
    names = [
        one_of("output", n, known) for n in ([outputs] if isinstance(outputs, str) else outputs)
    ]
    x, y = (result[name].to_numpy() for name in drawn)
    # Triangulated on a unit square, since the two parameters' scales may differ by far.
    triangles = Triangulation((x - x.min()) / np.ptp(x), (y - y.min()) / np.ptp(y)).triangles
    figure, axes = panels(len(names), ax, size=(4.4, 3.5))
    for name, panel in zip(names, axes, strict=False):
        values = result[name].to_numpy()
        if np.isnan(values).all():
            raise InputError(f"{name} is NaN in every draw. See the result's 'status'.")
        mesh = Triangulation(x, y, triangles, np.isnan(values)[triangles].any(axis=1))
        low, high = np.nanmin(values), np.nanmax(values)
        values = np.nan_to_num(values)
        levels = _levels(low, high)
        norm = TwoSlopeNorm(1, min(levels[0], 0.5), max(levels[-1], 1.5))
        filled = panel.tricontourf(mesh, values, levels, cmap="RdBu_r", norm=norm)
        figure.colorbar(filled, ax=panel, ticks=levels)
        if low < 1 < high:
            line = panel.tricontour(mesh, values, [1], colors="black", linewidths=1.5)
            panel.clabel(line, fmt=lambda _, name=name: f" {name} = 1 ", fontsize=8)
        side = "" if low < 1 < high else f" ({'above' if low >= 1 else 'below'} 1 throughout)"
        panel.set(title=name + side, xlabel=label_of(drawn[0]), ylabel=label_of(drawn[1]))
    return figure


def _levels(low: float, high: float) -> np.ndarray:
    """Round contour levels, with one at 1 if it lies within."""
    if not low < 1 < high:
        return np.asarray(MaxNLocator(10).tick_values(low, high + 1e-6))
    locator = MaxNLocator(6, steps=[1, 2, 5, 10])
    below, above = (np.asarray(locator.tick_values(*ends)) for ends in ((low, 1), (1, high)))
    return np.concatenate([below[below < 1 - 1e-9], [1], above[above > 1 + 1e-9]])
