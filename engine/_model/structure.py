"""Everything about a model but its numbers, checked once when it is declared."""

import functools
import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError, listed, unknown_name
from .equations import Equations
from .functions import OfState, Signature, known_or, required_arguments
from .layout import Field, Layout, Part, every_part
from .namespace import explained
from .pulses import Pulsing
from .selection import EVERY, split_name
from .strata import dims_of, naming
from .totals import Total
from .wires import Wire, labelled

StateFunction = Callable[..., Any]
"""`lambda t, x, p: ...` or `lambda t, x, p, flows: ...`"""


@dataclass(frozen=True, eq=False)
class Structure:
    equations: Equations
    infected: Mapping[str, np.ndarray]
    """For each pathogen, its states' indices."""
    is_gone: np.ndarray
    """The states that a sub-model keeps empty."""
    outputs: Mapping[str, OfState]
    output_fields: Mapping[str, Field]
    counters: Mapping[str, Total]
    """Flows, pulses, groups and pathogens, as sums of wires. A wrapped model has no wires."""
    pulses: tuple[Pulsing, ...]
    start: float
    starts_endemic: bool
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
        masks = {name: mask.tolist() for name, mask in equations.masks.items()}
        parts = (
            *(function.traced.digest for function in functions),
            *(equations.function.signature.parameters, self.states.fields, equations.wires),
            *(equations.rate_names, self.output_fields, self.counters, infected),
            *([pulse.identity for pulse in self.pulses], masks, self.starts_endemic),
            *(self.start, self.jumps, self.signed, declared == "initial"),
        )
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    @property
    def states(self) -> Layout:
        return self.equations.states

    @property
    def wires(self) -> list[Wire]:
        """Those of the flows, and then those of the pulses."""
        moves = [self.equations, *(pulse.equations for pulse in self.pulses)]
        return [wire for each in moves for wire in each.wires.values()]

    def every(self, name: str) -> Total:
        """The people in `*[hiv=late]`."""
        return Total.of(name, self.states.parts(name))

    @property
    def is_infected(self) -> np.ndarray:
        """For each state, whether it carries any pathogen."""
        carriers = [index for indices in self.infected.values() for index in indices]
        return np.isin(np.arange(self.states.size), carriers)


def infected_indices(
    infected: Mapping[str, Sequence[str]], states: Layout, wires: Sequence[Wire]
) -> dict[str, np.ndarray]:
    indices = {}
    for pathogen, names in infected.items():
        if not names:
            raise InputError(f"The infected set of {pathogen!r} is empty. List its compartments.")
        hint = f"The infected set of {pathogen!r} lists it."
        parts = [states.indices(part) for name in names for part in states.parts(name, hint)]
        indices[pathogen] = np.unique(np.concatenate(parts))
    for wire in wires:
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


def counters_of(
    groups: Mapping[str, Sequence[str]], wires: Sequence[Wire], pathogens: Iterable[str]
) -> dict[str, Total]:
    flows: dict[str, list[Field]] = {}
    for wire in wires:
        flows.setdefault(wire.flow, []).append(wire.field)

    def parts(group: str, name: str) -> list[Part]:
        (stem, selector), hint = split_name(name), f"The group {group!r} lists it."
        if stem != EVERY and stem not in flows:
            raise unknown_name("flow", stem, flows, hint)
        fields = [wire.field for wire in wires] if stem == EVERY else flows[stem]
        if stem != EVERY and (len(fields) == 1 or selector is None):
            return [field.part(selector) for field in fields]
        return every_part("flow", fields, selector, hint)

    infections = {
        pathogen: list(dict.fromkeys(wire.flow for wire in wires if wire.infects == pathogen))
        for pathogen in sorted({*pathogens, *(wire.infects for wire in wires if wire.infects)})
    }
    counters: dict[str, Total] = {}
    for group, names in (*((name, [name]) for name in flows), *infections.items(), *groups.items()):
        members = list(dict.fromkeys(part for name in names for part in parts(group, name)))
        is_by_name = any("[" in part.field.name for part in members)
        total = Total.of(group, members, keeps_shared_axes=is_by_name)
        if counters.setdefault(group, total) != total:
            raise InputError(f"{group!r} names two of: a flow, a group, a pathogen. Rename one.")
    return counters


def declared_output(
    name: str, function: StateFunction, signature: Signature, counters: Sequence[Field]
) -> tuple[OfState, Field, list[str]]:
    """An output traced, its axes, and where arrays along different axes meet in it."""
    states, axes = signature.states, signature.frame.axes
    if name in states.fields:
        raise InputError(f"The output {name!r} has the name of a compartment. Rename it.")
    if not callable(function):
        raise InputError(f"The output {name!r} must be a function: lambda t, x, p: ...")
    found: dict[str, Any] = {}

    def value(*arguments: Any) -> list[jax.Array]:
        with explained(f"The output {name!r}"):
            result = jnp.asarray(function(*arguments), float)
        now = naming()
        found.update(dims=dims_of(result), is_by_name=now and now.is_used)
        return [result]

    reads_flows = len(required_arguments(function)) == 4
    traced = OfState(f"the output {name!r}", value, signature, counters if reads_flows else None)
    (shape,), flow = traced.shapes, traced.axis_flow()
    like = {(f.dims, f.labels) for f in states.fields.values() if f.shape == shape}
    guess = Field(name, *like.pop()) if len(like) == 1 else Field.of(name, shape, axes)
    dims = known_or(found["dims"], flow, 0)
    field = Field.over(name, dims, axes) if found["is_by_name"] else None
    return traced, field or labelled(name, shape, dims, axes, guess), traced.notes(flow)
