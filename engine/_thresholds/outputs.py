"""R0 as named outputs."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._model.outputs import Output
from .._model.rules import Inputs
from .._model.system import System
from .next_generation import reproduction_numbers


def r0_outputs(
    system: System, outputs: Sequence[Output], t: Any, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    """The values of `R0` and `R0_<pathogen>` outputs as a vector, and a `Status`."""
    every = list(system.structure.infected)
    wanted = [name for name in every if any(o.subject in (name, "") for o in outputs)]
    numbers = reproduction_numbers(system, wanted, t, inputs)
    values = {name: number.value for name, number in numbers.items()}
    values[""] = functools.reduce(jnp.maximum, values.values())
    status = functools.reduce(jnp.maximum, (number.status for number in numbers.values()))
    return jnp.stack([values[output.subject] for output in outputs]), status
