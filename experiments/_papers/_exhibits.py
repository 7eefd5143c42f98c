"""A paper's figures and tables, recomputed."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import syndemic as sy
from syndemic._toolkit.figures import label_of, panels, styled

from ._case import Case

_DASHES = ("-", "--", "-.", ":")
_MARK: dict[str, Any] = {"color": "#7A1FA2", "ms": 9, "mew": 1.6, "zorder": 5}


@dataclass(frozen=True)
class Exhibit:
    name: str
    caption: str
    content: Figure | pd.DataFrame
    data: Any = None
    """The result that a figure shows, for the netCDF file."""


@dataclass(frozen=True)
class Plane:
    """One panel of a phase portrait, with any further points to mark on it."""

    case: Case
    x: str
    y: str
    title: str = ""
    marks: Mapping[str, Sequence[float]] = field(default_factory=dict)


def curves(name: str, caption: str, runs: Mapping[str, xr.Dataset], outputs: str) -> Exhibit:
    """A panel for each of `outputs`, such as "S, I + A", and a line in it for each run."""
    names = outputs.split(", ")
    # A plan has fewer times than a simulation, and they are among the simulation's.
    times = min((run["time"] for run in runs.values()), key=len)
    aligned = [run.reindex(time=times, method="nearest") for run in runs.values()]
    shown = [
        xr.Dataset({n: sum(r[term] for term in n.split(" + ")) for n in names}) for r in aligned
    ]
    data = xr.concat(shown, "run").assign_coords(run=list(runs))
    return Exhibit(name, caption, _draw_curves(data), data)


def portrait(name: str, caption: str, planes: Sequence[Plane]) -> Exhibit:
    return Exhibit(name, caption, _draw_planes(planes))


def diagram(name: str, caption: str, branches: sy.Bifurcation, output: str) -> Exhibit:
    return Exhibit(name, caption, sy.plot.bifurcation(branches, output), branches)


@styled
def _draw_curves(data: xr.Dataset) -> Figure:
    names, runs = list(data), data["run"].to_numpy()
    wide = len(names) in (3, 5, 6)
    figure, axes = panels(len(names), columns=3 if wide else 2, size=(2.8 if wide else 4.2, 2.6))
    for name, panel in zip(names, axes, strict=True):
        for run, dashes in zip(runs, itertools.cycle(_DASHES)):
            panel.plot(data["time"], data[name].sel(run=run), ls=dashes, label=run)
        panel.set(title=label_of(str(name), 30), xlabel="time (years)")
        panel.ticklabel_format(useOffset=False)
        panel.margins(x=0)
        # A decline that stops short must not look like one to zero.
        if data[name].min() < data[name].max() / 2:
            panel.update_datalim([(0, 0)])
    if len(runs) > 1:
        handles = axes[0].get_legend_handles_labels()[0]
        figure.legend(handles=handles, loc="outside lower center", ncols=2 + (len(runs) == 3))
    return figure


@styled
def _draw_planes(planes: Sequence[Plane]) -> Figure:
    figure, axes = panels(len(planes), size=(4.2 if len(planes) > 1 else 5.0, 3.4))
    handles: dict[str, Any] = {}
    for plane, panel in zip(planes, axes, strict=True):
        case = plane.case
        sy.plot.phase_plane(case.model, plane.x, plane.y, parameters=case.parameters, n=6, ax=panel)
        legend: Any = panel.get_legend()
        handles |= {handle.get_label(): handle for handle in legend.legend_handles}
        legend.remove()
        for (label, point), marker in zip(plane.marks.items(), itertools.cycle("x+1")):
            (handles[label],) = panel.plot(*point, marker, label=label, **_MARK)
        panel.set(title=plane.title)
    figure.legend(handles=list(handles.values()), loc="outside lower center", ncols=3)
    return figure
