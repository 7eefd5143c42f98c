"""A model's flow diagram."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .._base.errors import InputError
from .._model.model import Model, bind
from ._diagrams import Arrow, Diagram, diagrams_of, is_chain
from ._placement import in_rows, place
from ._style import COLORS, GREY, panels, styled

_CELL, _NAMED_CELL = np.array([1.7, -1.15]), np.array([2.1, -1.5])
"""Inches between grid columns, and between rows."""
_MARGIN = np.array([1.2, 0.75])
_MOST_NAMED_ARROWS = 16
_MOST_PLACED_LABELS = 12
_DIRECTIONS = np.array([(np.cos(a), np.sin(a)) for a in np.radians(np.arange(0, 360, 22.5))])


class _Laid(NamedTuple):
    diagram: Diagram
    places: np.ndarray | None
    """In inches. None if there are too many arrows to draw, so that a grid shows them."""
    is_named: bool

    @property
    def size(self) -> np.ndarray:
        return (
            np.array([4.5, 4.5])
            if self.places is None
            else np.ptp(self.places, axis=0) + 2 * _MARGIN
        )


@styled
def flows(model: Model, *, ax: Any = None) -> Figure:
    """The compartments as boxes and the flows as arrows, with new infections in colour.

    Each axis that people move along has a diagram of its own, unless `ax` is a single panel. Short
    arrows come from or go to the outside, and dashed ones are pulses. A small diagram also names
    its flows.

    Args:
        model: From `sy.Model`, or a built-in one.
        ax: Axes of your own to draw on, one for each diagram.

    Returns:
        The figure.

    Examples:
        >>> figure = sy.plot.flows(sy.models.sir())
    """
    structure = bind(model).system.structure
    if not structure.equations.wires:
        raise InputError("A wrapped right-hand side has no flows to draw.")
    with_axes = ax is None or np.size(ax) > 1
    laid = [_laid_out(d, is_axis=at > 0) for at, d in enumerate(diagrams_of(structure, with_axes))]
    colors = {name: COLORS[(1, 0, 2, 3)[at % 4]] for at, name in enumerate(model.infected)}
    figure, axes = panels(len(laid), ax, columns=1)
    sizes = np.array([each.size for each in laid])
    width = sizes[:, 0].max()
    if ax is None:
        figure.set_size_inches(width + 0.1, sizes[:, 1].sum() + 0.3 * len(laid) + 0.3)
        axes[0].get_gridspec().set_height_ratios(sizes[:, 1])  # type: ignore[union-attr]
    for each, panel in zip(laid, axes, strict=True):
        if len(laid) > 1 or each.diagram.title != "Compartments":
            panel.set_title(each.diagram.title)
        if each.places is None:
            _grid(panel, each.diagram)
            continue
        low, high = each.places.min(axis=0) - _MARGIN, each.places.max(axis=0) + _MARGIN
        panel.set(xlim=(low[0], low[0] + width), ylim=(low[1], high[1]), aspect="equal")
        panel.set_axis_off()
        _draw(panel, each.diagram, each.places, each.is_named, colors)
    keys = [Line2D([], [], color=c, label=f"new {name} infection") for name, c in colors.items()]
    keys += [Line2D([], [], color=GREY, linestyle="--", label="pulse")] if structure.pulses else []
    if keys:
        axes[-1].legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0.04), ncols=len(keys)
        )
    return figure


def _laid_out(diagram: Diagram, is_axis: bool) -> _Laid:
    count = len(diagram.boxes)
    inner = [ends for ends in diagram.arrows if None not in ends and ends[0] != ends[1]]
    is_named = len(diagram.arrows) <= _MOST_NAMED_ARROWS
    if is_axis and count > 4 and is_chain(inner):
        return _Laid(diagram, in_rows(count) * (_CELL * (0.65, 0.7)), True)
    if is_axis and count > _MOST_PLACED_LABELS:
        return _Laid(diagram, None, False)
    cell = _NAMED_CELL if is_named and len(inner) > 4 else _CELL
    return _Laid(diagram, place(count, np.array(inner, int).reshape(-1, 2)) * cell, is_named)


def _draw(
    panel: Axes, diagram: Diagram, places: np.ndarray, is_named: bool, colors: Mapping[str, str]
) -> None:
    arrows = {ends: each for ends, each in diagram.arrows.items() if ends[0] != ends[1]}
    boxes = [
        _box(panel, *each) for each in zip(places, diagram.boxes, diagram.carried, strict=True)
    ]
    inner = [(a, b) for a, b in arrows if a is not None and b is not None]
    taken = [
        [places[b + a - own] - places[own] for a, b in inner if own in (a, b)]
        for own in range(len(boxes))
    ]
    for at in range(len(boxes)):
        if within := diagram.arrows.get((at, at)):
            _name(
                panel, places[at] + (0, 0.27), ", ".join(f"\u21bb {a.name}" for a in within), GREY
            )
            taken[at].append(np.array([0, 1]))
    # A chain of one flow, such as ageing, needs its name only once.
    between = {arrow.name for ends in inner for arrow in arrows[ends]}
    only = between.pop() if len(between) == 1 and len(inner) > 2 else None
    for (source, target), each in arrows.items():
        infects = next((arrow.infects for arrow in each if arrow.infects), None)
        color = colors.get(infects, COLORS[1]) if infects else GREY
        name = ",\n".join(a.name for a in each if a.name != only) if is_named else ""
        if source is not None and target is not None:
            bend = 0.22 if (target, source) in arrows else 0.0
            _arrow(panel, places[[source, target]], boxes[source], boxes[target], color, bend, each)
            along = places[target] - places[source]
            aside = np.array([along[1], -along[0]]) * bend / 2
            middle = places[source] + along / 2 + aside + (0, 0 if bend else 0.09)
            _name(panel, middle, name, color, 0 if along[0] else 9 * aside[0])
        else:
            own = source if target is None else target
            assert own is not None
            outward = _freest(taken[own], preferred=(0, -1) if target is None else (-1, 0))
            taken[own].append(outward)
            outside = places[own] + outward * (0.62, 0.46)
            if target is None:
                _arrow(panel, [places[own], outside], boxes[own], None, color, 0.0, each)
            else:
                _arrow(panel, [outside, places[own]], None, boxes[own], color, 0.0, each)
            _name(panel, outside + outward * (0.04, 0.1), name, color, outward[0])
    if remark := diagram.remark or (only and f"Each arrow between two groups: {only}"):
        panel.text(0.01, 0.99, remark, transform=panel.transAxes, va="top", size=8, c=GREY)


def _grid(panel: Axes, diagram: Diagram) -> None:
    moves = np.array([ends for ends in diagram.arrows if None not in ends])
    count, step = len(diagram.boxes), -(-len(diagram.boxes) // 25)
    panel.plot(moves[:, 1], moves[:, 0], "s", color=GREY, markersize=min(8, 200 / count))
    panel.set(xlabel="to", ylabel="from", xlim=(-1, count), ylim=(count, -1), aspect="equal")
    panel.set_xticks(range(0, count, step), diagram.boxes[::step], rotation=90, size=7)
    panel.set_yticks(range(0, count, step), diagram.boxes[::step], size=7)


def _box(panel: Axes, at: np.ndarray, label: str, carried: int) -> Any:
    fill = ("white", "#FDEBD9", "#F8CFAF")[min(carried, 2)]
    frame = {"boxstyle": "round,pad=0.45", "facecolor": fill, "edgecolor": "#374151"}
    text = panel.text(
        at[0], at[1], f"{label:^4}", ha="center", va="center", size=11, bbox=frame, zorder=2
    )
    return text.get_bbox_patch()


def _arrow(
    panel: Axes, ends: Any, start: Any, end: Any, color: str, bend: float, arrows: list[Arrow]
) -> None:
    style = {"arrowstyle": "-|>", "color": color, "linewidth": 1.0 if color == GREY else 1.7}
    style |= {"connectionstyle": f"arc3,rad={bend}", "patchA": start, "patchB": end}
    style |= {"linestyle": "--"} if all(arrow.is_pulse for arrow in arrows) else {}
    panel.annotate("", tuple(ends[1]), tuple(ends[0]), arrowprops=style, zorder=3)


def _name(panel: Axes, at: np.ndarray, name: str, color: str, side: float = 0.0) -> None:
    """It lies to the right of the point if `side` is near 1, and to the left near -1."""
    ha = "center" if abs(side) < 0.5 else "left" if side > 0 else "right"
    paper = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
    if name:
        panel.text(at[0], at[1], name, ha=ha, va="center", size=7.5, c=color, bbox=paper, zorder=4)


def _freest(taken: list[np.ndarray], preferred: tuple[float, float]) -> np.ndarray:
    """The direction farthest from a box's other arrows."""
    crowding = np.max([_DIRECTIONS @ way / np.hypot(*way) for way in taken] or [[0.0]], axis=0)
    return _DIRECTIONS[np.argmin(np.maximum(crowding, 0.3) - 0.05 * _DIRECTIONS @ preferred)]
