"""A model's flow diagram."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.errors import InputError
from .._model.model import Model, bind
from ._placement import place
from ._style import COLORS, GREY, panels, styled

_CELL = np.array([1.7, -1.15])
"""Inches between grid columns, and between rows."""
_MOST_NAMED_ARROWS = 10
_DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.radians(np.arange(0, 360, 22.5))])

Ends = tuple[int | None, int | None]


@styled
def flows(model: Model, *, ax: Any = None) -> Figure:
    """The compartments as boxes and the flows as arrows, with new infections in colour.

    Short arrows come from or go to the outside. A small diagram also names its flows.
    """
    structure = bind(model).system.structure
    if not structure.equations.wires:
        raise InputError("A wrapped right-hand side has no flows to draw.")
    index = {name: at for at, name in enumerate(model.compartments)}
    colors = {name: COLORS[(1, 0, 2, 3)[at % 4]] for at, name in enumerate(model.infected)}
    arrows: dict[Ends, list[Any]] = {}
    for wire in structure.equations.wires.values():
        source, target = (index[e.whole.name] if e else None for e in (wire.source, wire.target))
        arrows.setdefault((source, target), []).append(wire)
    within = {at: arrows.pop((at, at), []) for at in index.values()}
    inner = np.array([ends for ends in arrows if None not in ends], int).reshape(-1, 2)
    places = place(len(index), inner) * _CELL
    low, high = places.min(axis=0) - (0.95, 0.75), places.max(axis=0) + (0.95, 0.75)  # noqa: RUF005
    figure, (panel,) = panels(1, ax)
    if ax is None:
        figure.set_size_inches(*(high - low + (0.1, 0.4)))
    panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    panel.set_axis_off()
    boxes = [
        _box(panel, at, name, structure.states.fields[name].dims, model)
        for name, at in zip(index, places, strict=True)
    ]
    taken = [
        [places[b + a - own] - places[own] for a, b in inner if own in (a, b)]
        for own in index.values()
    ]
    for at, wires in within.items():
        # A move within one array compartment, such as ageing.
        _name(panel, places[at] + (0, 0.27), ", ".join(f"\u21bb {w.name}" for w in wires), GREY)
        taken[at] += [np.array([0, 1])] if wires else []
    for (source, target), wires in arrows.items():
        infects = next((wire.infects for wire in wires if wire.infects), None)
        color = colors.get(infects, COLORS[1]) if infects else GREY
        name = ", ".join(w.name for w in wires) if len(arrows) <= _MOST_NAMED_ARROWS else ""
        if source is not None and target is not None:
            bend = 0.22 if (target, source) in arrows else 0.0
            _arrow(panel, places[source], places[target], boxes[source], boxes[target], color, bend)
            along = places[target] - places[source]
            aside = np.array([along[1], -along[0]]) * (bend * 0.5 if bend else 0.0)
            _name(panel, places[source] + along / 2 + aside + (0, 0.09), name, color)
        else:
            own = source if target is None else target
            assert own is not None
            outward = _freest(taken[own], preferred=(0, -1) if target is None else (-1, 0))
            taken[own].append(outward)
            outside = places[own] + outward * (0.62, 0.46)
            if target is None:
                _arrow(panel, places[own], outside, boxes[own], None, color, 0.0)
            else:
                _arrow(panel, outside, places[own], None, boxes[own], color, 0.0)
            _name(panel, outside + outward * (0.2, 0.08), name, color)
    if colors:
        keys = [
            Line2D([], [], color=c, label=f"new {name} infection") for name, c in colors.items()
        ]
        panel.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.04), ncols=len(keys))
    return figure


def _box(panel: Axes, at: np.ndarray, name: str, dims: tuple[str, ...], model: Model) -> Any:
    carried = sum(name in members for members in model.infected.values())
    fill = ("white", "#FDEBD9", "#F8CFAF")[min(carried, 2)]
    label = f"{name}[{', '.join(dims)}]" if dims else f"{name:^4}"
    frame = {"boxstyle": "round,pad=0.45", "facecolor": fill, "edgecolor": "#374151"}
    text = panel.text(at[0], at[1], label, ha="center", va="center", size=11, bbox=frame, zorder=2)
    return text.get_bbox_patch()


def _arrow(
    panel: Axes, tail: Any, head: Any, start: Any, end: Any, color: str, bend: float
) -> None:
    style = {"arrowstyle": "-|>", "color": color, "linewidth": 1.0 if color == GREY else 1.7}
    style |= {"connectionstyle": f"arc3,rad={bend}", "patchA": start, "patchB": end}
    panel.annotate("", tuple(head), tuple(tail), arrowprops=style, zorder=3)


def _name(panel: Axes, at: np.ndarray, name: str, color: str) -> None:
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    if name:
        panel.text(
            at[0], at[1], name, ha="center", va="center", size=7.5, c=color, bbox=paper, zorder=4
        )


def _freest(taken: list[np.ndarray], preferred: tuple[float, float]) -> np.ndarray:
    """The direction farthest from a box's other arrows."""
    crowding = np.max([_DIRECTIONS @ way / np.hypot(*way) for way in taken] or [[0.0]], axis=0)
    return _DIRECTIONS[np.argmin(np.maximum(crowding, 0.3) - 0.05 * _DIRECTIONS @ preferred)]
