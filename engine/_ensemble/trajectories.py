"""The stage that integrates: compartments, declared outputs and incidence over time."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._base.errors import InputError
from .._base.settings import Settings
from .._base.status import SOLVER_FAILURES, Status
from .._model.binding import Binding
from .._model.outputs import Output, resolve_outputs
from .._model.rules import Inputs
from .._solvers.diagnosis import explain_failure
from .._solvers.diffrax.backend import Task, solve_each
from .._solvers.diffrax.integrate import Method
from .._solvers.dynamics import Dynamics, roundoff
from .._solvers.remnants import describe_remnant
from .._solvers.solver import choose_backend
from .._solvers.timing import timing_notes
from .._solvers.tolerances import Tolerances
from .._solvers.troughs import DEEPER, agree, is_lost
from .stage import Outcome, described_draw

IMPLICIT_STEP_FACTOR = 5
_TROUGH_TIMES = 2001


class Trajectories:
    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        times: np.ndarray,
        tolerances: Tolerances,
        settings: Settings,
    ) -> None:
        self.binding, self.outputs, self.settings = binding, outputs, settings
        self.times: np.ndarray | None = times
        dynamics = Dynamics(binding.system, outputs)
        self.task = Task(dynamics, times, binding.fixed, tolerances, settings.max_steps)
        self.backend, self.reason = choose_backend(self.task, settings)

    def check(self, varied: np.ndarray) -> list[str]:
        """Refuse what is wrong from the start in every one of the first draws."""
        complaint = None
        for draw in varied.T:
            complaint = self.complaint(draw)
            if complaint is None:
                break
        if complaint:
            raise InputError(complaint)
        task = self.task
        return timing_notes(self.binding, varied, task.times[-1], self.settings)

    def complaint(self, varied: np.ndarray) -> str | None:
        """What is wrong with one draw at the start, by name."""
        system = self.task.dynamics.system
        y, lowest, broken, slack = jax.device_get(
            _at_start(self.task.dynamics, Inputs(varied, self.task.fixed))
        )
        for description in (description for description, failed in broken.items() if failed):
            return f"At the start, {description}. Change the values that it follows."
        for name, value in zip(system.states.elements, y, strict=False):
            if not np.isfinite(value) or (value < -slack and not system.structure.signed):
                return f"The initial value of {name!r} is {value:g}. Check what it is tied to."
        for name, rate in lowest.items():
            if rate < -slack and not system.structure.signed:
                return (
                    f"The flow {name!r} is negative ({rate:.4g}) at the start. Check the "
                    "parameters in its rate; if it is meant to run both ways, declare signed=True."
                )
        return None

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> Outcome:
        status, depth = self._through_troughs(self._explicit, varied, out)
        retried = self._retry(varied, out, status, depth) if status.any() else 0
        notes = self._causes(varied, status) | self._below_one_person(varied, status, depth)
        # One pass finds out whether there is anything to look for.
        if status.any() or not np.isfinite(out.sum()):
            out[status != 0] = np.nan
            undefined = ~np.isfinite(out)
            out[undefined] = np.nan
            status[(status == 0) & undefined.any(axis=(1, 2))] = Status.UNDEFINED_OUTPUT
        for columns in self.task.dynamics.per_period():
            out[:, 1:, columns] = np.diff(out[:, :, columns], axis=1)
        return Outcome(status, retried, notes)

    def _explicit(self, task: Task, *arrays: np.ndarray) -> np.ndarray:
        return (self.backend if task is self.task else choose_backend(task, self.settings)[0])(
            *arrays
        )

    def _implicit(self, task: Task, *arrays: np.ndarray) -> np.ndarray:
        return solve_each(task, Method(IMPLICIT_STEP_FACTOR * task.max_steps, True), *arrays)

    def _through_troughs(
        self, solver: Callable[..., np.ndarray], varied: np.ndarray, out: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Solve, and again with a lower atol where a trough was lost; give statuses and depths."""
        task = self.task
        depth, atol = np.empty((2, len(out)))
        status = solver(task, varied, out, depth, atol)
        rows, doubted = np.flatnonzero(is_lost(depth, atol)), np.zeros(len(out), bool)
        for factor in DEEPER:
            if not rows.size:
                break
            redone, (deeper, lower) = np.empty_like(out[rows]), np.empty((2, len(rows)))
            tighter = dataclasses.replace(task, tolerances=task.tolerances.times(atol=factor))
            solved = solver(tighter, varied[:, rows], redone, deeper, lower) == 0
            rows, redone, deeper, lower = (x[solved] for x in (rows, redone, deeper, lower))
            compare = functools.partial(agree, out[rows], redone, task.tolerances.rtol)
            with np.errstate(invalid="ignore"):
                lost = is_lost(deeper, lower) & ~compare()
                doubted[rows] = lost & ~compare(atol[rows, None, None])
            out[rows], depth[rows], status[rows] = redone, deeper, Status.OK
            rows = rows[lost]
        status[doubted] = Status.TROUGH_LOST
        return status, depth

    def _retry(
        self, varied: np.ndarray, out: np.ndarray, status: np.ndarray, depth: np.ndarray
    ) -> int:
        """Solve stiff draws again with an implicit method; return how many that rescued."""
        task = self.task
        failed = np.flatnonzero(np.isin(status, SOLVER_FAILURES))
        hopeless = np.array(
            [not _can_start(task.dynamics, Inputs(varied[:, at], task.fixed)) for at in failed],
            bool,
        )
        status[failed[hopeless]] = Status.NOT_FINITE
        failed = failed[~hopeless]
        redone = np.empty_like(out[failed])
        status[failed], depth[failed] = self._through_troughs(
            self._implicit, varied[:, failed], redone
        )
        out[failed] = redone
        return int(np.sum(status[failed] == 0))

    def _causes(self, varied: np.ndarray, status: np.ndarray) -> dict[str, str]:
        """Why the solver failed, in the first draw of each kind."""
        task, system, causes = self.task, self.task.dynamics.system, {}
        for code in (code for code in SOLVER_FAILURES if status.any() and code in status):
            draw = varied[:, np.argmax(status == code)]
            inputs, where = Inputs(draw, task.fixed), described_draw(system.varied, draw)
            if cause := explain_failure(
                system, inputs, task.times[-1], task.tolerances, task.max_steps
            ):
                causes[code.name] = f"at {where}, {cause}" if where else cause
        return causes

    def _below_one_person(
        self, varied: np.ndarray, status: np.ndarray, depth: np.ndarray
    ) -> dict[str, str]:
        """A note on the draw with the deepest trough, if that is a fraction of a person."""
        depth = np.where(status == 0, depth, np.inf)
        # The solver looks only now and then, so it may have missed the very bottom.
        if not depth.size or depth.min() >= 10:
            return {}
        draw, task = varied[:, np.argmin(depth)], self.task
        states = resolve_outputs(self.binding, list(task.dynamics.system.states.fields))
        times = np.linspace(task.dynamics.start, task.times[-1], _TROUGH_TIMES)
        closely = Trajectories(self.binding, states, times, task.tolerances, self.settings)
        path = np.empty((1, len(times), task.dynamics.system.states.size))
        if closely._through_troughs(closely._explicit, draw[:, None], path)[0][0]:
            closely._through_troughs(closely._implicit, draw[:, None], path)
        note = describe_remnant(task.dynamics.system, Inputs(draw, task.fixed), times, path[0])
        where = described_draw(task.dynamics.system.varied, draw)
        return (
            {"trough": f"{note} That is the draw with {where}." if where else note} if note else {}
        )


@compiled("dynamics")
def _at_start(dynamics: Dynamics, inputs: Inputs) -> Any:
    y = dynamics.initial(inputs)
    return (
        y,
        dynamics.lowest_rates(dynamics.start, y, inputs),
        dynamics.system.violations(dynamics.start, inputs),
        roundoff(y),
    )


@compiled("dynamics")
def _can_start(dynamics: Dynamics, inputs: Inputs) -> jax.Array:
    return jnp.all(jnp.isfinite(dynamics.rhs(dynamics.start, dynamics.initial(inputs), inputs)))
