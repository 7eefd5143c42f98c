"""A model at a given state, with its parameters as they are at the start."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import State
from .dynamics import Dynamics


class Instants(NamedTuple):
    change: Float[Any, "*draw state"]
    recorded: Float[Any, "*draw recorded"]
    fault: Int[Any, "*draw"]


class Jacobians(NamedTuple):
    change: Float[Any, "*draw state"]
    by_state: Float[Any, "*draw state state"]
    by_varied: Float[Any, "*draw state name"]


def instant(dynamics: Dynamics, inputs: Inputs, _: Any, y: State) -> Instants:
    at = dynamics.start, y, inputs
    return Instants(dynamics.rhs(*at), dynamics.record(*at), dynamics.fault(*at, 0.0))


def slope(
    system: System, inputs: Inputs, _: Any, y: State, direction: Float[Array, " state+name"]
) -> tuple[State, State]:
    """dy/dt, and its derivative along a direction in the state and the draw."""

    def change(y: State, varied: jax.Array) -> State:
        return system.rhs(system.start, y, Inputs(varied, inputs.fixed))

    return jax.jvp(change, (y, inputs.varied), tuple(jnp.split(direction, [len(y)])))
