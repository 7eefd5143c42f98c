"""The solver interface, answered by fused kernels."""

import functools
from collections.abc import Callable
from typing import Any, Literal

import jax
import numpy as np

from ..._model.system import System
from ..._model.widening import widened
from ..._numerics.shapes import Draw, Recorded, Varied, WithSlopes
from ..backend import Backend, Ends, Halt, Pull, Repeated, Task
from ..controlled import Measures, Span
from ..dynamics import Dynamics
from .compiler.build import Shared
from .compiler.native import Target, host
from .effort import Effort
from .equations import Derivatives
from .kernel import Kernel, kernel_for
from .mesh import MeshKernel, mesh_kernel_for
from .tangents import along_each_name, repeated

Request = Derivatives | Literal["mesh"]


class FusedBackend:
    """What has no kernel goes to the back end that `fallback` gives.

    It holds no native code, so that it can be sent to another process, which builds its own.
    """

    name = "fused"

    def __init__(self, fallback: Callable[[], Backend], target: Target | None = None) -> None:
        self._fallback, self._target, self._effort = fallback, target, Effort()

    @property
    def target(self) -> Target:
        return self._target or host()

    def obstacle(self, task: Task, request: Request) -> str:
        """What completes "the model ..." if no kernel can be built; otherwise empty."""
        kernel = self._mesh_kernel(task)[0] if request == "mesh" else self.kernel(task, request)
        return kernel if isinstance(kernel, str) else ""

    def kernel(self, task: Task, derivatives: Derivatives = "none") -> Kernel | str:
        method = "rodas4" if task.method.implicit else "tsit5"
        if method == "tsit5" and derivatives == "none" and _suits_order_eight(task):
            method = "dop853"
        if derivatives == "none":
            task, _ = _for_any_names(task)
        return kernel_for(task.dynamics, Shared(task.fixed), method, derivatives, self.target)

    def trajectories(self, task: Task, varied: Varied, out: Recorded) -> Ends:
        if isinstance(kernel := self.kernel(task), str):
            return self._fallback().trajectories(task, varied, out)
        wide, widen = _for_any_names(task)
        status, steps, *trough = kernel.solve(wide, widen(varied), self._effort.order(varied), out)
        self._effort.learn(varied, steps)
        return Ends(status, *trough)

    def last_state(self, task: Task, draw: Draw) -> Halt:
        if isinstance(kernel := self.kernel(task), str):
            return self._fallback().last_state(task, draw)
        wide, widen = _for_any_names(task)
        return kernel.last_state(wide, widen(np.asarray(draw)[:, None]))

    def sensitivities(self, task: Task, varied: Varied, out: WithSlopes) -> Ends:
        names = task.dynamics.varied_count
        has_shift = len(varied) > names
        kernel = self.kernel(task, "forward with times" if has_shift else "forward")
        if isinstance(kernel, str) or not len(out):
            return self._fallback().sensitivities(task, varied, out)
        if not has_shift:
            return along_each_name(kernel, task, varied, out)
        ends = []
        for draw, found in zip(varied.T, out, strict=True):
            times, start = task.times + draw[-1], task.dynamics.start
            own = task._replace(times=np.maximum(times, start))
            ends.append(along_each_name(kernel, own, draw[:, None], found[None]))
            found[-1, times < start] = 0.0
        return Ends(*map(np.concatenate, zip(*ends, strict=True)))

    def repeated_sensitivities(self, task: Task, like: Varied) -> Repeated | None:
        has_names = 0 < len(like) == task.dynamics.varied_count
        kernel = self.kernel(task, "forward") if has_names else ""
        return None if isinstance(kernel, str) else repeated(kernel, task, like)

    def linearise(self, task: Task, varied: Varied, out: Recorded) -> tuple[Ends, Pull] | None:
        if task.method.implicit or isinstance(kernel := self.kernel(task, "reverse"), str):
            return None
        parts = [slice(at, at + self.target.width) for at in range(0, len(out), self.target.width)]
        finishes, pulls = zip(
            *(kernel.linearise(task, varied[:, p], out[p]) for p in parts), strict=True
        )
        status, _, *trough = map(np.concatenate, zip(*finishes, strict=True))
        return Ends(status, *trough), functools.partial(_pull_each, parts, pulls)

    def sweep(self, task: Task, steps: Span, count: int, block: Varied) -> Any:
        kernel, fixed = self._mesh_kernel(task)
        if isinstance(kernel, str):
            return self._fallback().sweep(task, steps, count, block)
        return kernel.forward(fixed, steps, count, block, task.tolerances)

    def sweep_back(
        self, task: Task, steps: Span, count: int, block: Varied, states: Any, seeds: Measures
    ) -> Any:
        kernel, fixed = self._mesh_kernel(task)
        if isinstance(kernel, str):
            return self._fallback().sweep_back(task, steps, count, block, states, seeds)
        return kernel.backward(fixed, steps, count, block, states, seeds)

    def _mesh_kernel(self, task: Task) -> tuple[MeshKernel | str, Shared]:
        fixed, drawn = Shared(task.fixed), task.dynamics.varied_count
        controls = len(task.dynamics.system.varied) - drawn
        # A lone draw is quicker in a narrow vector.
        target = self.target if task.dynamics.widest > 1 else self.target._replace(most_lanes=2)
        return mesh_kernel_for(fixed, controls, drawn, target), fixed


def _for_any_names(task: Task) -> tuple[Task, Callable[[Varied], Varied]]:
    """The same task in a form whose kernel also serves when other numbers vary; and its draws."""
    if (dynamics := _widened_dynamics(task.dynamics)) is None:
        return task, lambda varied: varied
    wide = widened(task.dynamics.system)
    widen = functools.partial(wide.varied, fixed=task.fixed)
    return task._replace(dynamics=dynamics, fixed=task.fixed[wide.arrays]), widen


@functools.lru_cache(maxsize=256)
def _widened_dynamics(dynamics: Dynamics) -> Dynamics | None:
    """None if that could cost speed: stops that all draws share are found only once."""
    system = dynamics.system
    if type(dynamics) is not Dynamics or system.timeline.has_stops:
        return None
    wide = widened(system).system
    if system.is_time_varying and wide.jumps_vary and not system.jumps_vary:
        return None
    return Dynamics(wide, dynamics.outputs, dynamics.watched is not None)


def _suits_order_eight(task: Task) -> bool:
    """As measured, it pays at tight tolerances, unless its long steps are cut short too often."""
    allowed, system = 0.005 * task.tolerances.rtol ** (-1 / 3), task.dynamics.system
    if len(task.times) > allowed or task.tolerances.max_step < np.inf or system.timeline.has_stops:
        return False
    # Its estimate of the error takes a smooth solution for granted, and overlooks a corner.
    if system.pulses or task.dynamics.peaks.size or system.timeline.has_corners:
        return False
    return len(task.times) + _jump_count(system) <= allowed


@functools.lru_cache(maxsize=256)
def _jump_count(system: System) -> int:
    return jax.eval_shape(system.jumps, system.blank_inputs()).size


def _pull_each(parts: list[slice], pulls: list[Pull], seeds: Recorded) -> np.ndarray:
    return np.concatenate([pull(seeds[part]) for part, pull in zip(parts, pulls, strict=True)])
