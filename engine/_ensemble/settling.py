"""The stage that finds stable equilibria: endemic outputs and invasion numbers."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from .._base.compilation import compiled
from .._base.settings import Settings
from .._base.status import Status
from .._equilibria.outputs import by_origin, origin_of, read_outputs, require_meaning
from .._equilibria.settle import Effort, settle
from .._model.outputs import Output, layout_of
from .._model.rules import Inputs
from .._model.system import Binding, System
from .._solve.integrate import Tolerances
from .._thresholds.next_generation import open_sets
from .stage import Outcome, in_blocks


class Settling:
    times = None

    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        tolerances: Tolerances,
        settings: Settings,
    ) -> None:
        self.binding = binding
        self.groups = by_origin(outputs)
        self.outputs = tuple(output for group in self.groups.values() for output in group)
        for group in self.groups.values():
            require_meaning(binding.system, group[0], binding.is_time_varying)
        self.effort = Effort(tolerances.rtol, settings.max_steps)
        size = binding.system.states.size
        self.block_size = 1 if size > 48 or not binding.system.varied else 32 if size <= 16 else 8

    def check(self, varied: np.ndarray) -> list[str]:
        return open_sets(self.binding.system, [name for name in self.groups if name])

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> Outcome:
        status = np.zeros(len(out), np.int8)
        layout = layout_of(self.outputs)
        for invader, group in self.groups.items():
            first = layout.offsets[group[0].name]
            columns = out[:, 0, first : first + layout_of(group).size]
            program = functools.partial(self._block, invader)
            codes = in_blocks(program, self.block_size, varied, columns)
            np.copyto(status, codes, where=np.isin(status, (0, Status.NO_RESIDENT)) & (codes != 0))
        return Outcome(status)

    def _block(self, invader: str | None, varied: np.ndarray) -> Any:
        system, inputs = self.binding.system, Inputs(varied, self.binding.fixed)
        origin = _origins(system, invader, inputs)
        y, status, _ = _settle(system, inputs, origin, origin, self.effort)
        return _read(system, self.groups[invader], y, status, inputs)


# Three programs, so that every output and every invader shares the costly one.
_settle = compiled("system")(settle)


@compiled("system", "invader")
def _origins(system: System, invader: str | None, inputs: Inputs) -> jax.Array:
    return jax.vmap(functools.partial(origin_of, system, invader), (Inputs(-1, None),), -1)(inputs)


@compiled("system", "outputs")
def _read(
    system: System, outputs: Sequence[Output], y: jax.Array, status: jax.Array, inputs: Inputs
) -> Any:
    read = functools.partial(read_outputs, system, outputs)
    return jax.vmap(read, (-1, 0, Inputs(-1, None)))(y, status, inputs)
