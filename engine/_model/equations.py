"""A model's right-hand side, from named flows or from a plain function."""

import abc
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import InputError, unknown_name
from .declarations import Flow
from .layout import Axes, Field, Layout, Part
from .namespace import Namespace, add_up, explained

Rates = Mapping[str, jax.Array]


@dataclass(frozen=True)
class Wire:
    """What is fixed about a flow: its ends, its pathogen, and the shape of its rate."""

    field: Field
    source: Part | None
    target: Part | None
    infects: str | None

    @property
    def name(self) -> str:
        return self.field.name


class Equations(abc.ABC):
    """The dynamics, in two steps: the rates at a state, then what they add up to."""

    states: Layout
    wires: Mapping[str, Wire]
    pathogens: frozenset[str]
    """The pathogens whose new infections are named."""

    @abc.abstractmethod
    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates: ...

    @abc.abstractmethod
    def change(self, rates: Rates) -> jax.Array:
        """dy/dt."""

    @abc.abstractmethod
    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        """The rate at which the pathogen's new infections enter each state."""


class FlowEquations(Equations):
    def __init__(
        self, function: Callable[..., Any], states: Layout, p: Namespace, axes: Axes
    ) -> None:
        self.function = function
        self.states = states
        wires: dict[str, Wire] = {}

        def discover(t: Any, y: jax.Array, p: Namespace) -> None:
            for name, flow in self._flows(t, y, p).items():
                wires[name] = _wire(name, flow, states, axes)

        jax.eval_shape(discover, 0.0, jax.ShapeDtypeStruct((states.size,), float), p)
        self.wires = wires
        self.pathogens = frozenset(wire.infects for wire in wires.values() if wire.infects)

    def _flows(self, t: Any, y: jax.Array, p: Namespace) -> Mapping[str, Flow]:
        with explained("The flows function"):
            flows = self.function(t, Namespace("compartment", self.states.unpack(y)), p)
        if not isinstance(flows, Mapping) or not all(isinstance(f, Flow) for f in flows.values()):
            raise InputError(
                "The flows function must return {name: sy.Flow(source, target, rate)}. "
                "For a function that returns derivatives, use Model.from_rhs."
            )
        return flows

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        flows = self._flows(t, y, p)
        return {name: jnp.asarray(flows[name].rate, y.dtype) for name in self.wires}

    def change(self, rates: Rates) -> jax.Array:
        gains = self._by_compartment(rates, "target")
        losses = self._by_compartment(rates, "source")
        return self.states.pack({name: gains[name] - losses[name] for name in self.states.fields})

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        own = {name: rate for name, rate in rates.items() if self.wires[name].infects == pathogen}
        return self.states.pack(self._by_compartment(own, "target"))

    def _by_compartment(self, rates: Rates, end: str) -> dict[str, Any]:
        terms: dict[str, list[Any]] = {name: [] for name in self.states.fields}
        for name, rate in rates.items():
            if part := getattr(self.wires[name], end):
                moved = jnp.sum(rate) if rate.shape != part.field.shape else rate
                terms[part.whole.name].append(part.spread(moved))
        return {name: add_up(pieces) for name, pieces in terms.items()}


class PlainEquations(Equations):
    """A wrapped `f(t, y, p)`. Its "rates" are dy/dt and each pathogen's new infections."""

    _CHANGE = ""

    def __init__(
        self,
        function: Callable[..., Any],
        infections: Mapping[str, Callable[..., Any]],
        states: Layout,
        p: Namespace,
    ) -> None:
        self.functions = {self._CHANGE: function, **infections}
        self.states = states
        self.wires = {}
        self.pathogens = frozenset(infections)
        jax.eval_shape(self.rates, 0.0, jax.ShapeDtypeStruct((states.size,), float), p)

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        rates = {}
        for name, function in self.functions.items():
            what = f"The new infections of {name!r}" if name else "The right-hand side"
            with explained(what):
                rates[name] = jnp.asarray(function(t, y, p), y.dtype)
            if rates[name].shape != y.shape:
                raise InputError(
                    f"{what} must give one number for each of the {y.size} states, in the order "
                    f"of `initial`, not shape {rates[name].shape}."
                )
        return rates

    def change(self, rates: Rates) -> jax.Array:
        return rates[self._CHANGE]

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        return rates[pathogen]


def _wire(name: str, flow: Flow, states: Layout, axes: Axes) -> Wire:
    if not isinstance(name, str) or not name or "[" in name:
        raise InputError(f"A flow's name must be text without brackets, not {name!r}.")
    hint = f"The flow {name!r} uses it; the outside is None."
    source, target = (e if e is None else states.part(e, hint) for e in (flow.source, flow.target))
    if source is None and target is None:
        raise InputError(f"The flow {name!r} runs from the outside to the outside. Give it an end.")
    if flow.infects is not None and not isinstance(flow.infects, str):
        raise unknown_name("pathogen", flow.infects, [], f"{name!r} needs infects='<name>'.")
    with explained(f"The rate of {name!r}"):
        shape = jnp.asarray(flow.rate, float).shape
    arrays = [part.field for part in (target, source) if part is not None and part.field.dims]
    for end in arrays:
        if end.shape != shape:
            raise InputError(
                f"The flow {name!r} has a rate of shape {shape}, but {end.name!r} has shape "
                f"{end.shape}. Give a rate for each element, or name one: {end.elements[0]!r}."
            )
    field = Field(name, arrays[0].dims, arrays[0].labels) if arrays else Field.of(name, shape, axes)
    return Wire(field, source, target, flow.infects)
