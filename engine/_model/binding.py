"""A `System` with its numbers, for one choice of what is set and what varies."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp

from .._base.clock import Clock
from .._base.errors import InputError
from .quantities import Column, Quantities, apply, builds_on, find, frame_of
from .rules import Inputs, RuleWriter, Ties
from .structure import Structure
from .system import System


class Binding:
    """What `bind` returns. `ties` are those that need not be traced again."""

    def __init__(
        self, structure: Structure, quantities: Quantities, ties: Ties, varied: Sequence[str]
    ) -> None:
        writer = RuleWriter(quantities, ties)
        self.quantities, self.fixed, self.ties = quantities, writer.fixed, writer.ties
        self.notes: list[str] = []
        """What every result from it must say."""
        self.system = System(structure, writer.rules, varied, len(self.fixed))

    def inputs(self, varied: Any = ()) -> Inputs:
        return Inputs(jnp.asarray(varied, float), jnp.asarray(self.fixed))

    def but(self, **changes: Any) -> "Binding":
        """With other `Terms` in its system."""
        other = copy.copy(self)
        other.system = self.system.but(**changes)
        return other

    @property
    def clock(self) -> Clock:
        return frame_of(self.quantities).clock

    def entry(self, entry: Any, p: Any) -> Any:
        """The value of a schedule's time or level at the start, given the parameters `p`."""
        if callable(entry):
            tie = next(tie for tie in self.ties.values() if tie.function is entry)
            return tie(p, self.system.start)
        return p[entry] if isinstance(entry, str) else entry

    def limits(self, name: str) -> tuple[float, float]:
        """The hard bounds of a parameter, an element of one, or an initial value."""
        return self.quantities[find(self.quantities, name).whole.name].info._limits

    def check_range(self, name: str, low: float, high: float, what: str = "The range of") -> None:
        quantity = self.quantities[find(self.quantities, name).whole.name]
        quantity.check_bounds(f"{what} {name!r}", low, high)

    @property
    def is_time_varying(self) -> bool:
        """Whether it has pulses, or its rates read the time, themselves or through a schedule."""
        return self.system.is_time_varying


def bind_quantities(
    structure: Structure,
    quantities: Quantities,
    ties: Ties,
    parameters: Mapping[str, Any],
    varied: Sequence[str],
) -> Binding:
    """Set `parameters`, then let the names in `varied` differ between draws."""
    columns = [(name, Column(index)) for index, name in enumerate(varied)]
    # Whole arrays go before their elements, which would otherwise be overwritten.
    settings = [
        pair
        for group in (parameters.items(), columns)
        for pair in sorted(group, key=lambda pair: "[" in str(pair[0]))
    ]
    bound = apply(quantities, settings)
    taken: dict[str, str] = {}
    for name in varied:
        part = find(bound, name)
        for element in part.elements:
            if element in taken:
                raise InputError(f"{taken[element]!r} and {name!r} both set {element!r}. Drop one.")
            taken[element] = name
        for where, schedule, _ in bound[part.whole.name].schedules:
            hidden = set(part.positions) <= set(where.positions)
            if hidden and not builds_on(schedule, part.whole.name):
                raise InputError(
                    f"{name!r} is varied, but its schedule never uses that value. "
                    f"Put {part.whole.name!r} among the schedule's levels, or vary one of those."
                )
    return Binding(structure, bound, ties, varied)
