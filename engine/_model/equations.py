"""A model's right-hand side, from named flows or from a plain function."""

import abc
import collections
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import InputError
from .._tracing.axes import Dims
from .declarations import Flow
from .functions import OfState, Signature, known_or
from .layout import Layout, Part
from .namespace import Namespace, add_up, explained
from .routes import rates_of
from .strata import dims_of
from .wires import Route, Wire, wire_by_name, wire_by_position

Rates = Mapping[str, jax.Array]


class Equations(abc.ABC):
    """The dynamics, in two steps: the rates at a state, then what they add up to."""

    states: Layout
    wires: Mapping[str, Wire]
    pathogens: frozenset[str]
    """The pathogens whose new infections are named."""
    function: OfState
    rate_names: list[str]
    masks: Mapping[str, np.ndarray]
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
    """Whatever would enter or leave one of the states that are `gone` is 0."""

    def __init__(
        self,
        function: Callable[..., Any],
        signature: Signature,
        gone: frozenset[str] = frozenset(),
        where: str = "the flows",
    ) -> None:
        self.states, axes = signature.states, signature.frame.axes
        states = self.states
        traced: list[tuple[Wire | Route, Dims]] = []
        notes: list[str] = []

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
            notes.clear()
            found = [
                wire_by_name(route, rate) or (route, rate)
                for name, flow in flows.items()
                for route, rate in rates_of(name, flow, states, axes, x, notes)
            ]
            traced[:] = [(ends, dims_of(rate)) for ends, rate in found]
            return [rate for _, rate in found]

        self.function = OfState(where, rates, signature)
        flow = self.function.axis_flow()
        self._traced = [
            ends
            if isinstance(ends, Wire)
            else wire_by_position(ends, shape, known_or(dims, flow, at), axes, flow)
            for at, ((ends, dims), shape) in enumerate(
                zip(traced, self.function.shapes, strict=True)
            )
        ]
        is_gone = np.isin(states.elements, list(gone)) if gone else None
        self.masks = {} if is_gone is None else _masks(self._traced, states, is_gone)
        self.wires = {w.name: w for w in self._traced if np.any(self.masks.get(w.name, True))}
        self.rate_names = list(self.wires)
        self.notes = [*self.function.notes(flow), *notes[:1]]
        self.pathogens = frozenset(wire.infects for wire in self.wires.values() if wire.infects)

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        given = zip(self._traced, self.function(t, y, p), strict=True)
        rates = {w.name: r.transpose(w.order) if w.order else r for w, r in given}
        rates |= {name: jnp.where(runs, rates[name], 0.0) for name, runs in self.masks.items()}
        return {name: rates[name] for name in self.wires}

    def change(self, rates: Rates) -> jax.Array:
        return self._net(self._by_part(rates, "target"), self._by_part(rates, "source"))

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        own = {name: rate for name, rate in rates.items() if self.wires[name].infects == pathogen}
        return self._net(self._by_part(own, "target"), {})

    def _by_part(self, rates: Rates, end: str) -> dict[Part, jax.Array]:
        terms = collections.defaultdict(list)
        for name, rate in rates.items():
            if part := getattr(self.wires[name], end):
                lacking = self.wires[name].lacking(part)
                terms[part].append(jnp.sum(rate, lacking) if lacking else rate)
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
        self.function, self.masks = OfState("the equations", rates, signature), {}
        self.notes = self.function.notes(self.function.axis_flow())

    def rates(self, t: Any, y: jax.Array, p: Namespace) -> Rates:
        return dict(zip(self.rate_names, self.function(t, y, p), strict=True))

    def change(self, rates: Rates) -> jax.Array:
        return rates[self._CHANGE]

    def new_infections(self, rates: Rates, pathogen: str) -> jax.Array:
        return rates[pathogen]


def _masks(wires: list[Wire], states: Layout, is_gone: np.ndarray) -> dict[str, np.ndarray]:
    """For each wire that touches a state that is gone, which of its elements do not."""
    touching = {
        w.name: np.any([is_gone[w.states_at(e, states)] for e in (w.source, w.target) if e], axis=0)
        for w in wires
    }
    return {name: ~touches for name, touches in touching.items() if touches.any()}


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
