"""The stage that integrates: compartments, declared outputs and incidence over time; or peaks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.settings import Settings
from .._base.status import SOLVER_FAILURES, Outcome, Status, described_draw
from .._model.binding import Binding
from .._model.outputs import PEAKS, Output, state_outputs
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import Recorded, Statuses, Varied, WithSlopes
from .._solvers.backend import Task
from .._solvers.calls import quickly
from .._solvers.dynamics import Dynamics, roundoff
from .._solvers.remnants import describe_remnant
from .._solvers.timing import timing_notes
from .._solvers.tolerances import Method, Tolerances
from .._steady.endemic.start import dynamics_for, solver_for

_TROUGH_TIMES = 2001


class Trajectories:
    """Its outputs are either all peaks, or all over time. `typical` is as for `Settling`."""

    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        times: np.ndarray,
        typical: Binding,
        tolerances: Tolerances,
        settings: Settings,
    ) -> None:
        self.outputs, are_peaks = outputs, outputs[0].kind in PEAKS
        self.times: np.ndarray | None = None if are_peaks else times
        dynamics = dynamics_for(binding.system, outputs)
        self.binding = binding.but(followed=dynamics.system.terms.followed)
        method = Method(settings.max_steps)
        task = Task(dynamics, times[-1:] if are_peaks else times, binding.fixed, tolerances, method)
        self.solver = solver_for(binding, typical, task, settings)
        # Chosen now, so that a back end that cannot take the model is refused at once.
        self.choice = self.solver.as_requested()

    def check(self, varied: np.ndarray) -> list[str]:
        """Refuse what is wrong from the start in every one of the first draws."""
        is_doubtful = varied.shape[1] and not self._starts_well(varied[:, :1])
        if is_doubtful and all(complaint(self.binding, draw) for draw in varied.T):
            raise InputError(complaint(self.binding, varied[:, -1]))
        return timing_notes(self.binding, varied, self.solver.task.times[-1], self.solver.settings)

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        outcome, depth = self.solver.trajectories(varied, out)
        self.solver.task.dynamics.to_periods(out)
        depth = np.where(outcome.status == 0, depth, np.inf)
        notes = self._causes(varied, outcome.status) | self._below_one_person(varied, depth)
        return outcome._replace(notes=notes)

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        """What failed is NaN."""
        both, status = self.solver.sensitivities(varied)
        both[status != 0] = np.nan
        status[(status == 0) & ~np.isfinite(both[:, 0]).all(axis=(1, 2))] = Status.UNDEFINED_OUTPUT
        return self.solver.task.dynamics.to_periods(both), status

    def _starts_well(self, draw: Varied) -> bool:
        """True only if there is no `complaint`. The kernel can tell without compiling more."""
        task = self.solver.task
        start = task._replace(times=np.full(len(task.times), task.dynamics.start)).scaled(atol=0.0)
        out = np.empty((1, len(task.times), task.dynamics.width))
        is_fused = self.choice["backend"] == "fused" and not self.binding.system.starts_endemic
        return is_fused and not self.solver.backend.trajectories(start, draw, out).status[0]

    def _causes(self, varied: Varied, status: Statuses) -> dict[str, str]:
        """Why the solver failed, in the first draw of each kind."""
        causes = {}
        for code in (code for code in SOLVER_FAILURES if status.any() and code in status):
            draw = varied[:, np.argmax(status == code)]
            if cause := self.solver.explain(draw):
                where = described_draw(self.binding.system.varied, draw)
                causes[code.name] = f"at {where}, {cause}" if where else cause
        return causes

    def _below_one_person(self, varied: Varied, depth: np.ndarray) -> dict[str, str]:
        """A note on the draw with the deepest trough, if that is a fraction of a person."""
        # The solver looks only now and then, so it may have missed the very bottom.
        if not depth.size or depth.min() >= 10:
            return {}
        draw, task, system = varied[:, np.argmin(depth)], self.solver.task, self.binding.system
        states = dynamics_for(system, state_outputs(system))
        times = np.linspace(system.start, task.times[-1], _TROUGH_TIMES)
        path = np.empty((1, len(times), system.states.size))
        self.solver.but(dynamics=states, times=times).trajectories(draw[:, None], path)
        note = describe_remnant(system, Inputs(draw, task.fixed), times, path[0])
        if note and (where := described_draw(system.varied, draw)):
            note += f" That is the draw with {where}."
        return {"trough": note} if note else {}


def complaint(binding: Binding, varied: np.ndarray) -> str | None:
    """What is wrong with one draw at the start, by name."""
    system = binding.system
    y, lowest, broken, slack = _at_start(system, Inputs(varied, binding.fixed))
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


@quickly(static=1)
def _at_start(system: System, inputs: Inputs) -> Any:
    dynamics = Dynamics(system, ())
    y = dynamics.initial(inputs)
    return (
        y,
        dynamics.lowest_rates(dynamics.start, y, inputs),
        system.violations(dynamics.start, inputs),
        roundoff(y),
    )
