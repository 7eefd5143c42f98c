"""Everything about a model but its numbers, checked once when it is declared."""

import functools
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, unknown_name
from .equations import Equations
from .functions import OfState, Signature, describe_clashes
from .layout import Field, Layout, Part
from .namespace import Namespace, explained
from .wires import labelled

StateFunction = Callable[[Any, Any, Any], Any]
"""`lambda t, x, p: ...`"""


@dataclass(frozen=True, eq=False)
class Structure:
    equations: Equations
    infected: Mapping[str, np.ndarray]
    """For each pathogen, its states' indices."""
    outputs: Mapping[str, OfState]
    output_fields: Mapping[str, Field]
    counters: Mapping[str, Field]
    """What can follow `cumulative_` and `incidence_`: flows, groups and pathogens."""
    groups: Mapping[str, tuple[str, ...]]
    """The flows that each counter adds up. A wrapped model's pathogens have none."""
    start: float
    jumps: tuple[float | Part, ...]
    """Times, and parameters that hold times."""
    signed: bool
    disease_free: Literal["initial"] | OfState | None
    """A function gives the whole state, from the parameters."""
    notes: tuple[str, ...]
    """What may be wrong with the declaration."""

    @functools.cached_property
    def digest(self) -> str:
        """Equal for two structures, in any process, only if they compute the same."""
        equations, declared = self.equations, self.disease_free
        functions = [equations.function, *self.outputs.values()]
        functions += [declared] if isinstance(declared, OfState) else []
        infected = {name: indices.tolist() for name, indices in self.infected.items()}
        parts = (
            *(function.traced.digest for function in functions),
            *(equations.function.signature.parameters, self.states.fields, equations.wires),
            *(equations.rate_names, self.output_fields, self.groups, infected),
            *(self.start, self.jumps, self.signed, declared == "initial"),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()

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


def declared_output(
    name: str, function: StateFunction, signature: Signature
) -> tuple[OfState, Field, list[str]]:
    """An output traced, its axes, and where arrays along different axes meet in it."""
    states, axes = signature.states, signature.axes
    if name in states.fields:
        raise InputError(f"The output {name!r} has the name of a compartment. Rename it.")
    if not callable(function):
        raise InputError(f"The output {name!r} must be a function: lambda t, x, p: ...")

    def value(t: Any, x: Namespace, p: Namespace) -> list[jax.Array]:
        with explained(f"The output {name!r}"):
            return [jnp.asarray(function(t, x, p), float)]

    traced = OfState(value, signature)
    (shape,) = traced.shapes
    like = {(f.dims, f.labels) for f in states.fields.values() if f.shape == shape}
    guess = Field(name, *like.pop()) if len(like) == 1 else Field.of(name, shape, axes)
    if len(axes) < 2:
        return traced, guess, []
    flow = traced.axis_flow()
    field = labelled(name, shape, flow.outputs[0], axes, guess)
    return traced, field, describe_clashes(f"the output {name!r}", flow)
