"""The stage that finds stable equilibria: endemic outputs and invasion numbers."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._base.compilation import compiled
from ..._base.settings import Settings
from ..._base.status import Outcome, Status
from ..._model.binding import Binding
from ..._model.outputs import Output, layout_of, resolve_outputs
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.shapes import Recorded, States, Statuses, Varied
from ..._solvers.backend import Task
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Solver
from ..._solvers.tolerances import Method, Tolerances
from ..reproduction.next_generation import open_sets
from ..reproduction.stage import linearisation_notes
from .block import fastest_rate
from .outputs import by_origin, origin_of, read_outputs, require_meaning
from .settle import Accuracy, settle

_CHEAP_BLOCK = 256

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
            require_meaning(binding.system, group[0], binding.is_time_varying)
        self.rtol = tolerances.rtol
        size = binding.system.states.size
        self.block_size = 32 if size <= 16 else 8 if size <= 48 else 1
        self.head_start = None
        if None in self.groups and binding.system.varied:
            self.head_start = _head_start(binding, typical, tolerances, settings)

    def check(self, varied: Varied) -> list[str]:
        invaders = [name for name in self.groups if name]
        bends = linearisation_notes(self.binding, varied) if invaders else []
        return open_sets(self.binding.system, invaders) + bends

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        status = np.zeros(len(out), np.int8)
        offsets = layout_of(self.outputs).offsets
        for invader, group in self.groups.items():
            read = functools.partial(_read, self.binding.system, group)
            values, codes = self.solver.run(
                read, _CHEAP_BLOCK, varied, *self._settled(invader, varied)
            )
            first = offsets[group[0].name]
            out[:, 0, first : first + values.shape[1]] = values
            replaces = np.isin(status, (0, Status.NO_RESIDENT)) & (codes != 0)
            status[replaces] = codes[replaces]
        return Outcome(status)

    def _settled(self, invader: str | None, varied: Varied) -> tuple[np.ndarray, Statuses]:
        """Each draw's state at rest, (state, draw), and its status."""
        system, rtol = self.binding.system, self.rtol
        (origin,) = self.solver.run(
            functools.partial(_origins, system, invader), _CHEAP_BLOCK, varied
        )
        start, order, rtols = origin, np.arange(len(origin)), np.full(len(origin), rtol)
        if self.head_start is not None and invader is None:
            late = np.empty((len(origin), 2, system.states.size))
            ahead = self.head_start.trajectories(varied, late)[0].status == 0
            late = np.where(ahead[:, None, None], late, origin[:, None])
            start = late[:, 1] if system.structure.signed else np.abs(late[:, 1])
            rtols[ahead] = max(rtol, min(_TAIL_TOLERANCE * rtol, 1e-3))
            # A block waits for its slowest draw, so those that still move most go together.
            order = np.argsort(np.where(ahead, _movement(late), np.inf))
        program = functools.partial(_settle, system, self.solver.settings.max_steps)
        ordered = (part[..., order] for part in (varied, origin.T, start.T, rtols))
        rest, status = self.solver.run(program, self.block_size, *ordered)
        back = np.argsort(order)
        return rest[back].T, status[back]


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
    horizon = _HEAD_START / float(_rate_at_start(typical.system, typical.inputs()))
    task = Task(
        # The path is not wanted, so a trough on it need not be followed.
        Dynamics(system, resolve_outputs(binding, list(system.states.fields)), watches=False),
        system.start + horizon * np.array([0.9, 1.0]),
        binding.fixed,
        # A pathogen at a low ebb must not be lost in the absolute tolerance.
        tolerances.times(atol=1e-4)._replace(max_step=np.inf),
        Method(min(settings.max_steps, 5000)),
    )
    solver = Solver(task, settings, retries=False)
    return solver if solver.choice()["backend"] == "fused" and 0 < horizon < np.inf else None


# Separate programs, so that every output and every invader shares this costly one.
@compiled("system")
def _settle(
    system: System, max_steps: int, inputs: Inputs, origin: States, start: States, rtol: jax.Array
) -> Any:
    y, status, _ = settle(system, inputs, origin, start, Accuracy(rtol, max_steps))
    return y.T, status


@compiled("system")
def _rate_at_start(system: System, inputs: Inputs) -> jax.Array:
    return fastest_rate(jax.jacfwd(system.rhs, 1)(system.start, system.initial(inputs), inputs))


@compiled("system", "invader")
def _origins(system: System, invader: str | None, inputs: Inputs) -> Any:
    states = jax.vmap(functools.partial(origin_of, system, invader), (Inputs(-1, None),))(inputs)
    return (states,)


@compiled("system", "outputs")
def _read(
    system: System, outputs: Sequence[Output], inputs: Inputs, y: jax.Array, status: jax.Array
) -> Any:
    read = functools.partial(read_outputs, system, outputs)
    return jax.vmap(read, (-1, 0, Inputs(-1, None)))(y, status, inputs)
