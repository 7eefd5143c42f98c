"""A control problem as pure functions of one draw, ready to be compiled."""

import functools
import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.binding import Binding
from ..._model.equations import Rates
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.shapes import Draw, Scalar, State
from ..._solvers.controlled import Span
from ..._solvers.impulses import impulse
from ..._solvers.stops import Stops
from ..._tracing.timeline import Timeline
from .formulas import FREE, Cost, Formula, Instant, scalar_formula


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ControlledSystem:
    """Its state `y` holds the compartments, then integrals: the cost, each budget, each tally.

    The system's varied names are the controls, then the columns of the draws.
    """

    system: System = field(metadata={"static": True})
    fixed: Any
    discount: Any
    cost: Formula
    terminal: Formula | None
    budgets: tuple[Formula, ...]
    limits: tuple[Formula, ...]
    tallies: tuple[Formula, ...] = ()
    """Discounted like the cost, but only reported."""
    plan: Span | None = None
    """Every interval's controls, for an adaptive solve."""
    units: Any = 1.0
    """In which such a solve holds each integral, so that one `atol` suits them all."""

    @classmethod
    def of(
        cls,
        binding: Binding,
        cost: Cost | None,
        terminal_cost: Cost | None,
        discount: float,
        budgets: tuple[Formula, ...] = (),
        limits: tuple[Formula, ...] = (),
    ) -> "ControlledSystem":
        running = FREE if cost is None else scalar_formula("cost", cost, binding)
        terminal = None
        if terminal_cost is not None:
            terminal = scalar_formula("terminal_cost", terminal_cost, binding)
        system, fixed = binding.system, binding.fixed
        return cls(system, fixed, float(discount), running, terminal, budgets, limits)

    @property
    def integral_count(self) -> int:
        return 1 + len(self.budgets) + len(self.tallies)

    @property
    def limited_count(self) -> int:
        return sum(math.prod(limit.shape) for limit in self.limits)

    def inputs(self, controls: jax.Array, draw: Draw) -> Inputs:
        return Inputs(jnp.concatenate([controls, draw]), self.fixed)

    def instant(self, t: Scalar, y: State, controls: jax.Array, draw: Draw) -> Instant:
        return Instant(self.system, t, y[: self.system.states.size], self.inputs(controls, draw))

    def initial(self, controls: jax.Array, draw: Draw) -> jax.Array:
        people = self.system.initial(self.inputs(controls, draw))
        return jnp.concatenate([people, jnp.zeros(self.integral_count, people.dtype)])

    def integral_rates(self, at: Instant) -> jax.Array:
        worth = self._present_value(at.t)
        budgets, tallies = (b(at) for b in self.budgets), (worth * t(at) for t in self.tallies)
        return jnp.stack([worth * self.cost(at), *budgets, *tallies])

    def rhs(self, t: Scalar, y: State, span: Span, draw: Draw) -> jax.Array:
        t, controls = span.at(t)
        at = self.instant(t, y, controls, draw)
        change = self.system.structure.equations.change(at.rates)
        return jnp.concatenate([change, self.integral_rates(at)])

    def impulses(self, inputs: Inputs, t: Scalar, people: State, moved: Rates) -> jax.Array:
        """What a pulse adds to the integrals."""

        def rates(own: Rates) -> jax.Array:
            return self.integral_rates(Instant(self.system, t, people, inputs, own))

        return impulse("A cost or a budget", rates, moved)

    def require_impulses(self) -> None:
        """Raise now what would otherwise come up while a solver is compiled."""
        if self.system.pulses:
            y, varied = np.zeros(self.system.states.size + self.integral_count), self.system.varied
            jax.eval_shape(self._between, 0.0, 1.0, y, np.zeros(len(varied)), np.zeros(0))

    def pulsed(self, y: State, span: Span, draw: Draw) -> State:
        # A pulse that only rounding sets apart from a node of the mesh has none of its own.
        since, until = span.times - _hair(span.times)
        return self._between(since, until, y, span.controls[0], draw)

    def closing(self, y: State, last: Span, draw: Draw) -> jax.Array:
        end = last.times[1]
        y = self._between(end - _hair(end), end + _hair(end), y, last.controls[1], draw)
        return self.totals(y, last, draw)

    def _between(self, since: Any, until: Any, y: State, controls: jax.Array, draw: Draw) -> State:
        inputs = self.inputs(controls, draw)
        return self.system.pulsed(since, until, y, inputs, functools.partial(self.impulses, inputs))

    def stops(
        self, controls: jax.Array, draw: Draw, listed: Any, end: Any, leads: bool = True
    ) -> Stops | None:
        """Where a step must end: at the times `listed`, and for the model, its costs and limits."""

        def rates(t: Scalar, y: State, values: Any) -> list[jax.Array]:
            own, controls, draw = values
            at = own.instant(t, y, controls, draw)
            # Discounting hides nothing, and is left out.
            formulas = (own.cost, *own.budgets, *own.limits, *own.tallies)
            return [*at.rates.values(), *(formula(at) for formula in formulas)]

        values, system = (self, controls, draw), self.system
        timeline = Timeline(rates, np.zeros(system.states.size), values)
        inputs = self.inputs(controls, draw)
        jumps = jnp.append(jnp.asarray(listed, float), system.jumps(inputs))
        return Stops.along(
            timeline, values, jumps, system.timings(inputs), system.start, end, leads
        )

    def limited(self, t: Scalar, y: State, span: Span, draw: Draw) -> jax.Array:
        """Every element of every limited output."""
        t, controls = span.at(t)
        at = self.instant(t, y, controls, draw)
        return jnp.concatenate([jnp.zeros(0, y.dtype), *(jnp.ravel(f(at)) for f in self.limits)])

    def totals(self, y: jax.Array, last: Span, draw: Draw) -> jax.Array:
        """The integrals at the horizon, with the terminal cost added to the first."""
        integrals = y[-self.integral_count :]
        if self.terminal is None:
            return integrals
        end = last.times[1]
        cost = self.terminal(self.instant(end, y, last.controls[1], draw))
        return integrals.at[0].add(self._present_value(end) * cost)

    def _present_value(self, t: Any) -> jax.Array:
        return jnp.exp(-self.discount * (t - self.system.start))


def _hair(t: Any) -> Any:
    return 64 * np.finfo(float).eps * jnp.abs(t) + 1e-200
