"""The stage that finds stable equilibria: endemic outputs and invasion numbers."""

import contextlib
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._base.settings import Settings
from ..._base.status import Outcome, Status
from ..._model.binding import Binding
from ..._model.outputs import Output, layout_of, state_outputs
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.shapes import Recorded, States, Statuses, Varied
from ..._solvers.algorithms import Algorithm, Way
from ..._solvers.backend import Task
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Solver
from ..._solvers.tolerances import Method, Tolerances
from ..conserved import conserved_projector
from ..flows import initial_state, linearised
from ..reproduction.next_generation import open_sets, way_for_r0
from ..reproduction.stage import linearisation_notes
from .block import BlockDynamics, fastest_rate
from .outputs import by_origin, origin_of, read_outputs, require_meaning
from .settle import Accuracy, linearised_at_rest, settle

_CHEAP_BLOCK = 256
_LARGEST_IN_KERNEL = 64
_MOST_STEPS_ON_A_DEVICE = 1000

_HEAD_START = 1000.0
"""How far the fused kernel goes, in units of the model's fastest time scale."""

_TAIL_TOLERANCE = 100.0
"""What is left of a trajectory after the head start is followed to this multiple of rtol."""


class Settling:
    """`typical` is the model with nothing varied, which sets one time scale for all draws."""

    times: np.ndarray | None = None

    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        typical: Binding,
        tolerances: Tolerances,
        settings: Settings,
    ) -> None:
        self.binding = binding
        self.solver = Solver.of(binding, settings)
        self.groups = by_origin(outputs)
        self.outputs: Sequence[Output] = [o for group in self.groups.values() for o in group]
        for group in self.groups.values():
            require_meaning(binding.system, group[0])
        self.rtol = tolerances.rtol
        self.way: Way = "numpy" if binding.system.states.size > _LARGEST_IN_KERNEL else "kernel"
        self._typical, self._tolerances = typical, tolerances

    @functools.cached_property
    def head_start(self) -> Solver | None:
        if None not in self.groups or not (self.binding.system.varied or self.way == "numpy"):
            return None
        return _head_start(self.binding, self._typical, self._tolerances, self.solver.settings)

    def check(self, varied: Varied) -> list[str]:
        invaders = [name for name in self.groups if name]
        bends = linearisation_notes(self.binding, varied) if invaders else []
        return open_sets(self.binding.system, invaders) + bends

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        system, status = self.binding.system, np.zeros(len(out), np.int8)
        offsets = layout_of(self.outputs).offsets
        for invader, group in self.groups.items():
            read = self._algorithm(_read, group, way_for_r0(system) if invader else "kernel")
            values, codes = self.solver.run(read, varied, *self.settled(invader, varied)[:2])
            first = offsets[group[0].name]
            out[:, 0, first : first + values.shape[1]] = values
            replaces = np.isin(status, (0, Status.NO_RESIDENT)) & (codes != 0)
            status[replaces] = codes[replaces]
        return Outcome(status)

    def settled(
        self, invader: str | None, varied: Varied
    ) -> tuple[np.ndarray, Statuses, np.ndarray]:
        """Each draw's state at rest, (state, draw), and the other fields of `Settled`."""
        system, rtol = self.binding.system, self.rtol
        origin = self.solver.run(self._algorithm(_origin, invader, self.way), varied)
        start, order, rtols = origin, np.arange(len(origin)), np.full(len(origin), rtol)
        if self.head_start is not None and invader is None:
            late = np.empty((len(origin), 2, system.states.size))
            ahead = self.head_start.trajectories(varied, late)[0].status == 0
            late = np.where(ahead[:, None, None], late, origin[:, None])
            start = late[:, 1] if system.structure.signed else np.abs(late[:, 1])
            rtols[ahead] = max(rtol, min(_TAIL_TOLERANCE * rtol, 1e-3))
            # A block waits for its slowest draw, so those that still move most go together.
            order = np.argsort(np.where(ahead, _movement(late), np.inf))
        size = system.states.size
        block = 32 if size <= 16 else 8 if size <= 128 else 1
        algorithm = Algorithm(_settle, (system,), block, self.way, takes_blocks=True)
        ordered = [part[..., order] for part in (varied, origin.T, start.T, rtols)]
        rest, status, isolated = self._run(algorithm, ordered, self._projector(varied, origin))
        back: Any = np.argsort(order)
        return rest[back].T, status[back].astype(np.int8), isolated[back]

    def slopes(self, varied: Varied, states: np.ndarray, isolated: np.ndarray) -> np.ndarray:
        """Of endemic states by each name, (draw, state, name); NaN for one in a continuum."""
        system, slopes = (
            self.binding.system,
            np.full((len(isolated), len(states), len(varied)), np.nan),
        )
        if not slopes.size:
            return slopes
        found = self.solver.run(self._algorithm(_by_varied, None, "kernel"), varied, states)
        projector: Any = self._projector(varied, found[0])
        for at in np.flatnonzero(isolated):
            origin, forcing, moves = (each[at] for each in found)
            inputs = Inputs(varied[:, at, None], self.binding.fixed)
            block = BlockDynamics(system, inputs, origin[:, None], projector)
            with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                jacobian, causes = linearised_at_rest(block, states[:, at], forcing)
                slopes[at] = -np.linalg.solve(
                    jacobian, causes @ np.vstack([np.eye(len(varied)), moves])
                )
        return slopes

    def _run(self, algorithm: Algorithm, given: list[np.ndarray], projector: np.ndarray) -> Any:
        """A device waits for no slow draw. The CPU finishes those."""
        settings = self.solver.settings
        if not settings.is_wide_for(given[0].shape[-1]):
            return self.solver.run(algorithm, *given, shared=(projector, settings.max_steps))
        most = min(settings.max_steps, _MOST_STEPS_ON_A_DEVICE)
        found = self.solver.run(algorithm, *given, shared=(projector, most))
        if (slow := np.flatnonzero(found[1])).size:
            solver = Solver(self.solver.task, settings.narrow("they are slow"))
            again = (part[..., slow] for part in given)
            redone = solver.run(algorithm, *again, shared=(projector, settings.max_steps))
            for whole, part in zip(found, redone, strict=True):
                whole[slow] = part
        return found

    def _algorithm(self, function: Any, static: Any, way: Way) -> Algorithm:
        return Algorithm(function, (self.binding.system, static), _CHEAP_BLOCK, way)

    def _projector(self, varied: Varied, origin: np.ndarray) -> np.ndarray:
        """From a typical draw, since the first may be one that cannot be solved."""
        inputs = Inputs(np.median(varied, axis=1), self.binding.fixed)
        with np.errstate(all="ignore"):
            people = np.median(np.nan_to_num(np.abs(origin).sum(axis=1)))
            return np.asarray(conserved_projector(self.binding.system, inputs, people))


def _movement(late: np.ndarray) -> np.ndarray:
    """The largest relative change between two states of each draw."""
    sizes = np.abs(late[:, 1])
    sizes += 1e-6 * np.max(sizes, axis=1, keepdims=True) + np.finfo(float).tiny
    return np.max(np.abs(late[:, 1] - late[:, 0]) / sizes, axis=1)


def _head_start(
    binding: Binding, typical: Binding, tolerances: Tolerances, settings: Settings
) -> Solver | None:
    """What takes draws through their first epidemics, if that is cheaper than implicit steps."""
    system = binding.system
    horizon = _HEAD_START / _rate_at_start(typical)
    task = Task(
        # The path is not wanted, so a trough on it need not be followed.
        Dynamics(system, state_outputs(system), watches=False),
        system.start + horizon * np.array([0.9, 1.0]),
        binding.fixed,
        # A pathogen at a low ebb must not be lost in the absolute tolerance.
        tolerances.times(atol=1e-4)._replace(max_step=np.inf),
        Method(min(settings.max_steps, 5000)),
    )
    solver = Solver(task, settings, retries=False)
    return solver if solver.choice()["backend"] == "fused" and 0 < horizon < np.inf else None


# Separate algorithms, so that every output and every invader shares this costly one.
def _settle(
    system: System, inputs: Inputs, shared: Any, origin: States, start: States, rtol: jax.Array
) -> tuple[Any, Any, Any]:
    projector, max_steps = shared
    y, status, isolated = settle(
        BlockDynamics(system, inputs, origin, projector), start, Accuracy(rtol, max_steps)
    )
    return y.T, status, isolated


def _by_varied(system: System, _: None, inputs: Inputs, __: Any, y: jax.Array) -> tuple[Any, ...]:
    """The origin; and the slopes by each name, of dy/dt at `y` and of the origin."""

    def at(varied: jax.Array) -> tuple[jax.Array, jax.Array]:
        own = Inputs(varied, inputs.fixed)
        return system.rhs(system.start, y, own), system.initial(own)

    return system.initial(inputs), *jax.jacfwd(at)(inputs.varied)


def _origin(system: System, invader: str | None, inputs: Inputs, _: Any) -> jax.Array:
    return origin_of(system, invader, inputs)


def _read(
    system: System, outputs: Sequence[Output], inputs: Inputs, _: Any, y: jax.Array, status: Any
) -> tuple[Any, Any]:
    return read_outputs(system, outputs, y, status, inputs)


def _rate_at_start(binding: Binding) -> float:
    system, inputs = binding.system, Inputs(np.zeros(0), binding.fixed)
    y = initial_state(system, inputs)
    _, slopes = linearised(system, system.start, y, inputs, np.arange(len(y)))
    with np.errstate(all="ignore"):
        return float(fastest_rate(slopes.change))
