"""Moving people between the infected states and those that they came from."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._model.rules import Inputs
from .._model.system import System


def carriers(system: System, pathogens: Iterable[str]) -> np.ndarray:
    """For each state, whether it carries any of these pathogens."""
    indices = [index for name in pathogens for index in system.structure.infected[name]]
    return np.isin(np.arange(system.states.size), indices)


def without(system: System, inputs: Inputs, y: jax.Array, infected: np.ndarray) -> jax.Array:
    """`y` with everyone in the `infected` states returned to where they came from."""
    others = y[~infected]
    came_from = _origins(system, inputs, infected)[np.ix_(infected, ~infected)]
    # Among several origins, share in proportion to their sizes, or evenly if all are empty.
    weights = came_from * others
    weights = jnp.where(jnp.any(weights != 0, axis=1, keepdims=True), weights, came_from)
    totals = jnp.sum(weights, axis=1, keepdims=True)
    returned = jnp.sum(y[infected][:, None] * weights / jnp.where(totals > 0, totals, 1), 0)
    return embed(others + returned, infected)


def seeded(system: System, inputs: Inputs, y: jax.Array, into: np.ndarray, share: Any) -> jax.Array:
    """`y` with up to a `share` of the uninfected moved to those of the states `into` they feed."""
    came_from = _origins(system, inputs, system.structure.is_infected)
    moved = share / into.sum() * into[:, None] * came_from * y
    return y + jnp.sum(moved, axis=1) - jnp.sum(moved, axis=0)


def embed(others: jax.Array, empty: np.ndarray) -> jax.Array:
    """A whole state from the entries that are not `empty`."""
    values, zero = iter(others), jnp.zeros((), others.dtype)
    return jnp.stack([zero if is_empty else next(values) for is_empty in empty])


def _origins(system: System, inputs: Inputs, infected: np.ndarray) -> Any:
    """A 0/1 matrix: row `i` marks the nearest states upstream of `i` that are not `infected`."""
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
        change = equations.change(rates)
        if not equations.pathogens.issuperset(system.structure.infected):
            return change, change
        new = sum(equations.new_infections(rates, name) for name in equations.pathogens)
        return jnp.asarray(new), change - new

    by_infection, otherwise = jax.jacfwd(split)(jnp.ones(system.states.size))
    return jnp.where(infected, otherwise > 1e-12, by_infection > 1e-12).astype(float)
