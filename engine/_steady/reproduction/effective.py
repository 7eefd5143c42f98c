"""Rt: the infections that one infected person would cause, if all stayed as it is at a state.

R0 takes slopes where nobody is infected. Elsewhere slopes mislead, since they count how one more
case changes the size of the population or a saturated rate. So here F and V hold what happens per
infected person: F x is the new infections and V x all other change. Rt is then exactly 1 at an
endemic equilibrium.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._model.equations import Rates
from ..._model.outputs import Output
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import is_jax, namespace, stop_gradient
from ..._numerics.shapes import State
from ..._solvers.calls import for_rows, quickly
from ..origins import carriers, without
from .next_generation import Radius, radius

_LEAST_SHARE = 1e-12
"""Of the mean compartment. No state counts as less, so that each has rates per person."""


def rt_outputs(
    system: System, outputs: Sequence[Output], inputs: Inputs, _: Any, t: Any, y: State
) -> tuple[jax.Array, jax.Array]:
    """`Rt_<pathogen>` outputs as a vector, and a `Status`."""
    xp, found = namespace(y), [_effective(system, o.subject, t, y, inputs) for o in outputs]
    status = functools.reduce(xp.maximum, (each.status for each in found))
    return xp.stack([each.value for each in found]), status


def _effective(system: System, pathogen: str, t: Any, y: State, inputs: Inputs) -> Radius:
    xp, is_infected = namespace(y), carriers(system, [pathogen])
    rows, least = system.structure.infected[pathogen], _LEAST_SHARE * stop_gradient(xp.mean(abs(y)))
    y = xp.where((y < least) & (is_infected | (not system.structure.signed)), least, y)
    # Just above zero, as for R0.
    free = xp.where(
        is_infected, xp.finfo(y.dtype).tiny ** 0.25, without(system, inputs, y, is_infected)
    )
    static, at = (system, pathogen), (t, y, free, inputs)
    if is_jax(y, inputs):
        weights, change = jax.vmap(functools.partial(_column, *static, at))(rows)
    else:
        weights, change = for_rows(_column, static, at, rows)
    weights, change = weights.T, change.T
    # The infections of each row are shared among the infected by how infectious each is.
    expected, caused = xp.sum(weights * y[rows], axis=1), _caused(*static, t, y, inputs)
    scale = xp.where(
        expected > 0, xp.maximum(caused, 0.0) / xp.where(expected > 0, expected, 1.0), 1.0
    )
    return radius(system, pathogen, scale[:, None] * weights, weights - change)


def _column(system: System, pathogen: str, at: Any, along: Any) -> tuple[jax.Array, jax.Array]:
    """What one person in a state does: to the first infections, and to dy/dt.

    Those who leave an infected state do so at today's rates per person. The rest is linearised.
    """
    (t, y, free, inputs), equations = at, system.structure.equations
    rows, unit = system.structure.infected[pathogen], (jnp.arange(len(y)) == along).astype(y.dtype)
    slopes = jax.jvp(lambda y: dict(system.rates(t, y, inputs)), (free,), (unit,))[1]
    first, today = _first_infections(system, pathogen, slopes), system.rates(t, y, inputs)
    shares = system.states.unpack(unit / jnp.where(y != 0, y, 1.0))
    for name, inside in _from_infected(system, pathogen).items():
        wire = equations.wires[name]
        assert wire.source
        share = wire.source.take(shares[wire.source.whole.name])
        leaving = today[name] * jnp.expand_dims(share, wire.lacking(wire.source))
        slopes[name] = leaving if inside.all() else jnp.where(inside, leaving, slopes[name])
    return first[rows], equations.change(slopes)[rows]


@quickly(static=2)
def _caused(system: System, pathogen: str, t: Any, y: State, inputs: Inputs) -> jax.Array:
    """The first infections that the infected cause, which leaves out any import."""
    every, imported = (
        _first_infections(system, pathogen, system.rates(t, state, inputs))
        for state in (y, jnp.where(carriers(system, [pathogen]), 0.0, y))
    )
    return (every - imported)[system.structure.infected[pathogen]]


def _first_infections(system: System, pathogen: str, rates: Rates) -> jax.Array:
    """Reinfecting somebody who is in the infected set already makes no new case."""
    inside = _from_infected(system, pathogen)
    first = {
        n: jnp.where(inside[n], 0.0, rate) if n in inside else rate for n, rate in rates.items()
    }
    return system.structure.equations.new_infections(first, pathogen)


@functools.lru_cache(maxsize=256)
def _from_infected(system: System, pathogen: str) -> dict[str, np.ndarray]:
    """For each flow out of the infected states, which of its elements leave one."""
    is_infected = carriers(system, [pathogen])
    leaving = {
        name: is_infected[wire.states_at(wire.source, system.states)]
        for name, wire in system.structure.equations.wires.items()
        if wire.source
    }
    return {name: inside for name, inside in leaving.items() if inside.any()}
