"""What both methods share: a path's state, what it counts, and its pulses."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.errors import InputError
from ..._base.status import Status
from ..._model.equations import Rates
from ..._model.outputs import PEAKS, Output
from ..._model.pulses import Pulsing
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.random import uniform
from ..._numerics.shapes import Scalar, State
from ..._tracing.graph import Graph
from ..dynamics import Dynamics
from ..peaks import higher
from ..stops import lead_of_pulses
from .channels import Channels, PerChannel

_NODES, _WEIGHTS = (each.tolist() for each in np.polynomial.legendre.leggauss(3))
_TICKS = 2**20
"""In a unit of time. A pulse's time, counted in these, picks its random numbers."""


class Pace(NamedTuple):
    """What all paths share, up to the next time that is recorded."""

    target: Any
    start: Any
    end: Any
    max_step: Any
    most_steps: Any
    step: Any = 1.0
    is_mean: Any = False
    """Leaps and pulses then move their means, which shows the error of the step."""


class Path(NamedTuple):
    t: Any
    steps: Any
    status: Any
    pulsed_until: Any
    y: Any
    """As in `Dynamics`."""
    last_carried: Any
    """Until when each pathogen had a carrier."""
    clocks: Any
    """The method's own."""


class Setting(NamedTuple):
    """What holds for one path from one stop to the next."""

    inputs: Inputs
    key: Any
    pace: Pace
    stop: Any
    gap: Any
    middle: Any
    parameters: Any
    """At that middle."""


@jax.tree_util.register_static
class Process(Dynamics):
    def __init__(self, system: System, outputs: Sequence[Output]) -> None:
        super().__init__(system, outputs, watches=False)
        self.channels = Channels(system.structure.equations)
        self.carriers = list(system.structure.infected.values())
        self.longest_stretch = 1 / max([1e-300, *(output.discount for output in outputs)])
        if self.system.terms.followed:
            self._require_proportion()

    @functools.cached_property
    def is_stepwise(self) -> bool:
        """Whether the rates change with the time only at stops."""
        if not self.system.timeline.reads_time:
            return True

        def slopes(t: Any, unit: Any, y: State, inputs: Inputs) -> Any:
            return jax.jvp(lambda t: dict(self.system.rates(t, y, inputs)), (t,), (unit,))[1]

        y, inputs = np.zeros(self.system.states.size), self.system.blank_inputs()
        graph = Graph(jax.make_jaxpr(slopes)(0.0, 1.0, y, inputs))
        is_opaque = bool(self.system.timeline.reading.opaque)
        return not is_opaque and graph.following(graph.inputs[1:2]).isdisjoint(graph.outputs)

    def hazards(self, t: Scalar, y: State, setting: Setting) -> PerChannel:
        people, system = self._people(y), self.system
        if self.is_stepwise:
            rates = system.structure.equations.rates(setting.middle, people, setting.parameters)
        else:
            inside = jnp.minimum(t + setting.gap, setting.stop - setting.gap)
            rates = system.rates(inside, people, setting.inputs)
        return self.channels.possible(rates, people)

    def change(self, moved: PerChannel) -> State:
        return self.system.structure.equations.change(self.channels.by_flow(moved))

    def moved_on(
        self, path: Path, t: Scalar, moved: PerChannel, setting: Setting, is_gradual: bool
    ) -> Path:
        """With the people `moved` at time `t`; or else gradually, over the time up to it."""
        inputs, flows, before = setting.inputs, self.channels.by_flow(moved), self._people(path.y)
        change = self.change(moved)
        usual, when = (before + change / 2, (path.t + t) / 2) if is_gradual else (before, t)
        # Never at a stop itself, on whose far side a weight may differ.
        when = jnp.minimum(when, setting.stop - setting.gap)
        counts = self.tally(inputs, setting.pace.end, when, usual, flows, slack=0.0)
        counts += self._accrued(path.t, t, usual, inputs)
        return self._noting(path._replace(t=t), path.y + jnp.concatenate([change, counts]), inputs)

    def with_pulses(self, path: Path, setting: Setting) -> Path:
        """Those up to its time."""
        inputs, end, until = setting.inputs, setting.pace.end, path.t + setting.gap
        lead, tally = lead_of_pulses(self.start, end), functools.partial(self.tally, inputs, end)
        drawn = functools.partial(self._drawn, setting)
        y = self.system.pulsed(path.pulsed_until + lead, until + lead, path.y, inputs, tally, drawn)
        return self._noting(path._replace(pulsed_until=until), y, inputs)

    def carried(self, y: State) -> jax.Array:
        """For each pathogen, whether anybody has it."""
        return jnp.array([jnp.sum(y[members]) > 0 for members in self.carriers], bool)

    def _noting(self, path: Path, y: State, inputs: Inputs) -> Path:
        if self.peaks.size:
            highest = higher(self.highest(y), self.peaked(path.t, y, inputs), path.t)
            y = jnp.concatenate([y[: -highest.size], highest.ravel()])
        last = jnp.where(self.carried(path.y), path.t, path.last_carried)
        return path._replace(y=y, last_carried=last)

    def _accrued(self, since: Scalar, until: Scalar, people: State, inputs: Inputs) -> jax.Array:
        """What is counted by the time, as person-years are."""
        still = self.channels.by_flow(jnp.zeros(self.channels.layout.size))

        def accrued(output: Output) -> Any:
            if output.is_of_flow or output.kind in PEAKS:
                return 0.0
            half, total = jnp.subtract(until, since) / 2, 0.0
            for node, weight in zip(_NODES, _WEIGHTS, strict=True):
                t = since + half * (1 + node)
                whole = self.system.measure(output.about, t, people, inputs, still)
                total += weight * self._weighted(output, t, whole)
            return half * total

        counts = self.counters.pack({o.name: accrued(o) for o in self._counted.values()})
        return jnp.concatenate([counts, jnp.zeros(2 * self.peaks.size)])

    def _drawn(
        self, setting: Setting, pulse: Pulsing, t: Scalar, people: State, mean: Rates
    ) -> Rates:
        channels = Channels(pulse.equations)
        expected = channels.flat(mean)
        uniforms = uniform(setting.key + channels.salts, jnp.round((t - self.start) * _TICKS))
        if pulse.is_share:
            moved = channels.multinomial(channels.shares_of(expected, people), people, uniforms)
        else:
            moved = channels.rounded(expected, uniforms[0])
        return channels.by_flow(jnp.where(setting.pace.is_mean, expected, moved))

    def _require_proportion(self) -> None:
        def tally(people: State, inputs: Inputs) -> Any:
            return self.tally(inputs, 1.0, 0.0, people, self.system.rates(0.0, people, inputs))

        try:
            jax.eval_shape(tally, np.zeros(self.system.states.size), self.system.blank_inputs())
        except InputError as error:
            raise InputError(
                f"{str(error).partition(' is not')[0]} is not in proportion to the flows that it "
                "reads. Events take no time, so only their number times a weight can be added up. "
                "Ask for its value at each time instead."
            ) from None


def fault_in(hazards: PerChannel) -> jax.Array:
    """A `Status`. A rate may fall below 0 by rounding."""
    total = jnp.sum(hazards)
    is_negative = jnp.min(hazards) < -1e-12 * (1 + jnp.abs(total))
    negative = jnp.where(is_negative, float(Status.NEGATIVE_FLOW), 0.0)
    return jnp.where(jnp.abs(total) < jnp.inf, negative, float(Status.NOT_FINITE))
