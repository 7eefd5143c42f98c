"""What the user asked for, checked and laid out for the optimiser."""

import copy
import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.errors import InputError
from ..._ensemble.draws import as_draws, refuse_non_finite
from ..._model.arguments import as_mapping
from ..._model.caveats import calendar_notes, history_notes
from ..._model.model import bind
from ..._model.outputs import OVER_TIME, resolve_outputs
from ..._model.rules import Inputs
from ..._solvers.backend import Task
from ..._solvers.calls import for_rows, quickly
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Solver
from ..._solvers.stops import Stops
from ..._solvers.timing import timing_notes
from ..._solvers.tolerances import Method, Tolerances, tolerances_of
from .constraints import Budget, Limit, Sum
from .controls import Basis, Controls
from .dynamics import PlanDynamics
from .formulas import Formula, formula, scalar_formula
from .history import resumed, states_at
from .mesh import subdivided, with_jumps
from .region import region_of
from .request import Request
from .system import ControlledSystem

_LEAST_TIMES = 100
_STOPS_AT_ONCE = 256


class ControlProblem:
    """A request, bound to its model. `draws` and `held_out` have shape (name, draw).

    If the plan has a history, the state that it leaves each draw in follows those names.
    Audits also total any spending as their last integral, and record `extra_outputs`.
    """

    def __init__(self, request: Request, extra_outputs: Sequence[str] = ()) -> None:
        self.request, self.extra_outputs = request, extra_outputs
        model = request.model
        self.parameters = parameters = as_mapping("parameters", request.parameters)
        self.controls = Controls.of(model, parameters, list(request.controls))
        table = as_draws(model, request.draws)
        self.drawn = table.names
        from_start = self.controls.bind(model, parameters, table.names)
        self.binding = binding = resumed(from_start, request.begins)
        if not table.size:
            raise InputError("draws has no rows. Give at least one, or leave draws out.")
        for name, low, high in zip(table.names, *table.extremes(), strict=True):
            refuse_non_finite(table, name)
            binding.check_range(name, low, high, "The draws of")
        order = np.random.default_rng(request.seed).permutation(table.size)
        held, kept = map(np.sort, np.split(order, [int(request.holdout * table.size)]))
        columns = table.columns(0, table.size)
        columns = np.hstack([columns, columns[:, kept].mean(axis=1, keepdims=True)])
        self._history_notes: list[str] = []
        if binding is not from_start:
            states, self._history_notes = states_at(
                request.begins, model, parameters, self.drawn, columns, request.settings
            )
            columns = np.vstack([columns, states])
        self.rows, self.draws, self.held_out = kept, columns[:, kept], columns[:, held]
        self.mean_draw = columns[:, -1:]

        self.low, self.high = self._bounds()
        self.sums = [c for c in request.constraints if isinstance(c, Sum)]
        self.budgets = [c for c in request.constraints if isinstance(c, Budget)]
        self.limits = [c for c in request.constraints if isinstance(c, Limit)]
        self.region = region_of(self.sums, self.controls, self.low, self.high)
        self.controlled = ControlledSystem.of(
            binding,
            request.cost,
            request.terminal_cost,
            request.discount,
            tuple(scalar_formula("A Budget's spending", b.spending, binding) for b in self.budgets),
            tuple(formula("A Limit's output", c.output, binding) for c in self.limits),
        )
        self.tallies: tuple[Formula, ...] = ()
        self._burden = self.controlled.cost
        if request.spending is not None:
            self.tallies = (scalar_formula("spending", request.spending, binding),)
            self.controlled = self.charging(1.0).controlled
        dataclasses.replace(self.controlled, tallies=self.tallies).require_impulses()
        self.shown = [output.name for output in resolve_outputs(binding, request.outputs)]
        outputs = resolve_outputs(binding, [*self.shown, *extra_outputs])
        for output in outputs:
            if output.kind not in OVER_TIME:
                raise InputError(
                    f"A plan's outputs are trajectories. For {output.name!r}, simulate the plan."
                )
        integrals = self.controlled.integral_count + len(self.tallies)
        planned = PlanDynamics(binding.system, outputs, integrals, len(columns), bool(self.drawn))
        self.dynamics = planned.model
        self.basis = Basis.of(
            request.begins, request.horizon, request.intervals, request.interpolation
        )
        self.times = subdivided(self.basis.knots, math.ceil(_LEAST_TIMES / request.intervals))
        self.tolerances, self.notes = self._tolerances(), self._notes()
        self.settings = request.settings.for_width(len(kept))
        if self.settings.wide:
            # A block's states must stay where its gradient will be taken.
            self.settings = dataclasses.replace(self.settings, device=self.settings.devices[:1])
        task = Task(planned, self.times, None, self.tolerances, Method(self.settings.max_steps))
        self.solver = Solver(task, self.settings, retries=False)
        """Give it a controlled system as `fixed`."""
        self.choice = self.solver.but(fixed=self.controlled).as_requested("mesh")

    def at_mean_draw(self) -> "ControlProblem":
        other = copy.copy(self)
        other.draws = self.mean_draw
        return other

    def charging(self, weight: float) -> "ControlProblem":
        """A copy in which the spending counts `weight` times."""
        other = copy.copy(self)
        cost = self._burden.plus(weight, *self.tallies)
        other.controlled = dataclasses.replace(self.controlled, cost=cost)
        return other

    @functools.cached_property
    def jumps(self) -> np.ndarray:
        """The times at which the model or a cost makes a step end, in any draw."""
        controlled = dataclasses.replace(self.controlled, tallies=self.tallies)
        draws, end = self._every_draw, self.basis.knots[-1]
        found = [np.array([self.basis.knots[0]])]
        while found[-1][-1] < end and len(found) * _STOPS_AT_ONCE <= self.settings.max_steps:
            found.append(np.asarray(_stops_after(controlled, self.low, draws, found[-1][-1], end)))
        return np.concatenate(found)[1:]

    @property
    def _every_draw(self) -> np.ndarray:
        return np.concatenate([self.draws, self.held_out, self.mean_draw], axis=1)

    def _tolerances(self) -> Tolerances:
        """With one atol, in people, for all draws: the mesh is shared too."""
        tolerances = tolerances_of(self.request.settings)
        middle, draws = (self.low + self.high)[:, None] / 2, self._every_draw
        varied = np.vstack([middle.repeat(draws.shape[1], 1), draws]).T
        shared = self.binding.fixed, self.basis.knots[-1], tolerances
        atols = for_rows(_atol, (Dynamics(self.binding.system, ()),), shared, varied)
        return tolerances._replace(atol=float(atols.min()), per_seed=False)

    def _notes(self) -> list[str]:
        """What every plan for this problem must say."""
        model, binding, request = self.request.model, self.binding, self.request
        uncontrolled = (
            bind(model, self.parameters, self.drawn) if self.drawn else self.controls.uncontrolled
        )
        draw = np.concatenate([self.low[:, None], self.mean_draw])
        notes = [
            *binding.notes,
            *self._history_notes,
            *history_notes(model, uncontrolled, self.mean_draw[: len(self.drawn)]),
            *calendar_notes(model, binding, self.basis.knots[-1:]),
            *timing_notes(binding, draw, self.basis.knots[-1], request.settings),
        ]
        return list(dict.fromkeys(notes))

    @property
    def nodes(self) -> np.ndarray:
        """The coarsest mesh."""
        pieces = math.ceil(max(1, (self.times[1] - self.times[0]) / self.tolerances.max_step))
        return with_jumps(subdivided(self.times, pieces), self.jumps)

    def levels(self, x: np.ndarray) -> np.ndarray:
        """The controls' values at the positions `x`."""
        return np.clip((1 - x) * self.low + x * self.high, self.low, self.high)

    def positions(self, levels: np.ndarray) -> np.ndarray:
        return (levels - self.low) / np.where(self.high > self.low, self.high - self.low, 1.0)

    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        given = self.request.controls
        for name, bounds in given.items():
            is_pair = isinstance(bounds, tuple | list | np.ndarray) and len(bounds) == 2
            if not is_pair or any(end is None for end in bounds):
                raise InputError(
                    f"The control {name!r} needs finite bounds, (low, high), not {bounds!r:.60}."
                )
        low = self.controls.flat("The lower bound", {n: b[0] for n, b in given.items()})
        high = self.controls.flat("The upper bound", {n: b[1] for n, b in given.items()})
        for name, least, most in zip(self.controls.elements, low, high, strict=True):
            if least > most:
                raise InputError(
                    f"The bounds of {name!r}, ({least:g}, {most:g}), are reversed. Swap them."
                )
            self.binding.check_range(name, least, most, "The control")
        return low, high


@quickly()
def _stops_after(
    controlled: ControlledSystem, controls: jax.Array, draws: jax.Array, t: Any, end: Any
) -> Any:
    """The next so many stops of any draw; infinity once there are no more."""
    stops = Stops.shared(lambda draw: controlled.stops(controls, draw, (), end, leads=False), draws)
    if stops is None:
        return jnp.full(1, jnp.inf)
    places = jnp.arange(_STOPS_AT_ONCE)

    def onward(now: tuple[Any, jax.Array, jax.Array]) -> tuple[Any, jax.Array, jax.Array]:
        count, t, found = now
        stop = stops.after(t + stops.margin)
        return count + 1, stop, jnp.where(places == count, stop, found)

    first = 0, t, jnp.full(_STOPS_AT_ONCE, jnp.inf)
    return jax.lax.while_loop(
        lambda now: (now[0] < _STOPS_AT_ONCE) & (now[1] < end), onward, first
    )[2]


def _atol(dynamics: Dynamics, shared: tuple[Any, Any, Tolerances], varied: jax.Array) -> jax.Array:
    fixed, end, tolerances = shared
    return dynamics.atol(Inputs(varied, fixed), end, tolerances)
