"""A controlled system under a whole plan, as an initial-value problem like any other."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ..._model.outputs import Output
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.shapes import Scalar, State
from ..._solvers.controlled import Span
from ..._solvers.dynamics import Dynamics
from ..._solvers.stops import Stops, lead_of_pulses
from ..._solvers.tolerances import Tolerances

_DRAWS_IN_BLOCK = 32


@jax.tree_util.register_static
class PlanDynamics(Dynamics):
    """`inputs` are a draw and a `ControlledSystem` with a `plan`.

    The state is that of `model`, and then the integrals. All of it is recorded.
    """

    def __init__(
        self, system: System, outputs: Sequence[Output], integrals: int, drawn: int, are_many: bool
    ) -> None:
        super().__init__(system, outputs)
        self.model = Dynamics(system, outputs)
        self.size = self.width = self.model.size + integrals
        self.widest = _DRAWS_IN_BLOCK if are_many else 1
        self.varied_count = drawn
        self._key += (integrals, drawn, are_many)

    def initial(self, inputs: Inputs) -> State:
        y = self.model.initial(_at_start(inputs))
        return jnp.pad(y, (0, self.size - len(y)))

    def rhs(self, t: Scalar, y: State, inputs: Inputs) -> State:
        draw, controlled = inputs
        t, controls = interval_at(controlled.plan, t).at(t)
        at = controlled.instant(t, y, controls, draw)
        change = self.model.rhs(t, y[: self.model.size], at.inputs)
        return jnp.concatenate([change, controlled.integral_rates(at) / controlled.units])

    def pulsed(self, since: Any, until: Any, y: State, inputs: Inputs, end: Scalar) -> State:
        (draw, controlled), lead = inputs, lead_of_pulses(self.start, end)
        own = controlled.inputs(interval_at(controlled.plan, until + lead).at(until)[1], draw)

        def tally(*pulse: Any) -> jax.Array:
            integrals = controlled.impulses(own, *pulse) / controlled.units
            return jnp.concatenate([self.model.tally(own, end, *pulse), integrals])

        return self.system.pulsed(since + lead, until + lead, y, own, tally)

    def amounts(self, inputs: Inputs) -> State | None:
        return self.model.amounts(_at_start(inputs))

    def record(self, t: Scalar, y: State, inputs: Inputs) -> State:
        own, integrals = jnp.split(y, [self.model.size])
        return jnp.concatenate([own, integrals * inputs.fixed.units])

    def fault(self, t: Scalar, y: State, inputs: Inputs, atol: Scalar) -> jax.Array:
        """A plan that is not physical still has a cost. Its audit says what is wrong."""
        return jnp.int32(0)

    def stops(self, inputs: Inputs, end: Scalar) -> Stops | None:
        draw, controlled = inputs
        times, controls = controlled.plan
        return controlled.stops(jax.lax.stop_gradient(controls[0, 0]), draw, times[1:, 0], end)

    def with_switches_apart(self, inputs: Inputs, end: Scalar) -> Inputs:
        varied = self.model.with_switches_apart(_at_start(inputs), end).varied
        return inputs._replace(varied=varied[len(varied) - len(inputs.varied) :])

    def atol(self, inputs: Inputs, end: Scalar, tolerances: Tolerances) -> jax.Array:
        return self.model.atol(_at_start(inputs), end, tolerances)


def interval_at(plan: Span, t: Scalar) -> Span:
    starts, count = plan.times[:, 0], len(plan.times)
    # Intervals are equal, so a guess can be out only by rounding.
    along = (t - starts[0]) / (plan.times[-1, 1] - starts[0])
    guess = jnp.clip(jnp.round(along * count).astype(int), 0, count - 1)
    return plan.pick(jnp.maximum(guess - (t < starts[guess]), 0))


def _at_start(inputs: Inputs) -> Inputs:
    """The model's own inputs, with the first levels of the controls."""
    draw, controlled = inputs
    return controlled.inputs(controlled.plan.controls[0, 0], draw)
