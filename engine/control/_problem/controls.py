"""Which parameters are controlled, within what bounds, and how their levels fill time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..._base.checks import finite_array
from ..._base.errors import InputError, unknown_name
from ..._model.binding import Binding
from ..._model.labels import by_label
from ..._model.layout import Layout, Part
from ..._model.model import Model, bind
from ..._model.quantities import INITIAL, find
from ..._model.schedules import Steps, is_symbolic
from ..._model.selection import split_name
from ..._solvers.controlled import Span


@dataclass(frozen=True)
class Controls:
    """Every element of every control is one column of the (level, column) array of levels."""

    parts: Mapping[str, Part]
    layout: Layout
    elements: tuple[str, ...]
    uncontrolled: Binding

    @classmethod
    def of(cls, model: Model, parameters: Mapping[str, Any], names: Sequence[str]) -> "Controls":
        uncontrolled = bind(model, parameters)
        quantities = uncontrolled.quantities
        known = [name for name in quantities if not name.startswith(INITIAL)]
        for name in names:
            stem = split_name(name)[0]
            if stem in model.compartments or (stem in quantities and stem not in known):
                raise InputError(
                    f"{name!r} is a compartment or its initial value, and cannot be a control. "
                    "Control a parameter in one of its flows."
                )
            if stem not in known:
                raise unknown_name("control", stem, known, "A control is one of the parameters.")
        parts = {name: find(quantities, name) for name in names}
        layout = Layout("control", (part.field for part in parts.values()))
        elements = tuple(element for part in parts.values() for element in part.elements)
        return cls(parts, layout, elements, uncontrolled)

    def flat(self, what: str, values: Mapping[str, Any]) -> np.ndarray:
        """A number or an array for each control, as one number for each column."""
        pieces = [np.zeros(0)]
        for name, part in self.parts.items():
            subject = f"{what} of {name!r}"
            value = finite_array(subject, by_label(subject, values[name], part.field))
            if value.shape not in ((), part.field.shape):
                raise InputError(
                    f"{what} of {name!r} has shape {value.shape}; it needs {part.field.shape}."
                )
            pieces.append(np.broadcast_to(value, part.field.shape).ravel())
        return np.concatenate(pieces)

    def bind(self, model: Model, parameters: Mapping[str, Any], drawn: Sequence[str]) -> Binding:
        """The model with the controls, then the `drawn` names, as its varied inputs.

        A plan's schedules must make `simulate` do just what this does, or the controls are refused.
        """
        before = self.uncontrolled
        for name in drawn:
            if shared := set(find(before.quantities, name).elements) & set(self.elements):
                raise InputError(
                    f"{min(shared)!r} is both a control and a column of draws. Drop the column or, "
                    "to keep its uncertainty, control a factor that multiplies it."
                )
        scheduled = [name for name, part in self.parts.items() if _is_scheduled(before, part)]
        if scheduled:
            # A plan replaces a control's own schedule. So does a flat one, which a value drops.
            allowed = {name: np.clip(0.0, *before.limits(name)) for name in scheduled}
            flat = {name: Steps([model.start], [value] * 2) for name, value in allowed.items()}
            for change in (parameters, flat, allowed):
                model = model._with_values(tuple(change.items()))
        binding = bind(model, {} if scheduled else parameters, [*self.elements, *drawn])
        self._refuse_schedules(binding)
        return binding

    def _refuse_schedules(self, binding: Binding) -> None:
        for name, part in self.parts.items():
            if _is_scheduled(binding, part):
                raise InputError(
                    f"The control {name!r} is part of a schedule of {part.whole.name!r}. Control "
                    "all of it, or give the schedule to the other elements alone."
                )
        entries = [
            (name, entry)
            for name, quantity in binding.quantities.items()
            for _, schedule, _ in quantity.schedules
            for entry in (*schedule.times, *schedule.levels)
            if is_symbolic(entry)
        ]
        system = binding.system
        if not entries and not system.pulses:
            return
        # Whatever reads a control turns NaN.
        is_control = np.arange(len(system.varied)) < len(self.elements)
        with jax.ensure_compile_time_eval():
            inputs = [binding.inputs(np.where(is_control, mark, 1.0)) for mark in (1.0, np.nan)]
            p, marked = (system.parameters(system.start, each) for each in inputs)
            values = [[binding.entry(e, q) for q in (p, marked)] for _, e in entries]
            for pulse, timing in zip(system.pulses, system.timings(inputs[1]), strict=True):
                if any(np.isnan(times).any() for times in jax.tree.leaves(timing)):
                    raise InputError(
                        f"The times of the pulse {pulse.name!r} depend on a control, which changes "
                        "over time. Control its share; to compare times, sweep them with draws=."
                    )
        for (name, entry), (plain, read) in zip(entries, values, strict=True):
            if not np.array_equal(plain, read, equal_nan=True) and entry != name:
                raise InputError(
                    f"The schedule of {name!r} depends on a control, but a schedule's times and "
                    f"levels cannot change over time. Control {name!r} itself, or use a tie."
                )


def _is_scheduled(binding: Binding, part: Part) -> bool:
    schedules = binding.quantities[part.whole.name].schedules
    return any(set(where.positions) & set(part.positions) for where, _, _ in schedules)


@dataclass(frozen=True)
class Basis:
    """Equal intervals between `knots`, and the rows of the levels that hold at their ends."""

    knots: np.ndarray
    rows: np.ndarray
    """(interval, 2)"""

    @classmethod
    def of(cls, start: float, horizon: float, intervals: int, interpolation: str) -> "Basis":
        rows = np.arange(intervals)[:, None] + np.array([0, interpolation == "linear"])
        return cls(np.linspace(start, start + horizon, intervals + 1), rows)

    @property
    def size(self) -> int:
        return int(self.rows.max()) + 1

    def held_constant(self) -> "Basis":
        return Basis(self.knots, np.zeros_like(self.rows))

    def intervals(self, levels: Any) -> Span:
        return Span(np.stack([self.knots[:-1], self.knots[1:]], axis=1), levels[self.rows])

    def shares(self, discount: float) -> np.ndarray:
        """The discounted share of the horizon that each level governs, shape (level, 1)."""
        worth = np.exp(-np.minimum(discount * (self.knots[:-1] - self.knots[0]), 14))
        shares = np.bincount(self.rows.ravel(), np.repeat(worth, 2))
        return (shares / shares.sum())[:, None]
