"""The names that `outputs=` accepts."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp

from .._base.errors import InputError, listed, unknown_name
from .binding import Binding
from .layout import Field, Layout, Part
from .quantities import INITIAL
from .selection import EVERY, split_name
from .system import Subject, System

Kind = Literal[
    "value", "cumulative", "incidence", "peak", "peak_time", "rt", "r0", "invasion", "endemic",
    "extinct", "extinction_time", "final_size",
]  # fmt: skip

OVER_TIME = ("value", "cumulative", "incidence")
"""The kinds that a solver records at each time."""
PEAKS = ("peak", "peak_time")
"""Those that it gives once, for the whole run."""
OF_CHANCE: tuple[Kind, ...] = ("extinct", "extinction_time", "final_size")

OF_A_RUN = (*OVER_TIME, *PEAKS, "rt")

_TOTAL = "total_"
_Offer = tuple[Kind, Field, bool]
"""The kind, the subject's field, and whether that is a counter."""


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
    is_of_flow: bool = False
    discount: float = 0.0

    @property
    def about(self) -> Subject:
        return Subject(self.subject, self.is_of_flow)

    @property
    def name(self) -> str:
        return self.field.name

    @property
    def elements(self) -> tuple[str, ...]:
        """A name for each number, any of which can be requested alone."""
        if not self.field.dims:
            return (self.name,)
        if not self.subject.startswith(EVERY):
            return self.part.elements
        stem, selector = split_name(self.name)
        own = self.field.axis_names
        fixed = [
            w for w in (selector or "").split(",") if w and w.split("=")[0].strip("! ") not in own
        ]
        return tuple(
            f"{stem}[{','.join([*fixed, *map('{}={}'.format, own, labels)])}]"
            for labels in itertools.product(*self.field.labels)
        )

    def select(self, whole: Any) -> Any:
        """This output, from the subject's whole value."""
        picked = self.part.take(whole)
        return jnp.sum(picked) if self.total else picked


def resolve_outputs(
    binding: Binding, names: str | Sequence[str] | None, by_chance: bool = False
) -> tuple[Output, ...]:
    """Look up `names`; None means every compartment and declared output, and those of chance."""
    structure = binding.system.structure
    of_chance = dict(_offered_by_chance(binding)) if by_chance else {}
    if names is None:
        names = [*structure.states.fields, *structure.outputs, *of_chance]
    names = [names] if isinstance(names, str) else list(names)
    if not names:
        raise InputError("outputs is empty. Name at least one.")
    known: dict[str, _Offer] = {}
    for name, offer in (*_offered(binding), *of_chance.items()):
        known.setdefault(name, offer)
    return tuple({name: _resolve(binding, name, known) for name in names}.values())


def require_times(outputs: Sequence[Output], times: Any) -> None:
    if times is None and (names := [repr(o.name) for o in outputs if o.kind in OF_A_RUN]):
        raise InputError(
            f"Give times= for {listed(names)}. At equilibrium, ask for endemic_<output>."
        )


def discounted(outputs: Sequence[Output], rates: Mapping[str, float]) -> tuple[Output, ...]:
    """With each `cumulative_<name>` discounted at the rate for its name, or else that for "*"."""
    return tuple(
        dataclasses.replace(o, discount=rates.get(o.subject, rates.get(EVERY, 0.0)))
        if o.kind == "cumulative"
        else o
        for o in outputs
    )


def state_outputs(system: System, kind: Kind = "value") -> tuple[Output, ...]:
    """Every compartment, so that a row of them is a state."""
    return tuple(
        Output(f, kind, f.name, f.part(None), False) for f in system.states.fields.values()
    )


def layout_of(outputs: Sequence[Output]) -> Layout:
    return Layout("output", (output.field for output in outputs))


def _offered(binding: Binding) -> Iterator[tuple[str, _Offer]]:
    """An earlier name hides a later."""
    structure = binding.system.structure
    values = [*structure.states.fields.values(), *structure.output_fields.values(), Field(EVERY)]
    counters = [total.field for total in structure.counters.values()]
    parameters = [q.field for n, q in binding.quantities.items() if not n.startswith(INITIAL)]
    for field in values:
        yield field.name, ("value", field, False)
    for field in counters:
        yield f"cumulative_{field.name}", ("cumulative", field, True)
        yield f"incidence_{field.name}", ("incidence", field, True)
    yield "R0", ("r0", Field(""), False)
    for pathogen in structure.infected:
        yield f"R0_{pathogen}", ("r0", Field(pathogen), False)
        yield f"invasion_{pathogen}", ("invasion", Field(pathogen), False)
    for field in values:
        yield f"endemic_{field.name}", ("endemic", field, False)
    for field in parameters:
        yield field.name, ("value", field, False)
    for pathogen in structure.infected:
        yield f"Rt_{pathogen}", ("rt", Field(pathogen), False)
    kind: Any
    for kind in PEAKS:
        for field in counters:
            yield f"{kind}_incidence_{field.name}", (kind, field, True)
    for kind in ("cumulative", "incidence", *PEAKS):
        for field in (*values, *parameters):
            yield f"{kind}_{field.name}", (kind, field, False)


def _offered_by_chance(binding: Binding) -> Iterator[tuple[str, _Offer]]:
    structure = binding.system.structure
    for pathogen in structure.infected:
        yield f"extinct_{pathogen}", ("extinct", Field(pathogen), False)
        yield f"extinction_time_{pathogen}", ("extinction_time", Field(pathogen), False)
        if pathogen in structure.counters:
            yield f"final_size_{pathogen}", ("final_size", structure.counters[pathogen].field, True)


def _resolve(binding: Binding, name: str, known: dict[str, _Offer]) -> Output:
    stem, selector = split_name(name)
    before, is_total, after = stem.partition(_TOTAL) if stem not in known else (stem, "", "")
    total = bool(is_total) and (not before or (before.endswith("_") and before + after in known))
    stem = before + after if total else stem
    if stem not in known:
        if stem.startswith(("R0_", "Rt_", "invasion_")):
            require_infected(binding, stem)
        if stem.startswith(tuple(f"{kind}_" for kind in OF_CHANCE)):
            hint = "It needs sy.stochastic, and the pathogen among the model's infected sets."
            raise unknown_name("output", stem, (each for each in known if EVERY not in each), hint)
        raise unknown_name("output", stem, (each for each in known if EVERY not in each))
    kind, subject, is_flow = known[stem]
    if kind in ("r0", "rt", "invasion"):
        require_infected(binding, stem)
    total |= kind == "final_size" and selector is None
    if total and kind in PEAKS and not before:
        raise InputError(
            f"{name!r} would add up peaks that come at different times. For the peak of the sum, "
            f"ask for {name.removeprefix(_TOTAL).replace(kind, f'{kind}_total', 1)!r}."
        )
    if subject.name == EVERY:
        subject = binding.system.structure.every(EVERY + name[len(split_name(name)[0]) :]).field
        selector = None
    part = dataclasses.replace(subject, name=stem).part(selector)
    field = Field(name) if total else dataclasses.replace(part.field, name=name)
    return Output(field, kind, subject.name, part, total, is_flow)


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
