"""The one interface through which an analysis solves a model."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.devices import FEWEST_FOR_A_DEVICE, name_of
from .._base.errors import InputError
from .._base.parallel import map_tasks
from .._base.settings import Settings
from .._base.status import SOLVER_FAILURES, Outcome, Status
from .._model.binding import Binding
from .._model.outputs import Output
from .._model.rules import Inputs
from .._numerics.blocks import Fill, in_blocks, padded_blocks
from .._numerics.shapes import Draw, Recorded, Statuses, Times, Varied, WithSlopes
from .algorithms import Algorithm, in_any_way, in_xla, obstacle_to
from .backend import Backend, Ends, Pull, Repeated, Task
from .calls import quickly
from .controlled import Measures, Span
from .diagnosis import explain_failure
from .dynamics import Dynamics
from .fused.backend import FusedBackend, Request
from .instants import Instants, Jacobians, instant, slope
from .tolerances import Method, Tolerances, tolerances_of
from .troughs import DEEPER, agree, is_lost

Solve = Callable[[Task, Varied, np.ndarray], Ends]

_IMPLICIT_STEP_FACTOR = 5
_PATIENCE, _PATIENCE_FOR_A_STATE = 2000, 20
"""The explicit steps that cost about as much as an implicit solve."""
_MATRIX_COPIES = 16
_STATES_OF_A_SWEEP = 4096
_STATES_IN_BLOCK = 16
_ENTRIES_AT_ONCE = 2**17
_SHIFTS_AT_ONCE = 8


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

    @property
    def width(self) -> int:
        """The numbers that it records at each time."""
        return self.task.dynamics.width

    def but(self, **changes: Any) -> "Solver":
        """With other fields in its `Task`."""
        return Solver(self.task._replace(**changes), self.settings, self.retries)

    @functools.cached_property
    def backend(self) -> Backend:
        """The kernel wherever it could run. It hands on to diffrax what it cannot build."""
        reference = functools.partial(_reference, self.settings)
        narrow = FusedBackend(reference) if self._has_kernel else reference()
        if not self.settings.wide:
            return narrow
        from .diffrax.wide import WideBackend

        return WideBackend(self.settings, narrow)

    def choice(self, request: Request = "none") -> dict[str, str]:
        """Which back end answers and why, as a result's attributes. No draw has a say in it."""
        if isinstance(self.backend, FusedBackend):
            return self._worded(self.backend.obstacle(self.task, request))
        return self._worded("")

    def _worded(self, obstacle: str) -> dict[str, str]:
        reason = self._why_not_fused
        if obstacle:
            reason = f"the model {obstacle}, so the fused kernel cannot take it"
        if reason:
            return {"backend": "diffrax", "backend_reason": reason}
        is_requested = self.settings.backend == "fused"
        reason = "requested" if is_requested else "the fused kernel can take the model"
        return {"backend": "fused", "backend_reason": reason}

    def as_requested(self, request: Request = "none") -> dict[str, str]:
        """The `choice` and the device; or an error, if the kernel was asked for in vain."""
        return self._granted(self.choice(request))

    def _granted(self, choice: dict[str, str]) -> dict[str, str]:
        if self.settings.backend == "fused" != choice["backend"]:
            reason = choice["backend_reason"]
            if self._why_not_fused:
                reason = f"it runs in float64 on the CPU, not in {reason}"
            raise InputError(f"backend='fused' cannot be used: {reason}. Use backend='auto'.")
        return choice | self.settings.placement

    @property
    def _has_kernel(self) -> bool:
        """For what is solved on the CPU."""
        return self.settings.backend != "diffrax" and self.settings.precision == "float64"

    @property
    def _why_not_fused(self) -> str:
        settings = self.settings
        if settings.backend == "diffrax":
            return "requested"
        if settings.wide or settings.precision != "float64":
            return f"{settings.precision} on device={name_of(settings.device)!r}"
        return ""

    def trajectories(self, varied: Varied, out: Recorded) -> tuple[Outcome, np.ndarray]:
        """Fill `out`, with NaN for what failed. Also gives each draw's deepest trough."""
        outcome, depth = self._robustly(self.backend.trajectories, varied, out)
        status = outcome.status
        # One pass finds out whether there is anything to look for.
        if status.any() or not np.isfinite(out.sum()):
            out[status != 0] = np.nan
            undefined = ~np.isfinite(out)
            out[undefined] = np.nan
            status[(status == 0) & undefined.any(axis=(1, 2))] = Status.UNDEFINED_OUTPUT
        return outcome, depth

    def outputs(self, varied: Varied) -> tuple[Recorded, Statuses]:
        """What `sensitivities` gives, without the slopes."""
        task, names = self.task, self.task.dynamics.varied_count
        out = np.empty((varied.shape[1], len(task.times), self.width))
        if len(varied) == names:
            return out, self.trajectories(varied, out)[0].status
        # Draws that are solved together share their times, so each few are read at all of theirs.
        times = np.maximum(task.times + varied[-1][:, None], task.dynamics.start)
        status, size = np.empty(len(out), np.int8), _SHIFTS_AT_ONCE * len(task.times)
        for part in np.array_split(np.argsort(varied[-1]), math.ceil(len(out) / _SHIFTS_AT_ONCE)):
            # Always as many, since XLA would compile for each number of times.
            grid = np.sort(np.resize(times[part], size))
            found, rows = (
                np.empty((len(part), size, self.width)),
                np.searchsorted(grid, times[part]),
            )
            status[part] = self.but(times=grid).trajectories(varied[:names, part], found)[0].status
            out[part] = np.take_along_axis(found, rows[..., None], axis=1)
        return out, status

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        """Forward derivatives. A row of `varied` beyond the model's own is added to the times."""
        names, draws = varied.shape
        out = np.empty((draws, 1 + names, len(self.task.times), self.task.dynamics.width))
        return out, self._robustly(self.backend.sensitivities, varied, out)[0].status

    def repeated_sensitivities(self, like: Varied) -> Repeated | None:
        """For many calls on a few draws like these, where the kernel can serve them directly."""
        is_plain = type(self) is Solver and not self.retries
        if is_plain and isinstance(self.backend, FusedBackend):
            return self.backend.repeated_sensitivities(self.task, like)
        return None

    def linearise(self, varied: Varied) -> tuple[Recorded, Statuses, Pull]:
        """The outputs, and a way back from them that costs the same for any number of names.

        Draws that one reverse pass does not settle get theirs from forward sensitivities.
        """
        task, draws = self.task, varied.shape[1]
        out = np.empty((draws, len(task.times), task.dynamics.width))
        has_shift = len(varied) > task.dynamics.varied_count
        found = None if has_shift else self.backend.linearise(task, varied, out)
        status, is_forward, slopes = np.zeros(draws, np.int8), np.ones(draws, bool), None
        if found:
            status, depth, atol = found[0]
            is_forward = is_lost(depth, atol) | (self.retries & (status != 0))
        if is_forward.any():
            both, status[is_forward] = self.sensitivities(varied[:, is_forward])
            out[is_forward], slopes = both[:, 0], both[:, 1:]

        def pull(seeds: Recorded) -> np.ndarray:
            gradient = found[1](seeds) if found else np.empty(varied.T.shape)
            if slopes is not None:
                gradient[is_forward] = _contracted(slopes, seeds[is_forward])
            # In reverse, the branch that `where` did not take can still give NaN.
            if (spoilt := ~np.isfinite(gradient).all(axis=1) & ~is_forward & (status == 0)).any():
                gradient[spoilt] = _contracted(
                    self.sensitivities(varied[:, spoilt])[0][:, 1:], seeds[spoilt]
                )
            return gradient

        return out, status, pull

    def sweep(self, steps: Span, count: int, varied: Varied) -> Sweep:
        """The task's `Controlled` system along the first `count` of some fixed `steps`."""

        def solve(block: Varied) -> Any:
            measures, states, errors = self.backend.sweep(self.task, steps, count, block)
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
            by_steps, adjoints = self.backend.sweep_back(
                self.task, sweep.steps, sweep.count, block, states, own
            )
            return np.asarray(by_steps), adjoints

        # The draws that pad a block must add nothing.
        split = (self.blocks(each, "constant") for each in seeds)
        parts = list(zip(sweep.blocks, sweep.states, *split, strict=True))
        by_steps, adjoints = zip(*self.on_cores(pull, parts), strict=True)
        return np.sum(by_steps, axis=0), adjoints

    def instants(self, states: Float[np.ndarray, "state draw"], varied: Varied) -> Instants:
        """What holds at each state, with the parameters as they are at the start."""
        dynamics = self.task.dynamics
        return self.run(Algorithm(instant, (dynamics,), _STATES_IN_BLOCK), varied, states)

    def jacobians(self, states: Float[np.ndarray, "state draw"], varied: Varied) -> Jacobians:
        size, directions = len(states), np.eye(len(states) + len(varied))
        algorithm = Algorithm(slope, (self.task.dynamics.system,), _STATES_IN_BLOCK * 8)

        def of_block(varied: Varied, states: np.ndarray) -> Jacobians:
            each = (np.repeat(array, len(directions), axis=1) for array in (varied, states))
            change, slopes = self.run(algorithm, *each, np.tile(directions, varied.shape[1]))
            slopes = slopes.reshape(varied.shape[1], len(directions), size).swapaxes(1, 2)
            return Jacobians(change[:: len(directions)], slopes[..., :size], slopes[..., size:])

        block = np.clip(_ENTRIES_AT_ONCE // directions.size, 1, varied.shape[1])
        return in_blocks(of_block, block, varied, states)

    def run(
        self, algorithm: Algorithm, varied: Varied, *others: np.ndarray, shared: Any = ()
    ) -> Any:
        """With the draws last in `varied` and `others`, and first in the result."""
        settings, given = self.settings, (self.task.fixed, shared, varied, *others)
        if settings.is_wide_for(varied.shape[1]):
            each = 8 * _MATRIX_COPIES * self.task.dynamics.size**2
            algorithm = algorithm._replace(block=settings.wide_block(each, varied.shape[1]))
            with settings.on_own_device():
                return in_xla(algorithm, True, *given)
        if settings.backend == "diffrax":
            return in_xla(algorithm, False, *given)
        return in_any_way(algorithm, *given)

    def choice_for(self, algorithm: Algorithm, *given: Any, shared: Any = ()) -> dict[str, str]:
        """As `as_requested`, for what `run` would do with arguments like these."""
        found = (
            "" if self._why_not_fused else obstacle_to(algorithm, self.task.fixed, shared, *given)
        )
        return self._granted(self._worded(found))

    def explain(self, draw: Draw) -> str:
        """Why a draw cannot be solved, and the remedy; empty if it can."""
        return explain_failure(
            self.backend, self.task, draw[: len(self.task.dynamics.system.varied)]
        )

    def blocks(self, array: np.ndarray, fill: Fill = "edge") -> list[np.ndarray]:
        dynamics, draws = self.task.dynamics, array.shape[-1]
        if not self.settings.is_wide_for(draws):
            return padded_blocks(array, dynamics.widest, fill)
        fitting = self.settings.wide_block(8 * _STATES_OF_A_SWEEP * dynamics.size, draws)
        size = max(math.ceil(draws / math.ceil(draws / fitting)), FEWEST_FOR_A_DEVICE)
        return padded_blocks(array, size, fill)

    def on_cores(self, work: Callable[[Any], Any], blocks: Sequence[Any]) -> list[Any]:
        """A lone block runs here, since starting threads would take as long as it does."""
        return list(map_tasks(work, blocks, self.settings) if blocks[1:] else map(work, blocks))

    def _robustly(
        self, solve: Solve, varied: Varied, out: np.ndarray
    ) -> tuple[Outcome, np.ndarray]:
        """Stiff draws are solved again implicitly, unless they cannot even start."""
        task, most = self.task, self.task.method.max_steps
        if not self.retries:
            status, depth, _ = _through_troughs(solve, task, varied, out)
            return Outcome(status), depth
        patience = min(most, _PATIENCE + _PATIENCE_FOR_A_STATE * task.dynamics.size)
        hasty = task._replace(method=dataclasses.replace(task.method, patience=patience))
        status, depth, _ = _through_troughs(solve, hasty if self._has_kernel else task, varied, out)
        if not status.any():
            return Outcome(status), depth

        def again(task: Task, rows: np.ndarray) -> None:
            redone = np.empty_like(out[rows])
            if rows.size:
                status[rows], depth[rows], _ = _through_troughs(
                    solve, task, varied[:, rows], redone
                )
            out[rows] = redone

        gave_up = (status == Status.TOO_MANY_STEPS) & self._has_kernel
        for at in np.flatnonzero(np.isin(status, SOLVER_FAILURES) & ~gave_up):
            inputs = Inputs(varied[: task.dynamics.varied_count, at], task.fixed)
            status[at] = (
                Status.TOO_MANY_STEPS if _can_start(task.dynamics, inputs) else Status.NOT_FINITE
            )
        stiff = np.flatnonzero(status == Status.TOO_MANY_STEPS)
        again(task._replace(method=Method(_IMPLICIT_STEP_FACTOR * most, True)), stiff)
        retried = int(np.sum(status[stiff] == 0))
        # What was given up early may still have been within the explicit method's reach.
        failed = np.flatnonzero(gave_up & (status != 0))
        before = status[failed]
        again(task, failed)
        status[failed] = np.where(status[failed] == 0, 0, before)
        return Outcome(status, retried), depth


def _reference(settings: Settings) -> Any:
    # Imported late, since diffrax takes longer to load than a small kernel does to compile.
    from .diffrax.backend import DiffraxBackend

    return DiffraxBackend(settings)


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


def _contracted(
    slopes: Float[np.ndarray, "draw name time recorded"], seeds: Recorded
) -> np.ndarray:
    return np.einsum("dntr,dtr->dn", np.where(seeds[:, None] != 0, slopes, 0.0), seeds)


def joined(blocks: Iterable[np.ndarray], draws: int) -> np.ndarray:
    """Results of `Solver.blocks`, with draws last, as one array without their padding."""
    return np.concatenate(list(blocks), axis=-1)[..., :draws]


@quickly()
def _can_start(dynamics: Dynamics, inputs: Inputs) -> jax.Array:
    return jnp.all(jnp.isfinite(dynamics.rhs(dynamics.start, dynamics.initial(inputs), inputs)))
