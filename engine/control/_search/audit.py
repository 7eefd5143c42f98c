"""A plan solved again by an accurate adaptive method that owes nothing to the optimiser's mesh."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..._base.compilation import compiled
from ..._base.errors import SolveError
from ..._base.status import Status
from ..._numerics.shapes import Draw, Scalar, State, Times, Varied
from ..._solvers.controlled import Measures, Span
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import joined
from ..._solvers.tolerances import Method, Tolerances
from .._problem.dynamics import interval_at
from .._problem.mesh import subdivided
from .._problem.problem import ControlProblem
from .._problem.system import ControlledSystem
from .penalties import Side

_TIGHTER = 1e-3
"""The audit's tolerances, as a share of the mesh's."""
_LIMIT_SAMPLES = 16
"""Limits are checked this many times between two of the plan's output times."""


class Audit(NamedTuple):
    totals: Float[np.ndarray, "integral draw"]
    outputs: Float[np.ndarray, "time recorded draw"]
    limited: Float[np.ndarray, "sample element draw"]
    faults: Int[np.ndarray, "time draw"]
    lowest_rates: Float[np.ndarray, "flow draw"]
    samples: Float[np.ndarray, " sample"]

    @property
    def measures(self) -> Measures:
        return Measures(self.totals, self.limited)

    def violation(self, side: Side) -> float:
        return max(float(side.excess(*self.measures).max()), 0.0)


def audit(problem: ControlProblem, levels: np.ndarray, draws: Varied, like: np.ndarray) -> Audit:
    """`like` holds a similar plan's totals, whose sizes set the integrals' absolute tolerances."""
    rtol, atol, _, max_step = problem.tolerances
    controlled = dataclasses.replace(problem.controlled, tallies=problem.tallies)
    sizes = np.pad(np.abs(like).max(axis=1), (0, controlled.integral_count - len(like)))
    units = np.where(sizes > 0, rtol * sizes / atol, 1.0)
    controlled = dataclasses.replace(controlled, plan=problem.basis.intervals(levels), units=units)
    stride = _LIMIT_SAMPLES if controlled.limits else 1
    samples = subdivided(problem.times, stride)
    solver = problem.solver.but(
        times=samples,
        fixed=controlled,
        tolerances=Tolerances(max(_TIGHTER * rtol, 1e-13), _TIGHTER * atol, max_step=max_step),
        method=Method(10 * problem.settings.max_steps),
    )

    def examine(block: Varied) -> tuple[np.ndarray, ...]:
        states = np.empty((block.shape[1], len(samples), solver.task.dynamics.width))
        if status := solver.trajectories(block, states)[0].status.max():
            raise SolveError(f"The plan could not be solved: {Status(status).advice}.")
        found = _observe(problem.dynamics, stride, controlled, samples, states, block, atol)
        return jax.device_get(found)

    parts = zip(*solver.on_cores(examine, solver.blocks(draws)), strict=True)
    return Audit._make([*(joined(each, draws.shape[1]) for each in parts), samples])


@compiled("dynamics", "stride")
def _observe(
    dynamics: Dynamics,
    stride: int,
    controlled: ControlledSystem,
    samples: Times,
    states: Float[Array, "draw sample state"],
    draws: jax.Array,
    atol: Scalar,
) -> tuple[jax.Array, ...]:
    """The fields of an `Audit`. Only limits are read at every sample."""
    assert controlled.plan
    spans = jax.vmap(interval_at, (None, 0))(controlled.plan, samples)
    over_time = functools.partial(jax.vmap, in_axes=(0, 0, 0, None))

    def shown(t: Scalar, y: State, span: Span, draw: Draw) -> tuple[jax.Array, ...]:
        inputs, y = controlled.inputs(span.at(t)[1], draw), y[: dynamics.size]
        lowest = jnp.array(list(dynamics.lowest_rates(t, y, inputs).values()), y.dtype)
        return dynamics.record(t, y, inputs), dynamics.fault(t, y, inputs, atol), lowest

    def one(states: jax.Array, draw: Draw) -> tuple[jax.Array, ...]:
        some = slice(None, None, stride)
        outputs, faults, lowest = over_time(shown)(
            samples[some], states[some], spans.pick(some), draw
        )
        limited = over_time(controlled.limited)(samples, states, spans, draw)
        totals = controlled.totals(states[-1], spans.pick(-1), draw)
        return totals, dynamics.to_periods(outputs), limited, faults, lowest.min(axis=0)

    return jax.vmap(one, (0, -1), -1)(states, draws)
