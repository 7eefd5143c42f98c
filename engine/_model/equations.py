"""A model's right-hand side, from named flows or from a plain function."""

import abc
import collections
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from .._base.errors import InputError
from .declarations import Flow
from .functions import OfState, Signature, describe_clashes
from .layout import Layout, Part
from .namespace import Namespace, add_up, explained
from .wires import FlowEnds, Wire, ends_of, wire_of

Rates = Mapping[str, jax.Array]


class Equations(abc.ABC):
    """The dynamics, in two steps: the rates at a state, then what they add up to."""

    states: Layout
    wires: Mapping[str, Wire]
    pathogens: frozenset[str]
    """The pathogens whose new infections are named."""
    function: OfState
    rate_names: list[str]
    notes: list[str]
    """Where arrays along different axes meet by position."""

    @abc.abstractmethod
    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates: ...

    @abc.abstractmethod
    def change(self, rates: Rates) -> jax.Array:
        """dy/dt."""

    @abc.abstractmethod
    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        """The rate at which the pathogen's new infections enter each state."""


class FlowEquations(Equations):
    def __init__(self, function: Callable[..., Any], signature: Signature) -> None:
        self.states = states = signature.states
        ends: dict[str, FlowEnds] = {}

        def rates(t: Any, x: Namespace, p: Namespace) -> list[jax.Array]:
            with explained("The flows function"):
                flows = function(t, x, p)
            if not isinstance(flows, Mapping) or not all(
                isinstance(f, Flow) for f in flows.values()
            ):
                raise InputError(
                    "The flows function must return {name: sy.Flow(source, target, rate)}. "
                    "For a function that returns derivatives, use Model.from_rhs."
                )
            ends.update({name: ends_of(name, flow, states) for name, flow in flows.items()})
            return [_rate(name, flows[name]) for name in ends]

        self.function = OfState(rates, signature)
        flow = self.function.axis_flow() if len(signature.axes) > 1 else None
        self.wires = {
            name: wire_of(name, ends[name], shape, signature.axes, flow, at)
            for at, (name, shape) in enumerate(zip(ends, self.function.shapes, strict=True))
        }
        self.rate_names = list(self.wires)
        self.notes = describe_clashes("the flows", flow) if flow else []
        self.pathogens = frozenset(wire.infects for wire in self.wires.values() if wire.infects)

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        given = zip(self.wires.values(), self.function(t, y, p), strict=True)
        return {w.name: rate.transpose(w.order) if w.order else rate for w, rate in given}

    def change(self, rates: Rates) -> jax.Array:
        return self._net(self._by_part(rates, "target"), self._by_part(rates, "source"))

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        own = {name: rate for name, rate in rates.items() if self.wires[name].infects == pathogen}
        return self._net(self._by_part(own, "target"), {})

    def _by_part(self, rates: Rates, end: str) -> dict[Part, jax.Array]:
        terms = collections.defaultdict(list)
        for name, rate in rates.items():
            if part := getattr(self.wires[name], end):
                terms[part].append(jnp.sum(rate) if rate.shape != part.field.shape else rate)
        return {part: add_up(pieces) for part, pieces in terms.items()}

    def _net(self, gains: Mapping[Part, Any], losses: Mapping[Part, Any]) -> jax.Array:
        """Each part is spread over its compartment once, however many flows meet there."""
        terms: dict[str, list[Any]] = {name: [] for name in self.states.fields}
        for part in {**gains, **losses}:
            if part not in losses:
                net = gains[part]
            else:
                net = gains[part] - losses[part] if part in gains else -losses[part]
            terms[part.whole.name].append(part.spread(net))
        return self.states.pack({name: add_up(pieces) for name, pieces in terms.items()})


class PlainEquations(Equations):
    """A wrapped `f(t, y, p)`. Its "rates" are dy/dt and each pathogen's new infections."""

    _CHANGE = ""

    def __init__(
        self,
        function: Callable[..., Any],
        infections: Mapping[str, Callable[..., Any]],
        signature: Signature,
    ) -> None:
        functions = {self._CHANGE: function, **infections}
        states = signature.states

        def rates(t: Any, x: Namespace, p: Namespace) -> list[jax.Array]:
            y = states.pack({name: x[name] for name in x})
            return [_for_each_state(name, each, t, y, p) for name, each in functions.items()]

        self.states, self.wires, self.pathogens = states, {}, frozenset(infections)
        self.rate_names = list(functions)
        self.function = OfState(rates, signature)
        has_axes = len(signature.axes) > 1
        self.notes = (
            describe_clashes("the equations", self.function.axis_flow()) if has_axes else []
        )

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        return dict(zip(self.rate_names, self.function(t, y, p), strict=True))

    def change(self, rates: Rates) -> jax.Array:
        return rates[self._CHANGE]

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        return rates[pathogen]


def _rate(name: str, flow: Flow) -> jax.Array:
    with explained(f"The rate of {name!r}"):
        return jnp.asarray(flow.rate, float)


def _for_each_state(
    pathogen: str, function: Callable[..., Any], t: Any, y: jax.Array, p: Namespace
) -> jax.Array:
    what = f"The new infections of {pathogen!r}" if pathogen else "The right-hand side"
    with explained(what):
        rates = jnp.asarray(function(t, y, p), float)
    if rates.shape != y.shape:
        raise InputError(
            f"{what} must give one number for each of the {y.size} states, in the order of "
            f"`initial`, not shape {rates.shape}."
        )
    return rates
