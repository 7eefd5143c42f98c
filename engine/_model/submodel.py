"""The model of one pathogen alone, cut from a model of several."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any

import jax.numpy as jnp
import numpy as np

from .._base.checks import one_of
from .._base.errors import InputError
from .declarations import Flow
from .equations import PlainEquations
from .layout import Layout, split_name
from .model import Model, bind
from .namespace import Namespace
from .quantities import INITIAL


def submodel(model: Model, pathogens: str | Sequence[str]) -> Model:
    """The model without every other pathogen: "TB only", "HIV only".

    Compartments that carry another pathogen are removed, with their people and their flows, and
    read as 0 in the rates and outputs that remain. An array that carries it only in part keeps its
    shape, with those elements empty. Every parameter and uninfected compartment is kept.

    Args:
        pathogens: The one to keep, or several.
    """
    states = bind(model).system.states
    if not model.infected:
        raise InputError("A sub-model needs the model's infected sets. Declare infected={...}.")
    names = [pathogens] if isinstance(pathogens, str) else list(pathogens)
    kept = [one_of("pathogen", name, model.infected) for name in names]
    others = [
        i for n, indices in model._structure.infected.items() if n not in kept for i in indices
    ]
    cut = _Cut(states, np.isin(np.arange(states.size), others))
    infected = {name: [c for c in model.infected[name] if cut.keeps(c)] for name in kept}
    if not kept or not all(infected.values()):
        raise InputError(f"No compartment carries {pathogens!r} alone, so it has no sub-model.")

    old, equations = model._arguments, model._structure.equations
    flows = [name for name, wire in equations.wires.items() if np.any(cut.running(wire))]
    groups = {name: [f for f in members if f in flows] for name, members in model.groups.items()}
    arguments: dict[str, Any] = {key: value for key, value in old.items() if key != "flows"}
    arguments |= {
        "name": f"{model.name} ({' and '.join(kept)} only)",
        "infected": infected,
        "initial": {
            name: dataclasses.replace(compartment, value=cut.tie(compartment.value))
            for name, compartment in old["initial"].items()
            if cut.keeps(name)
        },
        "outputs": {name: cut.reading(function) for name, function in old["outputs"].items()},
        "groups": {name: members for name, members in groups.items() if members},
        "variants": {name: cut.flows(f, equations.wires) for name, f in old["variants"].items()},
        "scenarios": {
            name: dataclasses.replace(s, parameters=cut.values(s.parameters))
            for name, s in model.scenarios.items()
        },
    }
    if isinstance(old["disease_free"], Mapping):
        arguments["disease_free"] = {n: v for n, v in old["disease_free"].items() if cut.keeps(n)}
    if isinstance(equations, PlainEquations):
        plain = old["flows"]
        new = {name: cut.plain(f) for name, f in plain.new_infections.items() if name in kept}
        result = Model.from_rhs(cut.plain(plain.rhs), new_infections=new, **arguments)
    else:
        result = Model(cut.flows(old["flows"], equations.wires), **arguments)
    emptied = [e for e in compress(states.elements, cut.gone) if cut.keeps(split_name(e)[0])]
    for values in (*map(dict, model._changes), {INITIAL + element: 0.0 for element in emptied}):
        result = result.replace(parameters=cut.values(values))
    return result


class _Cut:
    """Rewrites a model's functions for when the states marked `gone` are empty."""

    def __init__(self, states: Layout, gone: np.ndarray) -> None:
        self.states = states
        self.gone = gone
        self.removed = {n: np.zeros(f.shape) for n, f in states.fields.items() if not self.keeps(n)}

    def keeps(self, name: str) -> bool:
        return not self.gone[self.states.indices(self.states.part(name))].all()

    def running(self, wire: Any) -> np.ndarray:
        """Which elements of a flow touch no state that is gone."""
        runs = np.array(True)
        for end in filter(None, (wire.source, wire.target)):
            runs = runs & ~self.gone[self.states.indices(end)].reshape(end.field.shape)
        return runs

    def reading(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def padded(t: Any, x: Namespace, p: Any) -> Any:
            whole = {
                name: jnp.asarray(self.removed[name]) if name in self.removed else x[name]
                for name in self.states.fields
            }
            return function(t, Namespace("compartment", whole), p)

        return padded

    def flows(self, function: Callable[..., Any], wires: Mapping[str, Any]) -> Callable[..., Any]:
        def remaining(t: Any, x: Namespace, p: Any) -> dict[str, Flow]:
            flows = {}
            for name, flow in self.reading(function)(t, x, p).items():
                runs = self.running(wires[name]) if name in wires else np.array(True)
                if runs.any():
                    if name in wires and wires[name].order:
                        runs = runs.transpose(np.argsort(wires[name].order))
                    rate = flow.rate if runs.all() else jnp.where(runs, flow.rate, 0.0)
                    flows[name] = dataclasses.replace(flow, rate=rate)
            return flows

        return remaining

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
        return lambda p: value(_Overlay(zeros, p))

    def values(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Values by name, less the initial values of removed compartments."""
        return {
            name: self.tie(value) if name.startswith(INITIAL) else value
            for name, value in values.items()
            if split_name(name)[0] not in {INITIAL + removed for removed in self.removed}
        }


class _Overlay:
    """`p`, with some more names."""

    def __init__(self, values: Mapping[str, Any], p: Any) -> None:
        self._values = values
        self._p = p

    def __getitem__(self, name: str) -> Any:
        return self._values[name] if name in self._values else self._p[name]

    __getattr__ = __getitem__
