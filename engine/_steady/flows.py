"""The flows at a state, and their slopes: all that the steady-state algorithms ask of a model.

On JAX arrays these are plain JAX. On NumPy arrays they are two kernels, and in the second each lane
takes the slope along one state.
"""

import functools
from collections.abc import Callable, Mapping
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
_Shared = tuple[Any, Off, Any]
"""The time, what is off, and the fixed values."""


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
            infected[wire.states_at(end, system.states)] if end else np.array(False)
            for end in (wire.source, wire.target)
        )
        if (enters := np.broadcast_to(target & ~source, wire.field.shape)).any():
            entries[name] = enters
    return entries


def flows_at(system: System, t: Any, y: Any, inputs: Inputs, off: Off | None = None) -> Flows:
    if is_jax(y, inputs):
        return _of_draws(
            lambda y, varied: _flows(system, (t, off or {}, inputs.fixed), y, varied), y, inputs
        )
    found = for_rows(_flows, (system,), _shared(system, t, inputs, off), *_rows(y, inputs))
    return jax.tree.map(lambda array: np.moveaxis(array, 0, -1) if y.ndim > 1 else array[0], found)


def linearised(
    system: System, t: Any, y: Any, inputs: Inputs, along: np.ndarray, off: Off | None = None
) -> tuple[Flows, Flows]:
    """The flows, and their slopes `along` each of some states."""
    if is_jax(y, inputs):

        def one(y: jax.Array, varied: jax.Array) -> tuple[Flows, Flows]:
            at = functools.partial(_with_slope, system, (t, off or {}, inputs.fixed), y, varied)
            return jax.vmap(at, out_axes=(None, -1))(along)

        return _of_draws(one, y, inputs)
    states, draws = _rows(y, inputs)
    lanes = states.repeat(len(along), 0), draws.repeat(len(along), 0), np.tile(along, len(draws))
    found = for_rows(_slope, (system,), _shared(system, t, inputs, off), *lanes)
    slopes = jax.tree.map(lambda array: array.reshape(*y.shape[1:], len(along), len(y)).T, found)
    return flows_at(system, t, y, inputs, off), slopes


@quickly(static=1)
def initial_state(system: System, inputs: Inputs) -> jax.Array:
    return system.initial(inputs)


def _of_draws(function: Callable[[Any, Any], Any], y: jax.Array, inputs: Inputs) -> Any:
    return (jax.vmap(function, -1, -1) if y.ndim > 1 else function)(y, inputs.varied)


def _rows(y: np.ndarray, inputs: Inputs) -> list[np.ndarray]:
    return [np.atleast_2d(array.T) for array in (y, inputs.varied)]


def _shared(system: System, t: Any, inputs: Inputs, off: Off | None) -> _Shared:
    """With a mask for every entry flow, so that one kernel serves whatever is off."""
    blank = {name: np.zeros(enters.shape, bool) for name, enters in entry_flows(system).items()}
    return np.float64(t), blank | dict(off or {}), inputs.fixed


def _flows(system: System, shared: _Shared, y: jax.Array, varied: jax.Array) -> Flows:
    (t, off, fixed), structure = shared, system.structure
    every = system.rates(t, y, Inputs(varied, fixed))
    rates = {name: jnp.where(off[name], 0.0, r) if name in off else r for name, r in every.items()}
    pathogens = (name for name in structure.infected if name in structure.equations.pathogens)
    return Flows(
        structure.equations.change(rates),
        {name: structure.equations.new_infections(rates, name) for name in pathogens},
        {name: every[name] for name in entry_flows(system)},
    )


def _with_slope(
    system: System, shared: _Shared, y: jax.Array, varied: jax.Array, along: Any
) -> tuple[Flows, Flows]:
    unit = (jnp.arange(len(y)) == along).astype(y.dtype)
    values, slopes = jax.jvp(lambda y: _flows(system, shared, y, varied), (y,), (unit,))
    return values, slopes._replace(entering={})


def _slope(system: System, *arguments: Any) -> Flows:
    return _with_slope(system, *arguments)[1]
