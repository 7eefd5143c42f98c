"""A plan solved again by an accurate adaptive method that owes nothing to the optimiser's mesh."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.compilation import compiled
from ..._base.errors import SolveError
from ..._base.parallel import map_tasks
from ..._base.status import Status
from ..._solvers.diffrax.integrate import Method, integrate, to_periods
from ..._solvers.diffrax.sweeps import Measures
from ..._solvers.dynamics import Dynamics
from ..._solvers.stops import Stops
from ..._solvers.tolerances import Tolerances
from .._problem.mesh import subdivided
from .._problem.problem import ControlProblem
from .._problem.system import ControlledSystem, Span
from .penalties import Side

_TIGHTER = 1e-3
"""The audit's tolerances, as a share of the mesh's."""
_LIMIT_SAMPLES = 16
"""Limits are checked this many times between two of the plan's output times."""


class Findings(NamedTuple):
    """Each with draws on the last axis."""

    totals: Any
    """(integral, draw)"""
    outputs: Any
    """(time, recorded, draw)"""
    limited: Any
    """(sample, limited element, draw)"""
    faults: Any
    """(time, draw): a `Status`."""
    lowest_rates: Any
    """(flow, draw)"""


@dataclass(frozen=True)
class Audit:
    findings: Findings
    samples: np.ndarray
    """The times of `findings.limited`."""

    @property
    def measures(self) -> Measures:
        return Measures(self.findings.totals, self.findings.limited)

    def violation(self, side: Side) -> float:
        return max(float(side.excess(*self.measures).max()), 0.0)


def audit(
    problem: ControlProblem, levels: np.ndarray, draws: np.ndarray, like: np.ndarray
) -> Audit:
    """`like` holds a similar plan's totals, whose sizes set the integrals' absolute tolerances."""
    dynamics, (rtol, atol, _, max_step) = problem.dynamics, problem.tolerances
    controlled = dataclasses.replace(problem.controlled, tallies=problem.tallies)
    sizes = np.pad(np.abs(like).max(axis=1), (0, controlled.integral_count - len(like)))
    stride = _LIMIT_SAMPLES if controlled.limits else 1
    samples = subdivided(problem.times, stride)
    floors = np.concatenate([np.full(dynamics.size, atol), np.where(sizes > 0, rtol * sizes, atol)])
    tight = Tolerances(max(_TIGHTER * rtol, 1e-13), _TIGHTER * floors[:, None], max_step=max_step)
    method = Method(10 * problem.request.settings.max_steps)
    intervals = problem.basis.intervals(levels)

    def solve(block: np.ndarray) -> Findings:
        arguments = (controlled, intervals, samples, block, tight, atol)
        findings, status = jax.device_get(examine(dynamics, method, stride, *arguments))
        if status:
            raise SolveError(f"The plan could not be solved: {Status(int(status)).advice}.")
        return findings

    blocks = in_parallel(problem, solve, problem.blocks(draws))
    return Audit(Findings(*(joined(parts, draws) for parts in zip(*blocks, strict=True))), samples)


def in_parallel(problem: ControlProblem, task: Any, items: Any) -> list[Any]:
    """A lone task runs here, since starting threads would take as long as it does."""
    return list(map_tasks(task, items, problem.settings) if len(items) > 1 else map(task, items))


def joined(blocks: Any, draws: np.ndarray) -> np.ndarray:
    """Blocks as one array, without their padding."""
    return np.concatenate(blocks, axis=-1)[..., : draws.shape[1]]


def trajectory(
    dynamics: Dynamics,
    method: Method,
    controlled: ControlledSystem,
    intervals: Span,
    times: jax.Array,
    draws: jax.Array,
    tolerances: Tolerances,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The states (time, state, draw) with `dynamics`'s counters before the integrals; the totals;
    and a `Status`. `times` must end at the horizon."""

    def initial(draw: jax.Array) -> jax.Array:
        y = dynamics.initial(controlled.inputs(intervals.controls[0, 0], draw))
        return jnp.concatenate([y, jnp.zeros(controlled.integral_count, y.dtype)])

    def rhs(t: Any, y: jax.Array, draw: jax.Array) -> jax.Array:
        t, controls = _interval_at(intervals, t).at(t)
        at = controlled.instant(t, y, controls, draw)
        change = dynamics.rhs(t, y[: dynamics.size], at.inputs)
        return jnp.concatenate([change, controlled.integral_rates(at)])

    y0 = jax.vmap(initial, -1, -1)(draws)
    together = jax.vmap(rhs, (None, -1, -1), -1)
    listed, controls = intervals.times[1:, 0], jax.lax.stop_gradient(intervals.controls[0, 0])
    stops = Stops.shared(lambda draw: controlled.stops(controls, draw, listed, times[-1]), draws)
    states, status, *_ = integrate(
        together, method, dynamics.start, times, y0, draws, stops, tolerances
    )
    totals = jax.vmap(controlled.totals, (-1, None, -1), -1)(states[-1], intervals.pick(-1), draws)
    return states, totals, status


@compiled("dynamics", "method", "stride")
def examine(
    dynamics: Dynamics,
    method: Method,
    stride: int,
    controlled: ControlledSystem,
    intervals: Span,
    samples: jax.Array,
    draws: jax.Array,
    tolerances: Tolerances,
    atol: Any,
) -> tuple[Findings, jax.Array]:
    states, totals, status = trajectory(
        dynamics, method, controlled, intervals, samples, draws, tolerances
    )
    spans = jax.vmap(functools.partial(_interval_at, intervals))(samples)

    def observe(t: Any, y: jax.Array, span: Span, draw: jax.Array) -> Any:
        inputs, y = controlled.inputs(span.at(t)[1], draw), y[: dynamics.size]
        lowest = jnp.array(list(dynamics.lowest_rates(t, y, inputs).values()), y.dtype)
        return dynamics.record(t, y, inputs), dynamics.fault(t, y, inputs, atol), lowest

    def one(states: jax.Array, totals: jax.Array, draw: jax.Array) -> Findings:
        over_time = functools.partial(jax.vmap, in_axes=(0, 0, 0, None))
        shown = (samples[::stride], states[::stride], spans.pick(slice(None, None, stride)))
        outputs, faults, lowest = over_time(observe)(*shown, draw)
        limited = over_time(controlled.limited)(samples, states, spans, draw)
        return Findings(totals, to_periods(dynamics, outputs), limited, faults, lowest.min(axis=0))

    return jax.vmap(one, -1, -1)(states, totals, draws), status


def _interval_at(intervals: Span, t: Any) -> Span:
    starts, count = intervals.times[:, 0], len(intervals.times)
    # Intervals are equal, so a guess can be out only by rounding.
    along = (t - starts[0]) / (intervals.times[-1, 1] - starts[0])
    guess = jnp.clip(jnp.round(along * count).astype(int), 0, count - 1)
    return intervals.pick(jnp.maximum(guess - (t < starts[guess]), 0))
