"""The stage that gives Rt along a run."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.status import Outcome
from .._model.outputs import Output
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import Recorded, State, Statuses, Varied, WithSlopes
from .._solvers.algorithms import Algorithm
from .._steady.reproduction.effective import rt_outputs
from .._steady.reproduction.next_generation import open_sets, way_for_r0
from .trajectories import Trajectories

_NUMBERS_AT_ONCE = 2**22
_PAIRS_IN_BLOCK = 64


class Effective:
    """`path` records every state."""

    def __init__(self, outputs: Sequence[Output], path: Trajectories) -> None:
        self.outputs, self.path, self.times = tuple(outputs), path, path.times
        self._system = path.binding.system.but(count_from=None)

    def check(self, varied: Varied) -> list[str]:
        return self.path.check(varied) + open_sets(self._system, (o.subject for o in self.outputs))

    def __call__(self, varied: Varied, out: Recorded) -> Outcome:
        shape, outcomes = (out.shape[1], self._system.states.size), []
        numbers, settings = int(np.prod(shape)), self.path.solver.settings
        step = settings.task_length(len(out), numbers, max(_NUMBERS_AT_ONCE // numbers, 1))
        for part in (slice(at, at + step) for at in range(0, len(out), step)):
            states = np.empty((len(out[part]), *shape))
            outcomes.append(outcome := self.path(varied[:, part], states))
            way = way_for_r0(self._system)
            out[part] = self._along(rt_outputs, way, varied[:, part], states, outcome.status)
        return Outcome(
            np.concatenate([np.zeros(0, np.int8), *(each.status for each in outcomes)]),
            sum(each.retried for each in outcomes),
            {topic: note for each in outcomes[::-1] for topic, note in each.notes.items()},
        )

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        states, status = self.path.sensitivities(varied)
        way = "kernel" if way_for_r0(self._system) == "kernel" else "xla"
        found = self._along(_with_slopes, way, varied, states.swapaxes(1, 2), status)
        return found.swapaxes(1, 2), status

    def _along(
        self, function: Callable[..., Any], way: Any, varied: Varied, states: Any, status: Statuses
    ) -> np.ndarray:
        """At each draw and time of `states`. Any failure is added to `status`."""
        found = np.full((*states.shape[:-1], len(self.outputs)), np.nan)
        solved, times = np.flatnonzero(status == 0), self.path.solver.task.times
        if solved.size:
            algorithm = Algorithm(function, (self._system, self.outputs), _PAIRS_IN_BLOCK, way)
            each = np.moveaxis(np.concatenate(states[solved]), 0, -1)
            pairs = varied[:, solved].repeat(len(times), axis=1), np.tile(times, len(solved)), each
            values, codes = self.path.solver.run(algorithm, *pairs)
            found[solved] = values.reshape(len(solved), *found.shape[1:])
            status[solved] = codes.reshape(len(solved), -1).max(axis=1)
        return found


def _with_slopes(
    system: System, outputs: Sequence[Output], inputs: Inputs, _: Any, t: Any, both: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """`both` is the state, and then its derivative by each name."""

    def at(varied: jax.Array, y: State) -> tuple[jax.Array, jax.Array]:
        return rt_outputs(system, outputs, Inputs(varied, inputs.fixed), None, t, y)

    def along(*direction: jax.Array) -> Any:
        return jax.jvp(at, (inputs.varied, both[0]), direction, has_aux=True)

    value, slopes, status = jax.vmap(along, out_axes=(None, 0, None))(
        jnp.eye(len(inputs.varied)), both[1:]
    )
    return jnp.vstack([value, slopes]), status
