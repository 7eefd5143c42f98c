"""A model as text."""

from collections.abc import Sequence
from typing import Any

from .._base.errors import listed
from .layout import Field
from .quantities import INITIAL, Quantities, Quantity
from .schedules import describe_value
from .structure import Structure


def summarize(model: Any, structure: Structure, quantities: Quantities) -> str:
    unit = f", time in {model.time_unit}s" if model.time_unit else ""
    lines = [f"Model {model.name} (starts at {model.start:g}{unit})"]
    if model.citation:
        lines.append(model.citation)
    compartments = [
        (
            _titled(field),
            describe_value(model.initial[name]),
            " ".join(pathogen for pathogen, names in model.infected.items() if name in names),
            quantities[INITIAL + name].info.meaning,
        )
        for name, field in structure.states.fields.items()
    ]
    flows = [
        (
            name,
            " -> ".join(end.field.name if end else "outside" for end in (wire.source, wire.target)),
            f"new {wire.infects} infection" if wire.infects else "",
        )
        for name, wire in structure.equations.wires.items()
    ]
    parameters = [
        (_titled(q.field), _value(q, model.defaults[name]), q.info.unit, q.info.meaning)
        for name, q in quantities.items()
        if name in model.parameters
    ]
    for title, rows in (
        ("Compartments", compartments),
        ("Flows", flows),
        ("Parameters", parameters),
    ):
        if rows:
            lines += ["", title, *aligned(rows)]
    lines.append("")
    lines += [f"Axis {dim}: {listed(labels, 20)}" for dim, labels in model.axes.items()]
    for title in ("outputs", "groups", "scenarios", "variants"):
        if names := getattr(model, title):
            lines.append(f"{title.capitalize()}: {', '.join(names)}")
    return "\n".join(lines).rstrip()


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Indented rows with their columns lined up."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "".join(f"  {cell:{n}}" for cell, n in zip(row, widths, strict=True) if n).rstrip()
        for row in rows
    ]


def _titled(field: Field) -> str:
    return f"{field.name}[{', '.join(field.dims)}]" if field.dims else field.name


def _value(quantity: Quantity, default: Any) -> str:
    if quantity.schedules:
        return ", then ".join(repr(timed.schedule) for timed in quantity.schedules)
    return describe_value(default) + (" (tied)" if quantity.is_derived else "")
