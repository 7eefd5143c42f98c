"""The stage that finds stable equilibria: endemic outputs and invasion numbers."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._base.compilation import compiled
from ..._base.settings import Settings
from ..._base.status import Status
from ..._ensemble.stage import Outcome, in_blocks
from ..._model.binding import Binding
from ..._model.outputs import Output, layout_of, resolve_outputs
from ..._model.rules import Inputs
from ..._model.system import System
from ..._solvers.diffrax.backend import Task
from ..._solvers.dynamics import Dynamics
from ..._solvers.solver import Backend, choose_backend
from ..._solvers.tolerances import Tolerances
from ..reproduction.next_generation import open_sets
from ..reproduction.stage import linearisation_notes
from .block import fastest_rate
from .outputs import by_origin, origin_of, read_outputs, require_meaning
from .settle import Accuracy, settle

_CHEAP_BLOCK = 256
_MATRIX_COPIES = 16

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
        self.settings = settings
        self.groups = by_origin(outputs)
        self.outputs: Sequence[Output] = [o for group in self.groups.values() for o in group]
        for group in self.groups.values():
            require_meaning(binding.system, group[0], binding.is_time_varying)
        self.rtol = tolerances.rtol
        size = binding.system.states.size
        self.block_size = 32 if size <= 16 else 8 if size <= 48 else 1
        self.kernel = None
        if None in self.groups and binding.system.varied:
            self.kernel = _head_start_kernel(binding, typical, tolerances, settings)

    def check(self, varied: np.ndarray) -> list[str]:
        invaders = [name for name in self.groups if name]
        bends = linearisation_notes(self.binding, varied) if invaders else []
        return open_sets(self.binding.system, invaders) + bends

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> Outcome:
        status = np.zeros(len(out), np.int8)
        offsets = layout_of(self.outputs).offsets
        for invader, group in self.groups.items():
            first = offsets[group[0].name]
            values = out[:, 0, first : first + layout_of(group).size]
            read = functools.partial(_read, self.binding.system, group)
            codes = self._map(read, _CHEAP_BLOCK, values, varied, *self._settled(invader, varied))
            np.copyto(status, codes, where=np.isin(status, (0, Status.NO_RESIDENT)) & (codes != 0))
        return Outcome(status)

    def _settled(self, invader: str | None, varied: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each draw's state at rest, (state, draw), and its status, (1, draw)."""
        system, rtol = self.binding.system, self.rtol
        origin, rest = np.empty((2, varied.shape[1], system.states.size))
        self._map(functools.partial(_origins, system, invader), _CHEAP_BLOCK, origin, varied)
        start, order, rtols = origin, np.arange(len(origin)), np.full(len(origin), rtol)
        if self.kernel is not None and invader is None:
            late = np.empty((len(origin), 2, system.states.size))
            ahead = self.kernel(varied, late) == 0
            late = np.where(ahead[:, None, None], late, origin[:, None])
            start = late[:, 1] if system.structure.signed else np.abs(late[:, 1])
            rtols[ahead] = max(rtol, min(_TAIL_TOLERANCE * rtol, 1e-3))
            # A block waits for its slowest draw, so those that still move most go together.
            order = np.argsort(np.where(ahead, _movement(late), np.inf))
        program = functools.partial(_settle, system, self.settings.max_steps)
        rows = (varied, origin.T, start.T, rtols[None])
        status = self._map(program, self.block_size, rest, *(part[:, order] for part in rows))
        back = np.argsort(order)
        return rest[back].T, status[None, back]

    def _map(self, program: Any, size: int, out: np.ndarray, *rows: np.ndarray) -> np.ndarray:
        """`in_blocks` for a program of the inputs and further arrays, each with draws last."""
        ends = np.cumsum([len(part) for part in rows[:-1]], dtype=int)

        def run(block: np.ndarray) -> Any:
            varied, *others = np.split(block, ends)
            return program(Inputs(varied, self.binding.fixed), *others)

        if self.settings.wide:
            entries = self.binding.system.states.size**2
            size = self.settings.wide_block(8 * _MATRIX_COPIES * entries, len(out))
        return in_blocks(run, size if self.binding.system.varied else 1, np.vstack(rows), out)


def _movement(late: np.ndarray) -> np.ndarray:
    """The largest relative change between two states of each draw."""
    sizes = np.abs(late[:, 1])
    sizes += 1e-6 * np.max(sizes, axis=1, keepdims=True) + np.finfo(float).tiny
    return np.max(np.abs(late[:, 1] - late[:, 0]) / sizes, axis=1)


def _head_start_kernel(
    binding: Binding, typical: Binding, tolerances: Tolerances, settings: Settings
) -> Backend | None:
    """What takes draws through their first epidemics, if that is cheaper than implicit steps."""
    system = binding.system
    horizon = _HEAD_START / float(_rate_at_start(typical.system, typical.inputs()))
    task = Task(
        Dynamics(system, resolve_outputs(binding, list(system.states.fields))),
        system.start + horizon * np.array([0.9, 1.0]),
        binding.fixed,
        # A pathogen at a low ebb must not be lost in the absolute tolerance.
        tolerances.times(atol=1e-4)._replace(max_step=np.inf),
        min(settings.max_steps, 5000),
    )
    backend, _ = choose_backend(task, settings)
    return backend if backend.name == "fused" and 0 < horizon < np.inf else None


# Separate programs, so that every output and every invader shares this costly one.
@compiled("system")
def _settle(
    system: System, max_steps: int, inputs: Inputs, origin: Any, start: Any, rtol: jax.Array
) -> Any:
    y, status, _ = settle(system, inputs, origin, start, Accuracy(rtol[0], max_steps))
    return y.T, status


@compiled("system")
def _rate_at_start(system: System, inputs: Inputs) -> jax.Array:
    return fastest_rate(jax.jacfwd(system.rhs, 1)(system.start, system.initial(inputs), inputs))


@compiled("system", "invader")
def _origins(system: System, invader: str | None, inputs: Inputs) -> Any:
    states = jax.vmap(functools.partial(origin_of, system, invader), (Inputs(-1, None),))(inputs)
    return states, np.zeros(len(states), np.int8)


@compiled("system", "outputs")
def _read(
    system: System, outputs: Sequence[Output], inputs: Inputs, y: jax.Array, status: jax.Array
) -> Any:
    read = functools.partial(read_outputs, system, outputs)
    return jax.vmap(read, (-1, 0, Inputs(-1, None)))(y, status[0].astype(int), inputs)
