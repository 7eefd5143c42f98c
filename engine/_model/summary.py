"""A model as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import listed
from .declarations import Pulse, Widths
from .layout import Field, Part
from .quantities import INITIAL, Quantities, Quantity
from .schedules import describe_value
from .selection import EVERY, split_name
from .structure import Structure
from .wires import Wire


def summarize(model: Any, structure: Structure, quantities: Quantities) -> str:
    unit = f", time in {model.time_unit.removesuffix('s')}s" if model.time_unit else ""
    settled = " from its endemic state" if structure.starts_endemic else ""
    lines = [f"Model {model.name} (starts at {model._clock.worded(model.start)}{settled}{unit})"]
    if model.citation:
        lines.append(model.citation)
    compartments = [
        (
            _titled(field),
            _people(model.initial[name]),
            _carried(structure, field),
            quantities[INITIAL + name].info.meaning,
        )
        for name, field in structure.states.fields.items()
    ]
    wires: dict[str, list[Wire]] = {}
    for wire in structure.wires:
        wires.setdefault(wire.flow, []).append(wire)
    moves = {
        name: (
            name,
            " -> ".join(
                _end([getattr(w, e) for w in own], structure) for e in ("source", "target")
            ),
            f"new {own[0].infects} infection" if own[0].infects else "",
        )
        for name, own in wires.items()
    }
    flows = [moves[name] for name in model.flows]
    pulses = [(*moves[n], _when(pulse)) for n, pulse in model.pulses.items() if n in moves]
    for title, rows in (
        ("Compartments", compartments),
        ("Flows", flows),
        ("Pulses", pulses),
        ("Parameters", parameter_rows(model)),
    ):
        if rows:
            lines += ["", title, *aligned(rows)]
    lines.append("")
    lines += [f"Axis {dim}: {listed(labels, 20)}" for dim, labels in model.axes.items()]
    for title in ("outputs", "groups", "scenarios", "variants"):
        if names := getattr(model, title):
            lines.append(f"{title.capitalize()}: {', '.join(names)}")
    return "\n".join(lines).rstrip()


def parameter_rows(model: Any) -> list[tuple[str, str, str, str]]:
    """Each one's name, value, unit and meaning."""
    return [
        (_titled(q.field), _value(q, model.defaults[name]), q.info.unit, q.info.meaning)
        for name, q in model._current()._quantities.items()
        if name in model.parameters
    ]


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented rows with their columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "".join(f"  {cell:{n}}" for cell, n in zip(row, widths, strict=True) if n).rstrip()
        for row in rows
    ]


def _people(value: Any) -> str:
    return (
        describe_value(value)
        if np.ndim(value) < 2 and np.size(value) <= 6
        else f"{np.sum(value):,.7g} in all"
    )


def _carried(structure: Structure, field: Field) -> str:
    own = structure.states.indices(field.part(None))
    shares = {name: np.isin(own, members).mean() for name, members in structure.infected.items()}
    return " ".join(n if share == 1 else f"{n} (in part)" for n, share in shares.items() if share)


def _end(parts: Sequence[Part | None], structure: Structure) -> str:
    """Of one flow's wires."""
    names = list(dict.fromkeys(part.field.name if part else "outside" for part in parts))
    selectors = {split_name(name)[1] for name in names}
    if len(names) < 2 or len(selectors) > 1:
        return ", ".join(names)
    stems, selector = ", ".join(split_name(name)[0] for name in names), selectors.pop()
    stems = EVERY if len(names) == len(structure.states.fields) else stems
    return stems if selector is None else f"{stems}[{selector}]"


def _when(pulse: Pulse) -> str:
    given = {key: getattr(pulse, key) for key in ("share", "people", "at", "every", "until")}

    def worded(value: Any) -> str:
        if isinstance(value, Widths):
            return "by width"
        is_list = (
            isinstance(value, list | tuple) or getattr(value, "dtype", np.dtype(float)).kind == "M"
        )
        return (
            f"[{listed(map(describe_value, value), 6)}]"
            if is_list and np.ndim(np.array(value, object))
            else describe_value(value)
        )

    return ", ".join(f"{key} {worded(value)}" for key, value in given.items() if value is not None)


def _titled(field: Field) -> str:
    return f"{field.name}[{', '.join(field.dims)}]" if field.dims else field.name


def _value(quantity: Quantity, default: Any) -> str:
    if quantity.schedules:
        layers = [repr(timed.schedule) for timed in quantity.schedules]
        is_laid_on_a_value = quantity.schedules[0].schedule._starts_from_own_value
        return ", then ".join([describe_value(default)] * is_laid_on_a_value + layers)
    if quantity.functions_of_time:
        return "a function of time"
    return describe_value(default) + (" (tied)" if quantity.is_derived else "")
