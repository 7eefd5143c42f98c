"""Moving people between the infected states and those that they came from."""

import functools
import itertools
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np

from .._model.rules import Inputs
from .._model.system import System
from .._numerics.arrays import namespace, stop_gradient, while_loop
from .flows import linearised


def carriers(system: System, pathogens: Iterable[str]) -> np.ndarray:
    """For each state, whether it carries any of these pathogens."""
    indices = [index for name in pathogens for index in system.structure.infected[name]]
    return np.isin(np.arange(system.states.size), indices)


def without(system: System, inputs: Inputs, y: jax.Array, infected: np.ndarray) -> jax.Array:
    """`y` with everyone in the `infected` states returned to where they came from."""
    xp, others = namespace(y), y[~infected]
    came_from = _origins(system, inputs, infected)[np.ix_(infected, ~infected)]
    # Among several origins, share in proportion to their sizes, or evenly if all are empty.
    weights = came_from * others
    weights = xp.where(xp.any(weights != 0, axis=1, keepdims=True), weights, came_from)
    totals = xp.sum(weights, axis=1, keepdims=True)
    returned = xp.sum(y[infected][:, None] * weights / xp.where(totals > 0, totals, 1), 0)
    return embed(others + returned, infected)


def seeded(system: System, inputs: Inputs, y: jax.Array, into: np.ndarray, share: Any) -> jax.Array:
    """`y` with up to a `share` of the uninfected moved to those of the states `into` they feed."""
    xp = namespace(y)
    came_from = _origins(system, inputs, system.structure.is_infected)
    moved = share / into.sum() * into[:, None] * came_from * y
    return y + xp.sum(moved, axis=1) - xp.sum(moved, axis=0)


def embed(others: Any, empty: np.ndarray) -> jax.Array:
    """A whole state from the entries that are not `empty`. XLA fuses slices, unlike scatters."""
    xp, start, pieces = namespace(others), 0, []
    for is_empty, run in itertools.groupby(empty):
        length = len(list(run))
        pieces.append(
            xp.zeros(length, others.dtype) if is_empty else others[start : start + length]
        )
        start += 0 if is_empty else length
    return xp.concatenate(pieces)


def _origins(system: System, inputs: Inputs, infected: np.ndarray) -> Any:
    """A 0/1 matrix: row `i` marks the nearest states upstream of `i` that are not `infected`."""
    if system.structure.equations.wires:
        return _declared_origins(system, tuple(infected.tolist()))
    return _nearest(_inferred_feeds(system, inputs, infected), infected)


def _nearest(feeds: Any, infected: np.ndarray) -> Any:
    """Walk upstream along `feeds[target, source]` until each row meets an uninfected state."""
    xp = namespace(feeds)

    def onward(now: tuple[Any, Any]) -> tuple[Any, Any]:
        found, _ = now
        upstream = xp.minimum((feeds * infected) @ found, 1.0)
        further = xp.where(found.any(axis=1, keepdims=True), found, upstream)
        return further, xp.any(further != found)

    return while_loop(lambda now: now[1], onward, (feeds * ~infected, xp.asarray(True)))[0]


@functools.lru_cache(maxsize=32)
def _declared_origins(system: System, infected: tuple[bool, ...]) -> np.ndarray:
    states = system.states
    feeds = np.zeros((states.size, states.size))
    for wire in system.structure.equations.wires.values():
        if wire.source and wire.target:
            feeds[wire.states_at(wire.target, states), wire.states_at(wire.source, states)] = 1.0
    return _nearest(feeds, np.array(infected))


def _inferred_feeds(system: System, inputs: Inputs, infected: np.ndarray) -> jax.Array:
    """Without flows, read them from the signs of the derivatives where every state is filled."""
    xp, size = namespace(inputs), system.states.size
    _, slopes = linearised(
        system, system.start, xp.ones(size), stop_gradient(inputs), np.arange(size)
    )
    by_infection = otherwise = slopes.change
    if len(slopes.infections) == len(system.structure.infected):
        by_infection = sum(slopes.infections.values())
        otherwise = slopes.change - by_infection
    return xp.where(infected, otherwise > 1e-12, by_infection > 1e-12).astype(float)
