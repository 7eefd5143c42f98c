"""Bifurcation diagrams, and the map of who persists."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from .._base.checks import one_of
from .._base.errors import InputError
from .._model.layout import Field
from .._model.selection import split_name
from .._steady.analyses.bifurcation import Bifurcation
from ._style import COLORS, GREY, label_of, mark_shares, panels, styled

_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "^"}


@styled
def bifurcation(
    result: Bifurcation, outputs: str | Sequence[str] | None = None, *, ax: Any = None
) -> Figure:
    """Branches of equilibria: solid where stable, dashed where not, with their special points.

    Args:
        result: From `bifurcation`.
        outputs: Compartments or declared outputs, one panel each. An array is summed, unless an
            element is named. By default, the people who carry each pathogen.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> diagram = sy.bifurcation(model, "beta", (0.1, 0.5))
        >>> figure = sy.plot.bifurcation(diagram)
    """
    if not isinstance(result, Bifurcation):
        raise InputError("This figure needs the result of sy.bifurcation.")
    data = result.dataset
    pathogens = data["pathogen"].to_numpy().tolist()
    if outputs is None and pathogens:
        curves = {f"people with {n}": data["carriers"].sel(pathogen=n).values for n in pathogens}
    else:
        names = [outputs] if isinstance(outputs, str) else outputs or [str(next(iter(data)))]
        curves = {name: read_output(data, name, "step") for name in names}
    colors = kind_colors(data["kind"].to_numpy(), pathogens)
    points = result.points
    figure, axes = panels(len(curves), ax)
    for (label, heights), panel in zip(curves.items(), axes, strict=True):
        _draw_branches(panel, data, heights, colors)
        for kind, rows in points.groupby("kind"):
            panel.plot(rows["value"], heights[rows["step"]], **_marker(str(kind)))
        panel.set(xlabel=label_of(result.attrs["parameter"]), ylabel=label_of(label))
        panel.set_xlim(result.attrs["range"])
        mark_shares(panel.yaxis, label)
    handles = [Line2D([], [], color=c, lw=2, label=worded(kind)) for kind, c in colors.items()]
    handles += [
        Line2D([], [], color="black", **_stroke(stable), label="stable" if stable else "unstable")
        for stable in (True, False)
    ]
    handles += [Line2D([], [], **_marker(kind)) for kind in points["kind"].unique()]
    add_legend(figure, axes[-1], handles, own=ax is None)
    return figure


@styled
def persistence(result: xr.Dataset, *, ax: Any = None) -> Figure:
    """Who persists over two parameters, with the lines where R0 and the invasion numbers are 1.

    Args:
        result: From `persistence`.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> regions = sy.persistence(model, {"beta": (0.1, 0.5), "gamma": (0.15, 0.45)}, n=8)
        >>> figure = sy.plot.persistence(regions)
    """
    if getattr(result, "attrs", {}).get("kind") != "persistence":
        raise InputError("This figure needs the result of sy.persistence.")
    across, up = result["kind"].dims
    x, y, kinds = result[across].to_numpy(), result[up].to_numpy(), result["kind"].to_numpy().T
    pathogens = result["pathogen"].to_numpy().tolist()
    colors = kind_colors(kinds.ravel(), pathogens)
    tints = {kind: 1 - 0.35 * (1 - np.array(to_rgba(color))) for kind, color in colors.items()}
    figure, (panel,) = panels(1, ax, size=(4.6, 3.3))
    codes = np.vectorize(list(tints).index)(kinds)
    palette = ListedColormap(list(tints.values()))
    panel.pcolormesh(x, y, codes, cmap=palette, vmin=-0.5, vmax=len(tints) - 0.5, rasterized=True)
    handles: list[Any] = [Patch(color=tint, label=worded(kind)) for kind, tint in tints.items()]
    for prefix, dashes in (("R0", "--"), ("invasion", "-")):
        for pathogen, color in zip(pathogens, itertools.cycle(COLORS)):
            name = f"{prefix}_{pathogen}"
            if name in result and result[name].min() < 1 < result[name].max():
                panel.contour(x, y, result[name].T, [1], colors=color, linestyles=dashes)
                handles.append(Line2D([], [], color=color, ls=dashes, label=f"{name} = 1"))
    panel.set(xlabel=label_of(str(across)), ylabel=label_of(str(up)), title="Who persists")
    panel.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
    add_legend(figure, panel, handles, own=ax is None)
    return figure


def kind_colors(kinds: Iterable[str], pathogens: Sequence[str]) -> dict[str, str]:
    """A colour for each kind present, the same in every figure of a model."""
    named = [f"{name}_only" for name in pathogens] + ["coexistence", "unsettled"]
    colors = {"disease_free": GREY, "equilibrium": COLORS[0], "endemic": COLORS[0]}
    colors |= dict(zip(named, itertools.cycle(COLORS)))
    present = set(kinds)
    return {kind: color for kind, color in colors.items() if kind in present}


def worded(kind: str) -> str:
    return kind.replace("disease_free", "disease-free").replace("_only", " only")


def read_output(data: xr.Dataset, name: str, *kept: str) -> np.ndarray:
    """A compartment, a declared output or part of one, summed over all axes but the `kept`."""
    stem, selector = split_name(name)
    known = [str(n) for n, v in data.items() if kept[0] in v.dims and v.dtype.kind == "f"]
    stem = stem if stem in known else stem.removeprefix("total_")
    values = data[one_of("output", stem, known)].transpose(*kept, ...)
    own = tuple(map(str, values.dims[len(kept) :]))
    part = Field(stem, own, tuple(tuple(data[dim].values) for dim in own)).part(selector)
    flat = values.to_numpy().reshape(*values.shape[: len(kept)], -1)
    return flat[..., list(part.positions)].sum(axis=-1)


def add_legend(figure: Figure, panel: Axes, handles: list[Any], own: bool) -> None:
    """Beside our own figure, where it hides nothing; inside the user's axes."""
    if own:
        figure.legend(handles=handles, loc="outside right center")
    else:
        panel.legend(handles=handles, fontsize=7)


def _draw_branches(
    panel: Axes, data: xr.Dataset, heights: np.ndarray, colors: dict[str, str]
) -> None:
    value, branch, kind, leading = (
        data[name].to_numpy() for name in ("value", "branch", "kind", "eigenvalue_real")
    )
    # Judged between the points, since a bifurcation point itself is neither.
    stable = leading[:-1] + leading[1:] <= 1e-9 * np.max(np.abs(leading))
    joined = np.flatnonzero(branch[:-1] == branch[1:])
    for (_, is_stable), run in itertools.groupby(joined, lambda at: (branch[at], stable[at])):
        steps = list(run)
        span = slice(steps[0], steps[-1] + 2)
        panel.plot(value[span], heights[span], color=colors[kind[steps[0]]], **_stroke(is_stable))


def _stroke(stable: bool) -> dict[str, Any]:
    # With clear gaps, two dashed branches that overlap would read as one solid line.
    dashed = {"lw": 1.2, "ls": (0, (4, 2.5)), "gapcolor": "white"}
    return {"lw": 2.0, "zorder": 3} if stable else dashed


def _marker(kind: str) -> dict[str, Any]:
    label = "Hopf" if kind == "hopf" else kind
    style = {"ls": "none", "color": "black", "mfc": "white", "ms": 5.5, "zorder": 4}
    return {"marker": _MARKERS[kind], "label": label, **style}
