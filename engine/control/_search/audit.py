"""A plan solved again by an accurate adaptive method that owes nothing to the optimiser's mesh."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._base.errors import SolveError
from ..._base.status import Status
from ..._model.rules import Inputs
from ..._numerics.shapes import Scalar, State, Varied
from ..._solvers.algorithms import Algorithm
from ..._solvers.controlled import Measures, Span
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Solver, joined
from ..._solvers.tolerances import Method, Tolerances
from .._problem.mesh import subdivided
from .._problem.problem import ControlProblem
from .penalties import Side

_TIGHTER = 1e-3
"""The audit's tolerances, as a share of the mesh's."""
_LIMIT_SAMPLES = 16
"""Limits are checked this many times between two of the plan's output times."""
_INSTANTS_IN_BLOCK = 256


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
        return _observed(problem, solver, samples, stride, states, block)

    parts = zip(*solver.on_cores(examine, solver.blocks(draws)), strict=True)
    return Audit._make([*(joined(each, draws.shape[1]) for each in parts), samples])


def _observed(
    problem: ControlProblem,
    solver: Solver,
    samples: np.ndarray,
    stride: int,
    states: Float[np.ndarray, "draw sample state"],
    draws: Varied,
) -> tuple[np.ndarray, ...]:
    """The fields of an `Audit`. Only limits are kept at every sample."""
    plan = solver.task.fixed.plan
    spans = plan.pick(np.maximum(np.searchsorted(plan.times[:, 0], samples, "right") - 1, 0))
    count, algorithm = len(states), Algorithm(_observe, (problem.dynamics,), _INSTANTS_IN_BLOCK)
    each = (np.tile(np.moveaxis(array, 0, -1), count) for array in (samples, *spans))
    given = draws.repeat(len(samples), axis=1), np.concatenate(states).T, *each
    # Without its plan, the system compiles the same for any number of intervals.
    unplanned = solver.but(fixed=dataclasses.replace(solver.task.fixed, plan=None))
    totals, outputs, limited, faults, lowest = (
        array.reshape(count, len(samples), *array.shape[1:])
        for array in unplanned.run(algorithm, *given, shared=problem.tolerances.atol)
    )
    outputs = problem.dynamics.to_periods(outputs[:, ::stride])
    found = totals[:, -1], outputs, limited, faults[:, ::stride], lowest[:, ::stride].min(axis=1)
    return tuple(np.moveaxis(array, 0, -1) for array in found)


def _observe(
    dynamics: Dynamics, given: Inputs, atol: Scalar, y: State, t: Scalar, *stretch: jax.Array
) -> tuple[jax.Array, ...]:
    """At one instant; the totals as if it were the last."""
    (draw, controlled), span = given, Span(*stretch)
    at = t, y[: dynamics.size], controlled.inputs(span.at(t)[1], draw)
    return (
        controlled.totals(y, span, draw),
        dynamics.record(*at),
        controlled.limited(t, y, span, draw),
        dynamics.fault(*at, atol),
        jnp.array(list(dynamics.lowest_rates(*at).values()), y.dtype),
    )
