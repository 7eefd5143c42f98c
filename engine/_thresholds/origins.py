"""Which uninfected compartments the infected came from."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._model.rules import Inputs
from .._model.system import System


def origins(system: System, inputs: Inputs) -> Any:
    """A 0/1 matrix: row `i` marks the nearest uninfected states upstream of state `i`."""
    infected = system.structure.is_infected
    if system.structure.equations.wires:
        return _nearest(np, _declared_feeds(system), infected)
    return _nearest(jnp, _inferred_feeds(system, inputs, infected), infected)


def _nearest(xp: Any, feeds: Any, infected: np.ndarray) -> Any:
    """Walk upstream along `feeds[target, source]` until each row meets an uninfected state."""
    found = feeds * ~infected
    for _ in range(infected.sum() - 1):
        upstream = xp.minimum((feeds * infected) @ found, 1.0)
        found = xp.where(found.any(axis=1, keepdims=True), found, upstream)
    return found


def _declared_feeds(system: System) -> np.ndarray:
    states = system.states
    feeds = np.zeros((states.size, states.size))
    for wire in system.structure.equations.wires.values():
        if wire.source and wire.target:
            feeds[states.indices(wire.target), states.indices(wire.source)] = 1.0
    return feeds


def _inferred_feeds(system: System, inputs: Inputs, infected: np.ndarray) -> jax.Array:
    """Without flows, read them from the signs of the derivatives where every state is filled."""
    equations = system.structure.equations

    def split(y: jax.Array) -> tuple[jax.Array, jax.Array]:
        rates = system.rates(system.start, y, jax.lax.stop_gradient(inputs))
        new = sum(equations.new_infections(rates, name) for name in equations.pathogens)
        return jnp.asarray(new), equations.change(rates) - new

    by_infection, otherwise = jax.jacfwd(split)(jnp.ones(system.states.size))
    return jnp.where(infected, otherwise > 1e-12, by_infection > 1e-12).astype(float)
