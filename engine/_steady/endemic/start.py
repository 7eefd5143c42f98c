"""Runs that begin in the endemic state of each draw."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.settings import Settings
from ..._base.status import Outcome
from ..._model.binding import Binding
from ..._model.outputs import Output, state_outputs
from ..._model.rules import Inputs
from ..._model.system import Resumed, System
from ..._numerics.shapes import Draw, Recorded, State, Statuses, Varied, WithSlopes
from ..._solvers.backend import Pull, Task
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Solver
from ..._solvers.tolerances import Tolerances
from .settle import Accuracy, settle_one
from .stage import Settling

_FROZEN: dict[str, Any] = {"is_frozen": True, "followed": (), "count_from": None}


def dynamics_for(system: System, outputs: Sequence[Output]) -> Dynamics:
    return (SettledDynamics if system.starts_endemic else Dynamics)(system, outputs)


def solver_for(
    binding: Binding, typical: Binding, task: Task, settings: Settings, retries: bool = True
) -> Solver:
    """For a task with the `dynamics_for` this binding. `typical` is as for `Settling`."""
    if not binding.system.starts_endemic:
        return Solver(task, settings, retries)
    return FromEndemic(
        settling_for(binding, typical, task.tolerances, settings), task, settings, retries
    )


def solver_at_rest(
    binding: Binding, typical: Binding, outputs: Sequence[Output], task: Task, settings: Settings
) -> Solver:
    """Endemic outputs are those of a run that ends where it starts, by `task`'s method."""
    values = [dataclasses.replace(output, kind="value") for output in outputs]
    dynamics = SettledDynamics(binding.system.but(**_FROZEN), values)
    task = task._replace(dynamics=dynamics, times=np.array([dynamics.start]))
    return FromEndemic(
        settling_for(binding, typical, task.tolerances, settings), task, settings, False
    )


def settling_for(
    binding: Binding, typical: Binding, tolerances: Tolerances, settings: Settings
) -> Settling:
    """What finds the states that such runs begin in."""
    frozen, outputs = binding.but(**_FROZEN), state_outputs(binding.system, "endemic")
    # The path decides only between basins, however tight the run's own tolerances are.
    tolerances = tolerances._replace(rtol=max(tolerances.rtol, Settings.rtol))
    return Settling(frozen, outputs, typical.but(**_FROZEN), tolerances, settings)


@jax.tree_util.register_static
class SettledDynamics(Dynamics):
    """For code that JAX must trace through. A draw that does not settle starts from NaN."""

    def people_at_start(self, inputs: Inputs) -> State:
        frozen, accuracy = self.system.but(**_FROZEN), Accuracy(Settings.rtol, Settings.max_steps)
        y, status, _ = settle_one(frozen, inputs, frozen.initial(inputs), accuracy)
        return jnp.where(status == 0, y, jnp.nan)


class FromEndemic(Solver):
    """It settles the draws first, and hands their states to a solver that resumes from them."""

    def __init__(self, settling: Settling, task: Task, settings: Settings, retries: bool) -> None:
        super().__init__(task, settings, retries)
        self._settling, self._names = settling, task.dynamics.varied_count

    def but(self, **changes: Any) -> "FromEndemic":
        return FromEndemic(
            self._settling, self.task._replace(**changes), self.settings, self.retries
        )

    def choice(self, request: Any = "none") -> dict[str, str]:
        return (self._resuming if request == "none" else self._linear).choice(request)

    def trajectories(self, varied: Varied, out: Recorded) -> tuple[Outcome, np.ndarray]:
        states, status, _ = self._settling.settled(None, varied)
        settled, depth, retried = status == 0, np.full(len(out), np.inf), 0
        out[:] = np.nan
        if settled.any():
            found = np.empty_like(out[settled])
            outcome, depth[settled] = self._resuming.trajectories(
                np.vstack([varied, states])[:, settled], found
            )
            out[settled], status[settled], retried = found, outcome.status, outcome.retried
        return Outcome(status, retried), depth

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        shape = 1 + len(varied), len(self.task.times), self.task.dynamics.width
        out, status = np.full((varied.shape[1], *shape), np.nan), np.zeros(varied.shape[1], np.int8)
        for at, solver in self._each_draw(varied, status):
            out[at], status[at] = solver.sensitivities(varied[:, at])
        return out, status

    def linearise(self, varied: Varied) -> tuple[Recorded, Statuses, Pull]:
        shape = len(self.task.times), self.task.dynamics.width
        out, status = np.full((varied.shape[1], *shape), np.nan), np.zeros(varied.shape[1], np.int8)
        pulls = []
        for at, solver in self._each_draw(varied, status):
            out[at], status[at], own = solver.linearise(varied[:, at])
            pulls.append((at, own))

        def pull(seeds: Recorded) -> np.ndarray:
            gradient = np.full(varied.T.shape, np.nan)
            for at, own in pulls:
                gradient[at] = own(seeds[at])
            return gradient

        return out, status, pull

    def explain(self, draw: Draw) -> str:
        states, status, _ = self._settling.settled(None, np.asarray(draw)[: self._names, None])
        return "" if status[0] else self._resuming.explain(np.append(draw[: self._names], states))

    def _each_draw(self, varied: Varied, status: Statuses) -> Iterator[tuple[slice, Solver]]:
        """A solver for each draw that settles, whose start moves as the endemic state does."""
        own = varied[: self._names]
        states, status[:], is_isolated = self._settling.settled(None, own)
        settled = np.flatnonzero(status == 0)
        slopes = self._settling.slopes(own[:, settled], states[:, settled], is_isolated[settled])
        for at, each in zip(settled, slopes, strict=True):
            fixed = np.concatenate([self.task.fixed, states[:, at], own[:, at], each.ravel()])
            yield slice(at, at + 1), self._linear.but(fixed=fixed)

    @functools.cached_property
    def _resuming(self) -> Solver:
        return self._resumed(has_slopes=False)

    @functools.cached_property
    def _linear(self) -> Solver:
        return self._resumed(has_slopes=True)

    def _resumed(self, has_slopes: bool) -> Solver:
        dynamics, fixed = self.task.dynamics, self.task.fixed
        system = dynamics.system.but(resumed=Resumed(dynamics.start, has_slopes=has_slopes))
        fixed = np.pad(fixed, (0, system.fixed_count - len(fixed)))
        task = self.task._replace(dynamics=Dynamics(system, dynamics.outputs), fixed=fixed)
        return Solver(task, self.settings, self.retries)
