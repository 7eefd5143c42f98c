"""The initial-value problem of one draw, as every back end sees it."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.status import Status
from .._model.equations import Rates
from .._model.outputs import PEAKS, Output, layout_of
from .._model.rules import Inputs
from .._model.selection import EVERY
from .._model.system import System
from .._numerics.shapes import Scalar, State
from .._tracing.timeline import margin
from .impulses import impulse
from .peaks import Highest, higher
from .stops import Stops, lead_of_pulses, with_switches_apart
from .tolerances import Tolerances, absolute_tolerance, amounts_at_start
from .troughs import Watched


@jax.tree_util.register_static
class Dynamics:
    """A system with the outputs to record. Hashable, and free of values.

    The state `y` holds the compartments, then a counter for each number that outputs count, then
    the `Highest` of those whose peaks are wanted.
    """

    widest = 128
    """The most draws that may share their steps."""

    def __init__(self, system: System, outputs: Sequence[Output], watches: bool = True) -> None:
        self.outputs = tuple(outputs)
        self._peaked = _distinct(o for o in outputs if o.kind in PEAKS)
        # What is no compartment is integrated too, so that the steps are short enough for its peak.
        self._counted = _distinct(
            o
            for o in outputs
            if o.kind != "value" and (o.kind not in PEAKS or _is_computed(system, o))
        )
        followed = (
            o.about for o in self._counted.values() if not o.is_of_flow and _is_computed(system, o)
        )
        self.system = system = system.but(followed=tuple(dict.fromkeys(followed)))
        self.start = system.start
        self.counters = layout_of(list(self._counted.values()))
        self.peaks = layout_of(list(self._peaked.values()))
        self.recorded = layout_of(outputs)
        self.size = system.states.size + self.counters.size + 2 * self.peaks.size
        self.width = self.recorded.size
        self.varied_count = len(system.varied)
        self.watched = Watched.of(system.structure) if watches else None
        self._key: tuple[Any, ...] = (type(self), system, self.outputs, watches)
        if system.pulses and system.terms.followed and type(self) is Dynamics:
            _require_impulses(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dynamics) and self._key == other._key

    def __hash__(self) -> int:
        return hash((self.system, len(self.outputs)))

    def people_at_start(self, inputs: Inputs) -> State:
        return self.system.initial(inputs)

    def initial(self, inputs: Inputs) -> jax.Array:
        """Before any pulse."""
        y = jnp.concatenate([self.people_at_start(inputs), jnp.zeros(self.counters.size)])
        if not self.peaks.size:
            return y
        # A pulse at the start may still lower them, and the first step finds them again.
        values = self.peaked(self.start, y, inputs)
        values -= bool(self.system.pulses) * jax.lax.stop_gradient(jnp.abs(values))
        return jnp.concatenate([y, values, jnp.full(self.peaks.size, self.start)])

    def rhs(self, t: Scalar, y: State, inputs: Inputs) -> jax.Array:
        people, system = self._people(y), self.system
        rates = system.rates(t, people, inputs)
        change = system.structure.equations.change(rates)
        if self.size == len(change):
            return change
        counts = {
            o.name: self._weighted(o, t, system.measure(o.about, t, people, inputs, rates))
            for o in self._counted.values()
        }
        return jnp.concatenate([change, self.counters.pack(counts), jnp.zeros(2 * self.peaks.size)])

    def pulsed(self, since: Any, until: Any, y: State, inputs: Inputs, end: Scalar) -> State:
        """After the pulses whose stops lie in (since, until], in a run up to `end`."""
        lead, tally = lead_of_pulses(self.start, end), functools.partial(self.tally, inputs, end)
        return self.system.pulsed(since + lead, until + lead, y, inputs, tally)

    def tally(
        self, inputs: Inputs, end: Scalar, t: Scalar, people: State, moved: Rates, slack: Any = None
    ) -> Any:
        """What people who move at an instant add to the rest of the state."""
        # A pulse at `count_from` counts, though rounding may have put it a hair earlier.
        system, slack = self.system, 1e3 * margin(self.start, end) if slack is None else slack

        def added(output: Output) -> Any:
            declared = None if output.is_of_flow else system.structure.outputs.get(output.subject)
            if output.kind in PEAKS or not (
                output.is_of_flow or (declared and declared.flows_read)
            ):
                return 0.0
            if output.is_of_flow:
                whole = system.count(output.subject, moved)
            else:
                rates = system.rates(t, people, inputs)
                whole = impulse(
                    f"The output {output.subject!r}",
                    lambda own: system.measure(output.about, t, people, inputs, {**rates, **own}),
                    moved,
                )
            return self._weighted(output, t, whole, slack)

        counts = self.counters.pack({o.name: added(o) for o in self._counted.values()})
        return jnp.concatenate([counts, jnp.zeros(2 * self.peaks.size)])

    def peaked(self, t: Scalar, y: State, inputs: Inputs) -> jax.Array:
        """The values whose peaks are wanted."""
        people, measure = self._people(y), self.system.measure
        return self.peaks.pack(
            {o.name: o.select(measure(o.about, t, people, inputs)) for o in self._peaked.values()}
        )

    def highest(self, y: State) -> Highest:
        return y[self.size - 2 * self.peaks.size : self.size].reshape(2, -1)

    def amounts(self, inputs: Inputs) -> State | None:
        """What sets the default `atol`, if that is not simply the initial state."""
        is_plain = not self.system.pulses and not self.system.terms.resumed
        return None if is_plain else amounts_at_start(self.system, inputs)

    def stops(self, inputs: Inputs, end: Scalar) -> Stops | None:
        return Stops.of(self.system, inputs, end)

    def with_switches_apart(self, inputs: Inputs, end: Scalar) -> Inputs:
        return with_switches_apart(self.system, inputs, end)

    def atol(self, inputs: Inputs, end: Scalar, tolerances: Tolerances) -> jax.Array:
        return absolute_tolerance(self.system, inputs, end, tolerances)

    def record(self, t: Scalar, y: State, inputs: Inputs) -> jax.Array:
        """The outputs as one flat vector. Incidence is still cumulative: see `to_periods`."""
        people, highest = self._people(y), {}
        counts = self.counters.unpack(y[len(people) : len(people) + self.counters.size])
        if self.peaks.size:
            found = higher(self.highest(y), self.peaked(t, y, inputs), t)
            highest = dict(zip(PEAKS, map(self.peaks.unpack, found), strict=True))

        def value(output: Output) -> jax.Array:
            if output.kind == "value":
                return output.select(self.system.measure(output.about, t, people, inputs))
            if output.kind in PEAKS:
                return highest[output.kind][self._peaked[_same_for(output)].name]
            return counts[self._counted[_same_for(output)].name]

        return self.recorded.pack({output.name: value(output) for output in self.outputs})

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

    def _weighted(self, output: Output, t: Any, whole: jax.Array, slack: Any = None) -> Any:
        """What counts of an output's subject at time `t`."""
        value, since = output.select(whole), self.system.terms.count_from
        if output.discount:
            elapsed = t - (self.system.structure.start if since is None else since)
            value *= jnp.exp(-output.discount * jnp.where(elapsed > 0, elapsed, 0.0))
        if since is None or output.kind in PEAKS:
            return value
        return jnp.where(t >= (since if slack is None else since - slack), value, 0.0)

    def _people(self, y: jax.Array) -> jax.Array:
        return y[: self.system.states.size]


def _least(arrays: Iterable[jax.Array]) -> jax.Array:
    """Those of one shape are compared element by element first, which compiles far sooner."""
    by_shape: dict[tuple[int, ...], jax.Array] = {}
    for array in arrays:
        by_shape[array.shape] = jnp.minimum(by_shape.setdefault(array.shape, array), array)
    return functools.reduce(jnp.minimum, map(jnp.min, by_shape.values()))


def _distinct(outputs: Iterable[Output]) -> dict[tuple[Any, ...], Output]:
    found: dict[tuple[Any, ...], Output] = {}
    for output in outputs:
        found.setdefault(_same_for(output), output)
    return found


def _same_for(output: Output) -> tuple[Any, ...]:
    """Equal for outputs that can share their place in the state."""
    return (
        output.about,
        output.part.positions,
        output.field.shape,
        output.discount,
        output.kind in PEAKS,
    )


def _is_computed(system: System, output: Output) -> bool:
    is_state = output.subject in system.states.fields or output.subject.startswith(EVERY)
    return output.is_of_flow or not is_state


@functools.lru_cache(maxsize=256)
def _require_impulses(dynamics: Dynamics) -> None:
    """Raise now what would otherwise come up while a solver is compiled."""
    y, inputs = np.zeros(dynamics.size), dynamics.system.blank_inputs()
    jax.eval_shape(lambda y, inputs: dynamics.pulsed(0.0, 1.0, y, inputs, 1.0), y, inputs)


def roundoff(y: jax.Array) -> jax.Array:
    """How far from zero rounding alone can take a sum of terms the size of `y`."""
    return 64 * jnp.finfo(y.dtype).eps * jnp.sum(jnp.abs(y))
