"""A model's flows as boxes and arrows: among its compartments, and along each of its axes."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .._base.errors import listed
from .._model.layout import Layout, Part
from .._model.structure import Structure
from .._model.wires import Wire

Ends = tuple[int | None, int | None]
"""The boxes that an arrow joins. None is the outside."""


class Arrow(NamedTuple):
    name: str
    infects: str | None
    is_pulse: bool


class Diagram(NamedTuple):
    title: str
    boxes: list[str]
    carried: list[int]
    """How many pathogens all of each box's people carry."""
    arrows: dict[Ends, list[Arrow]]
    remark: str = ""


def diagrams_of(structure: Structure, with_axes: bool = True) -> list[Diagram]:
    """That of the compartments comes first."""
    states, wires = structure.states, structure.wires
    fields = list(states.fields.values())
    labels = {a: some for f in fields for a, some in zip(f.axes, f.labels, strict=True) if a}
    along = {axis: {w: _ends_along(axis, w, states) for w in wires} for axis in labels if with_axes}
    along = {
        a: ends for a, ends in along.items() if any(None not in e for s in ends.values() for e in s)
    }
    diagrams = []
    for axis, ends in along.items():
        places = np.concatenate([_labels_at(axis, f.part(None)).ravel() for f in fields])
        arrows = _arrows(
            structure, ((pair, wire) for wire, pairs in ends.items() for pair in pairs)
        )
        boxes = [str(label) for label in labels[axis]]
        diagrams.append(
            Diagram(f"Along {axis}", boxes, _carried(structure, places, len(boxes)), arrows)
        )
    shown = {wire for ends in along.values() for wire, pairs in ends.items() if pairs}
    return [_of_compartments(structure, shown), *diagrams]


def _of_compartments(structure: Structure, on_an_axis: set[Wire]) -> Diagram:
    fields = list(structure.states.fields.values())
    index = {field.name: at for at, field in enumerate(fields)}
    exits: dict[str, set[str]] = {}
    for wire in (wire for wire in structure.wires if wire.source and not wire.target):
        exits.setdefault(_name(wire), set()).add(wire.source.whole.name)  # type: ignore[union-attr]
    # An arrow out of each box would say less than one line of text.
    everywhere = [name for name, sources in exits.items() if 3 < len(sources) == len(fields)]
    pairs = []
    for wire in structure.wires:
        source, target = (index[e.whole.name] if e else None for e in (wire.source, wire.target))
        if _name(wire) not in everywhere and (source != target or wire not in on_an_axis):
            pairs.append(((source, target), wire))
    dims = {field.dims for field in fields}
    shared = next(iter(dims)) if len(dims) == 1 else ()
    boxes = [f"{f.name}[{', '.join(f.dims)}]" if f.dims and not shared else f.name for f in fields]
    places = np.repeat(range(len(fields)), [field.size for field in fields])
    return Diagram(
        f"Compartments, each by {listed(shared)}" if shared else "Compartments",
        boxes,
        _carried(structure, places, len(fields)),
        _arrows(structure, pairs),
        f"Out of every compartment: {listed(everywhere)}" if everywhere else "",
    )


def _ends_along(axis: str, wire: Wire, states: Layout) -> list[Ends]:
    """Its moves between labels; or, if it enters or leaves the model at only some, those."""
    ends = [end for end in (wire.source, wire.target) if end]
    if not all(end.whole.axes.count(axis) == 1 for end in ends):
        return []
    found = [
        _labels_at(axis, end).ravel()[wire.states_at(end, states) - states.offsets[end.whole.name]]
        for end in ends
    ]
    if len(ends) == 2:
        pairs = zip(*(each.ravel().tolist() for each in found), strict=True)
        return [pair for pair in dict.fromkeys(pairs) if pair[0] != pair[1]]
    some = np.unique(found[0]).tolist()
    if len(some) == ends[0].whole.shape[ends[0].whole.axes.index(axis)]:
        return []
    return [(at, None) if wire.source else (None, at) for at in some]


def _labels_at(axis: str, part: Part) -> np.ndarray:
    """For each element of the part's whole, its place along the axis; -1 if it has none."""
    whole = part.whole
    if axis not in whole.axes:
        return np.full(whole.shape, -1)
    return np.indices(whole.shape)[whole.axes.index(axis)]


def _carried(structure: Structure, places: np.ndarray, count: int) -> list[int]:
    carries = [np.isin(np.arange(len(places)), members) for members in structure.infected.values()]
    return [sum(bool(each[places == at].all()) for each in carries) for at in range(count)]


def _arrows(structure: Structure, pairs: Iterable[tuple[Ends, Wire]]) -> dict[Ends, list[Arrow]]:
    arrows: dict[Ends, list[Arrow]] = {}
    for ends, wire in pairs:
        arrow = Arrow(_name(wire), wire.infects, wire.name not in structure.equations.wires)
        if arrow not in arrows.setdefault(ends, []):
            arrows[ends].append(arrow)
    return arrows


def _name(wire: Wire) -> str:
    """Flows that were written in a loop, such as `ageing_S` and `ageing_I`, share one."""
    stays = wire.source and (not wire.target or wire.target.whole == wire.source.whole)
    return (
        wire.flow.removesuffix(f"_{wire.source.whole.name}") if wire.source and stays else wire.flow
    )


def is_chain(arrows: Sequence[Ends]) -> bool:
    """Whether each arrow between two boxes joins neighbours, as ageing does."""
    return all(a is None or b is None or abs(a - b) == 1 for a, b in arrows)
