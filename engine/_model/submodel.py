"""The model of one pathogen alone, cut from a model of several."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.checks import one_of
from .._base.devices import on_cpu
from .._base.errors import InputError
from .arguments import Confined, Plain
from .declarations import Flow
from .functions import required_arguments
from .layout import Field
from .model import Model, bind
from .namespace import Namespace
from .quantities import INITIAL
from .selection import split_name
from .strata import with_axes
from .structure import Structure
from .ties import called


@on_cpu
def submodel(model: Model, pathogens: str | Sequence[str]) -> Model:
    """The model without every other pathogen: "TB only", "HIV only".

    Compartments that carry another pathogen are removed, with their people and their flows, and
    read as 0 in the rates and outputs that remain. An array that carries it only in part keeps its
    shape, with those elements empty. Every parameter and uninfected compartment is kept.

    Args:
        model: From `sy.Model`, or a built-in one.
        pathogens: The one to keep, or several.

    Returns:
        A new `Model`.

    Examples:
        >>> sy.submodel(sy.models.get("kaur2014"), "TB").compartments
        ('S', 'I1')
    """
    states = bind(model).system.states
    if not model.infected:
        raise InputError("A sub-model needs the model's infected sets. Declare infected={...}.")
    names = [pathogens] if isinstance(pathogens, str) else list(pathogens)
    kept = [one_of("pathogen", name, model.infected) for name in names]
    others = [
        i for n, indices in model._structure.infected.items() if n not in kept for i in indices
    ]
    cut = _Cut(model._structure, np.isin(np.arange(states.size), others))
    infected = {name: [c for c in model.infected[name] if cut.keeps(c)] for name in kept}
    if not kept or not all(infected.values()):
        raise InputError(f"No compartment carries {pathogens!r} alone, so it has no sub-model.")

    old = model._arguments
    arguments: dict[str, Any] = {key: value for key, value in old.items() if key != "flows"}
    pulses = {name: cut.move(pulse) for name, pulse in old["pulses"].items()}
    arguments |= {
        "name": f"{model.name} ({' and '.join(kept)} only)",
        "infected": infected,
        "initial": {
            name: dataclasses.replace(compartment, value=cut.tie(compartment.value))
            for name, compartment in old["initial"].items()
            if cut.keeps(name)
        },
        "outputs": {name: cut.reading(function) for name, function in old["outputs"].items()},
        "pulses": {name: pulse for name, pulse in pulses.items() if pulse},
        "variants": {name: cut.confined(f, kept) for name, f in old["variants"].items()},
        "scenarios": {
            name: dataclasses.replace(s, parameters=cut.values(s.parameters))
            for name, s in model.scenarios.items()
        },
    }
    if isinstance(old["disease_free"], Mapping):
        arguments["disease_free"] = {n: v for n, v in old["disease_free"].items() if cut.keeps(n)}
    result = Model(cut.confined(old["flows"], kept), **arguments)
    emptied = [e for e in compress(states.elements, cut.gone) if cut.keeps(split_name(e)[0])]
    for values in (*map(dict, model._changes), {INITIAL + element: 0.0 for element in emptied}):
        result = result.replace(parameters=cut.values(values))
    return result


class _Cut:
    """Rewrites a model's functions for when the states marked `gone` are empty."""

    def __init__(self, structure: Structure, gone: np.ndarray) -> None:
        self.states, self.gone = structure.states, gone
        self.counters = {name: total.field for name, total in structure.counters.items()}
        fields = self.states.fields
        self.removed = {n: np.zeros(f.shape) for n, f in fields.items() if not self.keeps(n)}

    def keeps(self, name: str) -> bool:
        return not all(self.gone[self.states.indices(p)].all() for p in self.states.parts(name))

    def confined(self, flows: Any, pathogens: Sequence[str]) -> Any:
        gone = frozenset(compress(self.states.elements, self.gone))
        if isinstance(flows, Confined):
            flows, gone = flows.flows, gone | flows.gone
        if not isinstance(flows, Plain):
            return Confined(self.flows(flows), gone)
        new = {name: self.plain(f) for name, f in flows.new_infections.items() if name in pathogens}
        return Confined(Plain(self.plain(flows.rhs), new), gone)

    def reading(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def of_state(t: Any, x: Namespace, p: Any) -> Any:
            return function(t, _padded(x, self.states.fields), p)

        def of_flows(t: Any, x: Namespace, p: Any, flows: Namespace) -> Any:
            return function(t, _padded(x, self.states.fields), p, _padded(flows, self.counters))

        return of_flows if len(required_arguments(function)) == 4 else of_state

    def flows(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def remaining(t: Any, x: Namespace, p: Any) -> dict[str, Flow]:
            flows = {name: self.move(f) for name, f in self.reading(function)(t, x, p).items()}
            return {name: flow for name, flow in flows.items() if flow}

        return remaining

    def move(self, move: Any) -> Any:
        """A flow or a pulse without its ends in removed compartments; None if that leaves none."""
        ends = [e if isinstance(e, list | tuple) else [e] for e in (move.source, move.target)]
        count = max(map(len, ends))
        pairs = zip(*(list(each) * (count // len(each)) for each in ends), strict=True)
        kept = [pair for pair in pairs if all(e is None or self.keeps(e) for e in pair)]
        if not kept or len(kept) == count:
            return move if kept else None
        source, target = (
            [*new] if old[1:] else old[0]
            for old, new in zip(ends, zip(*kept, strict=True), strict=True)
        )
        return dataclasses.replace(move, source=source, target=target)

    def plain(self, function: Callable[..., Any]) -> Callable[..., Any]:
        kept = [self.states.part(name) for name in self.states.fields if name not in self.removed]
        rows = np.concatenate([self.states.indices(part) for part in kept])

        def remaining(t: Any, y: Any, p: Any) -> Any:
            whole = jnp.zeros(self.states.size, y.dtype).at[rows].set(y)
            return jnp.where(self.gone, 0.0, jnp.asarray(function(t, whole, p)))[rows]

        return remaining

    def tie(self, value: Any) -> Any:
        """An initial value that may be tied to that of a removed compartment."""
        if not callable(value):
            return value
        zeros = {INITIAL + name: zero for name, zero in self.removed.items()}
        return lambda p: called(value, p._time, _Overlay(zeros, p))

    def values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Values by name, less the initial values of removed compartments."""
        return {
            name: self.tie(value) if name.startswith(INITIAL) else value
            for name, value in values.items()
            if split_name(name)[0] not in {INITIAL + removed for removed in self.removed}
        }


def _padded(some: Namespace, fields: Mapping[str, Field]) -> Namespace:
    """With zeros for the `fields` that it lacks."""
    whole = {
        name: some[name] if name in list(some) else with_axes(jnp.zeros(field.shape), field)
        for name, field in fields.items()
    }
    return Namespace(some._kind, whole)


class _Overlay:
    """`p`, with some more names."""

    def __init__(self, values: Mapping[str, Any], p: Any) -> None:
        self._values = values
        self._p = p

    def __getitem__(self, name: str) -> Any:
        return self._values[name] if name in self._values else self._p[name]

    __getattr__ = __getitem__
