"""The one interface through which an analysis solves a model."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.compilation import compiled
from .._base.errors import InputError
from .._base.parallel import map_tasks
from .._base.settings import Settings
from .._base.status import SOLVER_FAILURES, Outcome, Status
from .._model.binding import Binding
from .._model.outputs import Output
from .._model.rules import Inputs
from .._numerics.blocks import in_blocks, padded_blocks
from .._numerics.shapes import Draw, Recorded, Statuses, Times, Varied, WithSlopes
from .backend import Backend, Ends, Jacobians, Task
from .controlled import Measures, Span
from .diagnosis import explain_failure
from .diffrax.backend import DiffraxBackend
from .dynamics import Dynamics
from .fused.backend import FusedBackend
from .fused.kernel import kernel_for
from .tolerances import Method, Tolerances, tolerances_of
from .troughs import DEEPER, agree, is_lost

Solve = Callable[[Task, Varied, np.ndarray], Ends]

_MOST_INSTRUCTIONS_TO_GAIN = 60_000
_IMPLICIT_STEP_FACTOR = 5
_MATRIX_COPIES = 16


class Sweep(NamedTuple):
    """Draws solved along a mesh, with what the gradient needs of them."""

    steps: Span
    count: int  # type: ignore[assignment]
    measures: Measures
    errors: Float[np.ndarray, " step"]
    """As multiples of what the tolerances allow."""
    blocks: list[np.ndarray]
    states: Sequence[jax.Array]


class Solver:
    """A bound model, to be asked about any batch of draws, from any thread or Dask worker.

    Behind it lie the choice of back end, blocks and devices, lost troughs, the retry of stiff draws
    and statuses. Incidence comes back cumulative.
    """

    def __init__(self, task: Task, settings: Settings, retries: bool = True) -> None:
        self.task, self.settings, self.retries = task, settings, retries
        # The kernel has no derivatives, so asking only for those never builds it.
        self._reference: Backend = DiffraxBackend(settings)

    @classmethod
    def of(
        cls,
        binding: Binding,
        settings: Settings,
        outputs: Sequence[Output] = (),
        times: Times | None = None,
        tolerances: Tolerances | None = None,
    ) -> "Solver":
        dynamics, method = Dynamics(binding.system, outputs), Method(settings.max_steps)
        tolerances = tolerances or tolerances_of(settings)
        return cls(Task(dynamics, times, binding.fixed, tolerances, method), settings)

    def but(self, **changes: Any) -> "Solver":
        """With other fields in its `Task`."""
        return Solver(self.task._replace(**changes), self.settings, self.retries)

    @functools.cached_property
    def choice(self) -> tuple[Backend, str]:
        """The back end for trajectories, and the reason. The number of draws has no say in it."""
        task, settings = self.task, self.settings
        if settings.backend == "diffrax":
            return self._reference, "requested"
        if settings.wide or settings.precision != "float64":
            reason = f"{settings.precision} on device={settings.device!r}"
            refusal = f"runs in float64 on the CPU, not in {reason}. Use backend='auto'"
        elif not isinstance(task.fixed, np.ndarray):
            reason = refusal = "takes no controls"
        elif isinstance(kernel := kernel_for(task.dynamics, len(task.fixed)), str):
            reason = f"the model {kernel}, so the fused kernel cannot take it"
            refusal = f"cannot compile this model, which {kernel}. Use backend='auto' or 'diffrax'"
        elif settings.backend == "fused":
            return FusedBackend(settings), "requested"
        else:
            gain = f"to gain from fusing ({kernel.program.size:,} instructions)"
            if kernel.program.size <= _MOST_INSTRUCTIONS_TO_GAIN:
                return FusedBackend(settings), f"the model is small enough {gain}"
            return self._reference, f"the model is too large {gain}"
        if settings.backend == "fused":
            raise InputError(f"The fused back end {refusal}.")
        return self._reference, reason

    def trajectories(self, varied: Varied, out: Recorded) -> tuple[Outcome, np.ndarray]:
        """Fill `out`, with NaN for what failed. Also gives each draw's deepest trough."""
        outcome, depth = self._robustly(self.choice[0].trajectories, varied, out)
        status = outcome.status
        # One pass finds out whether there is anything to look for.
        if status.any() or not np.isfinite(out.sum()):
            out[status != 0] = np.nan
            undefined = ~np.isfinite(out)
            out[undefined] = np.nan
            status[(status == 0) & undefined.any(axis=(1, 2))] = Status.UNDEFINED_OUTPUT
        return outcome, depth

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        """Forward derivatives. A row of `varied` beyond the model's own is added to the times."""
        names, draws = varied.shape
        out = np.empty((draws, 1 + names, len(self.task.times), self.task.dynamics.width))
        return out, self._robustly(self._reference.sensitivities, varied, out)[0].status

    def sweep(self, steps: Span, count: int, varied: Varied) -> Sweep:
        """The task's `Controlled` system along the first `count` of some fixed `steps`."""

        def solve(block: Varied) -> Any:
            measures, states, errors = self._reference.sweep(self.task, steps, count, block)
            totals, limited = map(np.asarray, measures)
            return totals, limited[:count], states, np.asarray(errors)[:count]

        blocks = self.blocks(varied)
        *parts, states, errors = zip(*self.on_cores(solve, blocks), strict=True)
        measures = Measures(*(joined(each, varied.shape[1]) for each in parts))
        return Sweep(steps, count, measures, np.max(errors, axis=0), blocks, states)

    def gradient(self, sweep: Sweep, seeds: Measures) -> tuple[np.ndarray, Sequence[jax.Array]]:
        """Of any scalar whose derivatives by the sweep's measures are `seeds`, in reverse mode.

        Gives it by the steps' controls; and, for each block, by the state at each node.
        """
        room = len(sweep.steps.times)

        def pull(part: Any) -> Any:
            block, states, totals, limited = part
            own = Measures(totals, np.zeros((room, *limited.shape[1:])))
            own.limited[: sweep.count] = limited
            by_steps, adjoints = self._reference.sweep_back(
                self.task, sweep.steps, sweep.count, block, states, own
            )
            return np.asarray(by_steps), adjoints

        # The draws that pad a block must add nothing.
        split = (self.blocks(each, "constant") for each in seeds)
        parts = list(zip(sweep.blocks, sweep.states, *split, strict=True))
        by_steps, adjoints = zip(*self.on_cores(pull, parts), strict=True)
        return np.sum(by_steps, axis=0), adjoints

    def jacobians(self, states: Float[np.ndarray, "state draw"], varied: Varied) -> Jacobians:
        return self._reference.jacobians(self.task, states, varied)

    def run(
        self, program: Callable[..., Any], size: int, varied: Varied, *others: np.ndarray
    ) -> list[np.ndarray]:
        """For an algorithm written in JAX: `program(inputs, *others)`, as by `in_blocks`.

        `size` draws suit a CPU; a wide device takes as many as its memory holds Jacobians for.
        """
        if self.settings.wide:
            each = 8 * _MATRIX_COPIES * self.task.dynamics.size**2
            size = self.settings.wide_block(each, varied.shape[1])

        def on_block(block: Varied, *others: np.ndarray) -> Any:
            return program(Inputs(block, self.task.fixed), *others)

        return in_blocks(on_block, size if len(varied) else 1, varied, *others)

    def explain(self, draw: Draw) -> str:
        """Why a draw cannot be solved, and the remedy; empty if it can."""
        return explain_failure(self.task, draw[: len(self.task.dynamics.system.varied)])

    def blocks(self, array: np.ndarray, fill: Any = "edge") -> list[np.ndarray]:
        return padded_blocks(array, self.task.dynamics.widest, fill)

    def on_cores(self, work: Callable[[Any], Any], blocks: Sequence[Any]) -> list[Any]:
        """A lone block runs here, since starting threads would take as long as it does."""
        return list(map_tasks(work, blocks, self.settings) if blocks[1:] else map(work, blocks))

    def _robustly(
        self, solve: Solve, varied: Varied, out: np.ndarray
    ) -> tuple[Outcome, np.ndarray]:
        """Stiff draws are solved again implicitly, unless they cannot even start."""
        task = self.task
        status, depth, _ = _through_troughs(solve, task, varied, out)
        if not self.retries or not status.any():
            return Outcome(status), depth
        for at in np.flatnonzero(np.isin(status, SOLVER_FAILURES)):
            can_start = _can_start(task.dynamics, Inputs(varied[:, at], task.fixed))
            status[at] = Status.TOO_MANY_STEPS if can_start else Status.NOT_FINITE
        stiff = np.flatnonzero(status == Status.TOO_MANY_STEPS)
        implicit = task._replace(method=Method(_IMPLICIT_STEP_FACTOR * task.method.max_steps, True))
        redone = np.empty_like(out[stiff])
        status[stiff], depth[stiff], _ = _through_troughs(solve, implicit, varied[:, stiff], redone)
        out[stiff] = redone
        return Outcome(status, int(np.sum(status[stiff] == 0))), depth


def _through_troughs(solve: Solve, task: Task, varied: Varied, out: np.ndarray) -> Ends:
    """Solve, and again with a lower atol where a trough was lost."""
    status, depth, atol = ends = solve(task, varied, out)
    rows, doubted = np.flatnonzero(is_lost(depth, atol)), np.zeros(len(out), bool)
    for factor in DEEPER:
        if not rows.size:
            break
        redone = np.empty_like(out[rows])
        codes, deeper, lower = solve(task.scaled(atol=factor), varied[:, rows], redone)
        rows, redone, deeper, lower = (x[codes == 0] for x in (rows, redone, deeper, lower))
        old, new = (each[:, 0] if each.ndim == 4 else each for each in (out[rows], redone))
        compare = functools.partial(agree, old, new, task.tolerances.rtol)
        with np.errstate(invalid="ignore"):
            lost = is_lost(deeper, lower) & ~compare()
            doubted[rows] = lost & ~compare(atol[rows, None, None])
        out[rows], depth[rows], status[rows] = redone, deeper, Status.OK
        rows = rows[lost]
    status[doubted] = Status.TROUGH_LOST
    return ends


def joined(blocks: Iterable[np.ndarray], draws: int) -> np.ndarray:
    """Results of `Solver.blocks`, with draws last, as one array without their padding."""
    return np.concatenate(list(blocks), axis=-1)[..., :draws]


@compiled()
def _can_start(dynamics: Dynamics, inputs: Inputs) -> jax.Array:
    return jnp.all(jnp.isfinite(dynamics.rhs(dynamics.start, dynamics.initial(inputs), inputs)))
