"""The flows at a state, and their slopes: all that the steady-state algorithms ask of a model.

On JAX arrays these are plain JAX. On NumPy arrays they all share one kernel, in which each lane
takes the slope along one state.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._model.rules import Inputs
from .._model.system import System
from .._numerics.arrays import is_jax
from .._solvers.calls import for_rows, quickly

Off = Mapping[str, Any]
"""For some of the `entry_flows`, which elements to leave out."""


class Flows(NamedTuple):
    """Draws, if there are several, lie on the last axis. Slopes have an axis before that."""

    change: Any
    infections: dict[str, Any]
    """For each pathogen, the rate at which its new infections enter each state."""
    entering: dict[str, Any]
    """The rate of each of the `entry_flows`, even if it is off. It has no slopes."""


@functools.lru_cache(maxsize=256)
def entry_flows(system: System) -> dict[str, np.ndarray]:
    """For each flow from outside the infected states into them, which of its elements do so."""
    infected, entries = system.structure.is_infected, {}
    for name, wire in system.structure.equations.wires.items():
        source, target = (
            infected[system.states.indices(end)].reshape(end.field.shape)
            if end
            else np.array(False)
            for end in (wire.source, wire.target)
        )
        if (enters := np.broadcast_to(target & ~source, wire.field.shape)).any():
            entries[name] = enters
    return entries


def flows_at(system: System, t: Any, y: Any, inputs: Inputs, off: Off | None = None) -> Flows:
    if is_jax(y, inputs):
        return _of_draws(functools.partial(_flows, system, t, off or {}), y, inputs)
    return linearised(system, t, y, inputs, np.zeros(1, int), off)[0]


def linearised(
    system: System, t: Any, y: Any, inputs: Inputs, along: np.ndarray, off: Off | None = None
) -> tuple[Flows, Flows]:
    """The flows, and their slopes `along` each of some states."""
    directions = np.eye(len(y))[along]
    if is_jax(y, inputs):

        def one(y: jax.Array, inputs: Inputs) -> tuple[Flows, Flows]:
            slopes = functools.partial(
                _with_slope, system, (t, off or {}, inputs.fixed), y, inputs.varied
            )
            return jax.vmap(slopes, out_axes=(None, -1))(jnp.asarray(directions, y.dtype))

        return _of_draws(one, y, inputs)
    masks = {
        name: np.broadcast_to((off or {}).get(name, False), enters.shape)
        for name, enters in entry_flows(system).items()
    }
    draws = y.shape[1:]
    rows = [np.atleast_2d(array.T).repeat(len(along), axis=0) for array in (y, inputs.varied)]
    rows.append(np.tile(directions, (*draws, 1)))
    values, slopes = for_rows(_with_slope, (system,), (np.float64(t), masks, inputs.fixed), *rows)

    def arranged(array: np.ndarray) -> np.ndarray:
        return np.moveaxis(
            array.reshape(*draws, len(along), *array.shape[1:]),
            range(y.ndim),
            range(-1, -y.ndim - 1, -1),
        )

    first: Any = (..., 0, *[slice(None)] * len(draws))
    return jax.tree.map(lambda array: arranged(array)[first], values), jax.tree.map(
        arranged, slopes
    )


@quickly(static=1)
def initial_state(system: System, inputs: Inputs) -> jax.Array:
    return system.initial(inputs)


def _of_draws(function: Any, y: jax.Array, inputs: Inputs) -> Any:
    return (jax.vmap(function, (-1, Inputs(-1, None)), -1) if y.ndim > 1 else function)(y, inputs)


def _flows(system: System, t: Any, off: Off, y: jax.Array, inputs: Inputs) -> Flows:
    structure, every = system.structure, system.rates(t, y, inputs)
    rates = {name: jnp.where(off[name], 0.0, r) if name in off else r for name, r in every.items()}
    pathogens = (name for name in structure.infected if name in structure.equations.pathogens)
    return Flows(
        structure.equations.change(rates),
        {name: structure.equations.new_infections(rates, name) for name in pathogens},
        {name: every[name] for name in entry_flows(system)},
    )


def _with_slope(
    system: System, shared: tuple[Any, Off, Any], y: Any, varied: Any, direction: Any
) -> tuple[Flows, Flows]:
    t, off, fixed = shared
    values, slopes = jax.jvp(
        lambda y: _flows(system, t, off, y, Inputs(varied, fixed)), (y,), (direction,)
    )
    return values, slopes._replace(entering={})
