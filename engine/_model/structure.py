"""Everything about a model but its numbers, checked once when it is declared."""

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, unknown_name
from .equations import Equations
from .layout import Axes, Field, Layout
from .namespace import Namespace, explained

StateFunction = Callable[[Any, Any, Any], Any]
"""`lambda t, x, p: ...`"""


@dataclass(frozen=True, eq=False)
class Structure:
    equations: Equations
    infected: Mapping[str, np.ndarray]
    """For each pathogen, its states' indices."""
    outputs: Mapping[str, StateFunction]
    output_fields: Mapping[str, Field]
    counters: Mapping[str, Field]
    """What can follow `cumulative_` and `incidence_`: flows, groups and pathogens."""
    groups: Mapping[str, tuple[str, ...]]
    """The flows that each counter adds up. A wrapped model's pathogens have none."""
    start: float
    jumps: tuple[float, ...]
    signed: bool
    disease_free: Any
    key: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Identifies the structure, also after it is sent to another process."""

    @property
    def states(self) -> Layout:
        return self.equations.states

    @property
    def is_infected(self) -> np.ndarray:
        """For each state, whether it carries any pathogen."""
        carriers = [index for indices in self.infected.values() for index in indices]
        return np.isin(np.arange(self.states.size), carriers)


def infected_indices(
    infected: Mapping[str, Sequence[str]], equations: Equations
) -> dict[str, np.ndarray]:
    states = equations.states
    indices = {}
    for pathogen, names in infected.items():
        if not names:
            raise InputError(f"The infected set of {pathogen!r} is empty. List its compartments.")
        hint = f"The infected set of {pathogen!r} lists it."
        parts = [states.indices(states.part(name, hint)) for name in names]
        indices[pathogen] = np.unique(np.concatenate(parts))
    for wire in equations.wires.values():
        if wire.infects is None or not infected:
            continue
        if wire.infects not in indices:
            raise unknown_name("pathogen", wire.infects, indices, f"The flow {wire.name!r} has it.")
        if not wire.target or not np.isin(states.indices(wire.target), indices[wire.infects]).all():
            raise InputError(
                f"The flow {wire.name!r} infects with {wire.infects!r}, but does not end in its "
                f"infected set ({listed(infected[wire.infects])}). Add the flow's target there."
            )
    return indices


def counter_groups(
    groups: Mapping[str, Sequence[str]], equations: Equations
) -> dict[str, tuple[str, ...]]:
    wires = equations.wires
    members: dict[str, tuple[str, ...]] = {name: (name,) for name in wires}
    by_pathogen = [
        (pathogen, tuple(name for name, wire in wires.items() if wire.infects == pathogen))
        for pathogen in sorted(equations.pathogens)
    ]
    for group, names in (*by_pathogen, *groups.items()):
        for name in names:
            if name not in wires:
                raise unknown_name("flow", name, wires, f"The group {group!r} lists it.")
        if members.setdefault(group, tuple(dict.fromkeys(names))) != tuple(dict.fromkeys(names)):
            raise InputError(f"{group!r} names two of: a flow, a group, a pathogen. Rename one.")
    return members


def counter_field(name: str, members: Sequence[str], equations: Equations) -> Field:
    """Flows over the same axes add up element by element, and any others to one total."""
    shapes = {(equations.wires[m].field.dims, equations.wires[m].field.labels) for m in members}
    return Field(name, *shapes.pop()) if len(shapes) == 1 else Field(name)


def output_field(
    name: str, function: StateFunction, states: Layout, p: Namespace, axes: Axes
) -> Field:
    if name in states.fields:
        raise InputError(f"The output {name!r} has the name of a compartment. Rename it.")
    if not callable(function):
        raise InputError(f"The output {name!r} must be a function: lambda t, x, p: ...")

    def value(t: Any, y: jax.Array, p: Namespace) -> jax.Array:
        with explained(f"The output {name!r}"):
            return jnp.asarray(function(t, Namespace("compartment", states.unpack(y)), p), float)

    shape = jax.eval_shape(value, 0.0, jax.ShapeDtypeStruct((states.size,), float), p).shape
    like = {(f.dims, f.labels) for f in states.fields.values() if f.shape == shape}
    return Field(name, *like.pop()) if len(like) == 1 else Field.of(name, shape, axes)
