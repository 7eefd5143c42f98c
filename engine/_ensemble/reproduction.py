"""The stage that computes R0."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._base.errors import listed
from .._base.settings import Settings
from .._model.outputs import Output
from .._model.rules import Inputs
from .._model.system import Binding, System
from .._thresholds.next_generation import imports, open_sets
from .._thresholds.outputs import r0_outputs
from .stage import Outcome, in_blocks

_ENTRIES_IN_BLOCK = 2**17
_DRAWS_IN_CACHE = 32
_MATRIX_COPIES = 16


class Reproduction:
    """R0 has a time axis only if the model changes over time and times were asked for."""

    def __init__(
        self,
        binding: Binding,
        outputs: Sequence[Output],
        times: np.ndarray | None,
        settings: Settings,
    ) -> None:
        self.settings = settings
        self.binding = binding
        self.outputs: Sequence[Output] = tuple(outputs)
        self.times = times if binding.is_time_varying else None
        self._at = np.array([binding.system.start]) if self.times is None else self.times

    def check(self, varied: np.ndarray) -> list[str]:
        return caveats(self.binding, self.outputs, varied, self._at)

    def __call__(self, varied: np.ndarray, out: np.ndarray) -> Outcome:
        system, fixed = self.binding.system, self.binding.fixed

        entries = system.states.size**2
        if not len(varied):
            size = together = 1
        elif self.settings.wide:
            size = together = self.settings.wide_block(8 * _MATRIX_COPIES * entries, len(out))
        else:
            size = int(np.clip(2 ** np.round(np.log2(_ENTRIES_IN_BLOCK / entries)), 8, 1024))
            together = min(size, _DRAWS_IN_CACHE)

        def program(block: np.ndarray) -> Any:
            return over_block(system, self.outputs, together, self._at, Inputs(block, fixed))

        return Outcome(in_blocks(program, size, varied, out))


def caveats(
    binding: Binding, outputs: Sequence[Output], varied: np.ndarray, times: np.ndarray
) -> list[str]:
    """What a reader of these R0s must be told, judged from the first draws."""
    system = binding.system
    asked = [n for n in system.structure.infected if any(o.subject in (n, "") for o in outputs)]
    notes = open_sets(system, asked)
    if varied.shape[1]:
        probe = varied[:, np.minimum(np.arange(16), varied.shape[1] - 1)]
        running = jax.device_get(_imports(system, times, Inputs(probe, binding.fixed)))
        if flows := [name for name, runs in running.items() if runs]:
            notes.append(
                f"The model has no disease-free state, because infection is imported by "
                f"{listed(map(repr, flows))}. R0 is given with the imports off."
            )
    if binding.is_time_varying:
        when = f"time {times[0]:g}" if len(times) == 1 else "each time"
        notes.append(
            f"The model changes over time. R0 is given with its rates frozen at {when}, "
            "which is not the threshold of the changing model."
        )
    return notes


@compiled("system", "outputs", "together")
def over_block(
    system: System, outputs: Sequence[Output], together: int, times: jax.Array, inputs: Inputs
) -> Any:
    """(draw, time, output) and each draw's status, vectorised over `together` draws at a time."""
    names, draws = inputs.varied.shape
    groups = inputs.varied.reshape(names, draws // together, together).swapaxes(0, 1)

    def at(t: jax.Array) -> Any:
        def one(varied: jax.Array) -> Any:
            return r0_outputs(system, outputs, t, Inputs(varied, inputs.fixed))

        values, status = jax.lax.map(jax.vmap(one, -1), groups)
        return values.reshape(draws, -1), status.ravel()

    values, status = jax.lax.map(at, times)
    return jnp.swapaxes(values, 0, 1), jnp.max(status, axis=0)


@compiled("system")
def _imports(system: System, times: jax.Array, inputs: Inputs) -> dict[str, jax.Array]:
    def one(t: jax.Array, varied: jax.Array) -> dict[str, jax.Array]:
        draw = Inputs(varied, inputs.fixed)
        infected = system.structure.is_infected
        y = jnp.where(infected, 0.0, jnp.maximum(system.initial(draw), 1.0))
        if system.structure.equations.wires:
            return imports(system, t, y, draw)
        return {"the right-hand side": infected & (system.rhs(t, y, draw) > 0)}

    running = jax.vmap(jax.vmap(one, (None, -1)), (0, None))(times, inputs.varied)
    return {name: jnp.any(runs) for name, runs in running.items()}
