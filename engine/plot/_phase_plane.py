"""Trajectories and equilibria in the plane of two outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.checks import positive_number, whole_number
from .._base.devices import on_cpu
from .._ensemble.simulation import simulate
from .._model.model import Model, bind
from .._model.quantities import INITIAL
from .._steady.analyses.equilibria import equilibria
from .._steady.equilibria.vector_field import VectorField
from ._equilibria import add_legend, kind_colors, read_output, worded
from ._style import label_of, mark_shares, panels, styled

_OTHER_STARTS = "#B4BAC4"


@styled
@on_cpu
def phase_plane(
    model: Model,
    x: str,
    y: str,
    *,
    parameters: Mapping[str, Any] | None = None,
    n: int = 12,
    draws: Any = None,
    horizon: float | None = None,
    seed: int = 0,
    device: Any = "cpu",
    ax: Any = None,
) -> Figure:
    """Trajectories projected on two outputs, with the equilibria: filled if stable, open if not.

    Args:
        model: From `sy.Model`, or a built-in one.
        x, y: Compartments or declared outputs. An array is summed, unless an element is named.
        parameters, device: As for `simulate`.
        n: Further starts, scattered about the equilibria with the same conserved totals.
        draws: Your own further starts instead, as columns `initial_<compartment>`.
        horizon: How long each runs; by default, until the slowest mode has died down.
        seed: Of the random numbers. The same seed gives the same result.
        ax: Axes of your own to draw on, one for each panel.

    Returns:
        The figure.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> figure = sy.plot.phase_plane(model, "S", "I")
    """
    whole_number("n", n, 0)
    found = equilibria(model, parameters=parameters, seed=seed, device=device)
    places = np.array([read_output(found, name, "equilibrium") for name in (x, y)])
    horizon = _horizon(found) if horizon is None else positive_number("horizon", horizon)
    times = model.start + horizon * np.linspace(0, 1, 4000) ** 3
    if draws is None and n:
        draws = _starts(VectorField(bind(model, parameters)), found, n, np.random.default_rng(seed))

    def paths(draws: Any) -> np.ndarray:
        run = simulate(model, times, parameters=parameters, draws=draws, rtol=1e-8, device=device)
        run = run if "draw" in run.dims else run.expand_dims("draw")
        return np.stack([read_output(run, name, "draw", "time") for name in (x, y)], axis=-1)

    own = paths(None)
    others = own[:0] if draws is None else paths(draws)
    extent = np.ptp(np.nan_to_num(np.vstack([*own, *others, places.T])), axis=0)
    figure, (panel,) = panels(1, ax, size=(4.6, 3.3))
    for path in others:
        _draw_path(panel, path, extent, _OTHER_STARTS, 0.8)
    _draw_path(panel, own[0], extent, "black", 1.2)
    handles = [Line2D([], [], color="black", lw=1.2, label="from the initial state")]
    handles += [Line2D([], [], color=_OTHER_STARTS, label="from other states")] * bool(len(others))
    colors = kind_colors(found["kind"].to_numpy(), list(model.infected))
    marks = {}
    for place, kind, stable in zip(places.T, found["kind"].values, found["stable"], strict=True):
        label = f"{worded(kind)}, {'stable' if stable else 'unstable'}"
        fill = colors[kind] if stable else "white"
        (marks[label],) = panel.plot(
            *place, "o", color=colors[kind], mfc=fill, mew=1.6, ms=7, zorder=4, label=label
        )
    for axis, name in ((panel.xaxis, x), (panel.yaxis, y)):
        axis.set_label_text(label_of(name))
        mark_shares(axis, name)
    panel.locator_params(nbins=6)
    add_legend(figure, panel, [*handles, *marks.values()], own=ax is None)
    return figure


def _horizon(found: xr.Dataset) -> float:
    """Eight time constants of the slowest stable mode, or else many of the slowest of any."""
    real, imaginary = found["eigenvalue_real"].to_numpy(), found["eigenvalue_imag"].to_numpy()
    speeds = np.hypot(real, imaginary)
    fastest = np.max(speeds, initial=0.0) or 1.0
    decay = -real[(found["stable"] & found["hyperbolic"]).to_numpy()]
    slowest = np.min(speeds, where=speeds > 1e-9 * fastest, initial=fastest)
    return float(min(8 / decay.min() if decay.size else 80 / slowest, 2e4 / fastest))


def _starts(
    ode: VectorField, found: xr.Dataset, count: int, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """Blends of the equilibria and the initial state, shaken, then scaled to the right totals."""
    states = ode.system.states
    corners = np.hstack([found[n].values.reshape(len(found["kind"]), -1) for n in states.fields])
    corners = np.vstack([corners, ode.initial])
    starts = random.dirichlet(np.full(len(corners), 0.6), count) @ corners
    starts *= 10 ** random.uniform(-0.6, 0.3, starts.shape)
    if len(totals := ode.whole.totals):
        starts += np.sum(starts, axis=1, keepdims=True) * random.random(starts.shape) ** 4 / 5
        for start in starts:
            missing = totals @ (ode.initial - start)
            start *= 1 + np.linalg.lstsq(totals * start @ totals.T, missing)[0] @ totals
    starts = starts if ode.signed else np.maximum(starts, 0.0)
    return {INITIAL + name: column for name, column in zip(states.elements, starts.T, strict=True)}


def _draw_path(panel: Axes, path: np.ndarray, extent: np.ndarray, color: str, width: float) -> None:
    """A trajectory, with an arrowhead a third of the way along."""
    panel.plot(*path.T, color=color, lw=width)
    travelled = np.cumsum(np.hypot(*(np.diff(path, axis=0) / np.where(extent, extent, 1)).T))
    if travelled[-1] > 0.05:
        at = np.searchsorted(travelled, travelled[-1] / 3)
        arrow = {"arrowstyle": "-|>", "color": color, "lw": width, "shrinkA": 0, "shrinkB": 0}
        panel.annotate("", path[at + 1], path[at], arrowprops=arrow)
