"""The stage that integrates: compartments, declared outputs and incidence over time."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._base.errors import InputError
from .._base.settings import Settings
from .._base.status import Status
from .._model.outputs import Output
from .._model.rules import Inputs
from .._model.system import Binding
from .._solve.dynamics import Dynamics, roundoff
from .._solve.integrate import Method, Tolerances
from .backends import choose_backend
from .diffrax_backend import SOLVER_FAILURES, Task, solve_each
from .stage import Outcome

_IMPLICIT_STEP_FACTOR = 5


class Trajectories:
    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        times: np.ndarray,
        tolerances: Tolerances,
        settings: Settings,
    ) -> None:
        self.outputs = outputs
        self.times: np.ndarray | None = times
        dynamics = Dynamics(binding.system, outputs)
        self.task = Task(
            dynamics, times, binding.fixed, tolerances, settings.max_steps, binding.jumps_vary
        )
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
        return []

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
        status = self.backend(varied, out)
        retried = self._retry(varied, out, status) if status.any() else 0
        # One pass finds out whether there is anything to look for.
        if status.any() or not np.isfinite(out.sum()):
            out[status != 0] = np.nan
            undefined = ~np.isfinite(out)
            out[undefined] = np.nan
            status[(status == 0) & undefined.any(axis=(1, 2))] = Status.UNDEFINED_OUTPUT
        for columns in self.task.dynamics.per_period():
            out[:, 1:, columns] = np.diff(out[:, :, columns], axis=1)
        return Outcome(status, retried)

    def _retry(self, varied: np.ndarray, out: np.ndarray, status: np.ndarray) -> int:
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
        method = Method(_IMPLICIT_STEP_FACTOR * task.max_steps, implicit=True)
        status[failed] = solve_each(task, method, varied[:, failed], redone)
        out[failed] = redone
        return int(np.sum(status[failed] == 0))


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
