"""The names that `outputs=` accepts."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp

from .._base.errors import InputError, listed, unknown_name
from .binding import Binding
from .layout import Field, Layout, Part, split_name
from .quantities import INITIAL

Kind = Literal["value", "cumulative", "incidence", "r0", "invasion", "endemic"]

OVER_TIME = ("value", "cumulative", "incidence")
"""The kinds that come from integrating."""

_TOTAL = "total_"


@dataclass(frozen=True)
class Output:
    """One requested output: all, part or the total of something the model can give."""

    field: Field
    """The name as requested, and the axes of the result."""
    kind: Kind
    subject: str
    """The compartment, declared output, counter or pathogen; empty for the overall R0."""
    part: Part
    total: bool

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def elements(self) -> tuple[str, ...]:
        """A name for each number, any of which can be requested alone."""
        return self.part.elements if self.field.dims else (self.name,)

    def select(self, whole: Any) -> Any:
        """This output, from the subject's whole value."""
        picked = self.part.take(whole)
        return jnp.sum(picked) if self.total else picked


def resolve_outputs(binding: Binding, names: str | Sequence[str] | None) -> tuple[Output, ...]:
    """Look up `names`; None means every compartment and declared output."""
    structure = binding.system.structure
    if names is None:
        names = [*structure.states.fields, *structure.outputs]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError("outputs is empty. Name at least one.")
    known: dict[str, tuple[Kind, Field]] = {}
    for name, kind, field in _offered(binding):
        known.setdefault(name, (kind, field))
    return tuple({name: _resolve(binding, name, known) for name in names}.values())


def require_times(outputs: Sequence[Output], times: Any) -> None:
    if times is None and (names := [repr(o.name) for o in outputs if o.kind in OVER_TIME]):
        raise InputError(
            f"Give times= for {listed(names)}. At equilibrium, ask for endemic_<output>."
        )


def layout_of(outputs: Sequence[Output]) -> Layout:
    return Layout("output", (output.field for output in outputs))


def _offered(binding: Binding) -> Iterator[tuple[str, Kind, Field]]:
    """Each name with its kind and its subject's field; an earlier one hides a later."""
    structure = binding.system.structure
    values = [*structure.states.fields.values(), *structure.output_fields.values()]
    for field in values:
        yield field.name, "value", field
    for field in structure.counters.values():
        yield f"cumulative_{field.name}", "cumulative", field
        yield f"incidence_{field.name}", "incidence", field
    yield "R0", "r0", Field("")
    for pathogen in structure.infected:
        yield f"R0_{pathogen}", "r0", Field(pathogen)
        yield f"invasion_{pathogen}", "invasion", Field(pathogen)
    for field in values:
        yield f"endemic_{field.name}", "endemic", field
    for name, quantity in binding.quantities.items():
        if not name.startswith(INITIAL):
            yield name, "value", quantity.field


def _resolve(binding: Binding, name: str, known: dict[str, tuple[Kind, Field]]) -> Output:
    stem, selector = split_name(name)
    total = stem not in known and stem.startswith(_TOTAL)
    stem = stem.removeprefix(_TOTAL) if total else stem
    if stem not in known:
        if stem.startswith(("R0_", "invasion_")):
            require_infected(binding, stem)
        raise unknown_name("output", stem, known)
    kind, subject = known[stem]
    if kind in ("r0", "invasion"):
        require_infected(binding, stem)
    part = dataclasses.replace(subject, name=stem).part(selector)
    field = Field(name) if total else dataclasses.replace(part.field, name=name)
    return Output(field, kind, subject.name, part, total)


def require_infected(binding: Binding, what: str) -> None:
    """Refuse `what` on a model that does not say who is infected, and by which flows."""
    structure = binding.system.structure
    if not structure.infected:
        raise InputError(
            f"{what} needs the model's infected sets. Declare infected={{'<pathogen>': "
            "[<compartments>]}, and mark new infections with Flow(..., infects='<pathogen>')."
        )
    for pathogen in structure.infected:
        if pathogen not in structure.equations.pathogens:
            raise InputError(
                f"{what} needs the new infections of {pathogen!r}. Mark them with "
                f"Flow(..., infects={pathogen!r}), or pass new_infections to Model.from_rhs."
            )
