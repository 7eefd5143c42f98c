"""The initial-value problem of one draw, as every back end sees it."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._base.status import Status
from .._model.outputs import Output, layout_of
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import Scalar, State
from .stops import Stops, with_switches_apart
from .tolerances import Tolerances, absolute_tolerance
from .troughs import Watched


@jax.tree_util.register_static
class Dynamics:
    """A system with the outputs to record. Hashable, and free of values.

    The state `y` holds the compartments, then a counter for each number that outputs count.
    """

    widest = 128
    """The most draws that may share their steps."""

    def __init__(self, system: System, outputs: Sequence[Output], watches: bool = True) -> None:
        self.system = system
        self.outputs = tuple(outputs)
        self.start = system.start
        self._counted: dict[tuple[Any, ...], Output] = {}
        for output in (output for output in outputs if output.kind != "value"):
            self._counted.setdefault(_counter_of(output), output)
        self.counters = layout_of(list(self._counted.values()))
        self.recorded = layout_of(outputs)
        self.size = system.states.size + self.counters.size
        self.width = self.recorded.size
        self.varied_count = len(system.varied)
        self.watched = Watched.of(system.structure) if watches else None
        self._key: tuple[Any, ...] = (system, self.outputs, watches)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and self._key == other._key

    def __hash__(self) -> int:
        return hash((self.system, len(self.outputs)))

    def initial(self, inputs: Inputs) -> jax.Array:
        return jnp.concatenate([self.system.initial(inputs), jnp.zeros(self.counters.size)])

    def rhs(self, t: Scalar, y: State, inputs: Inputs) -> jax.Array:
        rates = self.system.rates(t, self._people(y), inputs)
        change = self.system.structure.equations.change(rates)
        if not self.counters.size:
            return change
        counts = {
            o.name: o.select(self.system.count(o.subject, rates)) for o in self._counted.values()
        }
        return jnp.concatenate([change, self.counters.pack(counts)])

    def stops(self, inputs: Inputs, end: Scalar) -> Stops | None:
        return Stops.of(self.system, inputs, end)

    def with_switches_apart(self, inputs: Inputs, end: Scalar) -> Inputs:
        return with_switches_apart(self.system, inputs, end)

    def atol(self, inputs: Inputs, end: Scalar, tolerances: Tolerances) -> jax.Array:
        return absolute_tolerance(self.system, inputs, end, tolerances)

    def record(self, t: Scalar, y: State, inputs: Inputs) -> jax.Array:
        """The outputs as one flat vector. Incidence is still cumulative: see `to_periods`."""
        counts, people = self.counters.unpack(y[self.system.states.size :]), self._people(y)
        return self.recorded.pack(
            {
                output.name: output.select(self.system.value(output.subject, t, people, inputs))
                if output.kind == "value"
                else counts[self._counted[_counter_of(output)].name]
                for output in self.outputs
            }
        )

    def to_periods(self, values: Any) -> Any:
        """Turn the incidence in `values`, (..., time, recorded), from cumulative to per period.

        A NumPy array is changed in place.
        """
        for output in (output for output in self.outputs if output.kind == "incidence"):
            first = self.recorded.offsets[output.name]
            columns = slice(first, first + output.field.size)
            if isinstance(values, jax.Array):
                values = values.at[..., 1:, columns].add(-values[..., :-1, columns])
            else:
                values[..., 1:, columns] -= values[..., :-1, columns]
        return values

    def fault(self, t: Scalar, y: State, inputs: Inputs, atol: Any) -> jax.Array:
        """A `Status`, as int32: whether the state at the start or an output time makes sense."""
        people = self._people(y)
        checks = [(Status.OUT_OF_BOUNDS, v) for v in self.system.violations(t, inputs).values()]
        checks.append((Status.NOT_FINITE, ~jnp.isfinite(jnp.sum(y))))
        if not self.system.structure.signed:
            # A solver may undershoot zero by a multiple of its tolerance.
            floor = -(1e3 * atol + roundoff(people))
            checks.append((Status.NEGATIVE_STATE, jnp.min(people) < floor))
            if flows := self._flows(t, y, inputs):
                least = _least(flows.values())
                checks.append((Status.NEGATIVE_FLOW, least < -roundoff(people)))
        status = jnp.int32(Status.OK)
        for code, failed in reversed(checks):
            status = jnp.where(failed, jnp.int32(code), status)
        return status

    def lowest_rates(self, t: Scalar, y: State, inputs: Inputs) -> dict[str, jax.Array]:
        return {name: jnp.min(rate) for name, rate in self._flows(t, y, inputs).items()}

    def _flows(self, t: Scalar, y: State, inputs: Inputs) -> dict[str, jax.Array]:
        """With any undershoot of zero taken out of the state."""
        rates = self.system.rates(t, jnp.maximum(self._people(y), 0.0), inputs)
        return {name: rates[name] for name in self.system.structure.equations.wires}

    def _people(self, y: jax.Array) -> jax.Array:
        return y[: self.system.states.size]


def _least(arrays: Iterable[jax.Array]) -> jax.Array:
    """Those of one shape are compared element by element first, which compiles far sooner."""
    by_shape: dict[tuple[int, ...], jax.Array] = {}
    for array in arrays:
        by_shape[array.shape] = jnp.minimum(by_shape.setdefault(array.shape, array), array)
    return functools.reduce(jnp.minimum, map(jnp.min, by_shape.values()))


def _counter_of(output: Output) -> tuple[Any, ...]:
    return output.subject, output.part.positions, output.field.shape


def roundoff(y: jax.Array) -> jax.Array:
    """How far from zero rounding alone can take a sum of terms the size of `y`."""
    return 64 * jnp.finfo(y.dtype).eps * jnp.sum(jnp.abs(y))
