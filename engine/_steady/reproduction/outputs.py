"""R0 as named outputs."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from ..._base.status import Status
from ..._model.outputs import Output
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace, stop_gradient
from .disease_free import disease_free_state
from .doubts import Doubts, doubts_of
from .next_generation import at_disease_free


def pathogens_of(system: System, outputs: Sequence[Output]) -> list[str]:
    """Those whose R0 the outputs need."""
    return [
        name for name in system.structure.infected if any(o.subject in (name, "") for o in outputs)
    ]


def r0_outputs(
    system: System, outputs: Sequence[Output], t: Any, inputs: Inputs
) -> tuple[jax.Array, jax.Array, Doubts]:
    """`R0` and `R0_<pathogen>` outputs as a vector, with the parameters frozen at time `t`."""
    xp, free = namespace(inputs), disease_free_state(system, t, inputs)
    found = {
        n: at_disease_free(system, n, t, free.state, inputs) for n in pathogens_of(system, outputs)
    }
    values = {name: each.radius.value for name, each in found.items()}
    values[""] = functools.reduce(xp.maximum, values.values())
    status = functools.reduce(xp.maximum, (each.radius.status for each in found.values()))
    return (
        xp.where(free.found, xp.stack([values[output.subject] for output in outputs]), xp.nan),
        xp.where(free.found, status, np.int32(Status.NO_DISEASE_FREE_STATE)),
        doubts_of(system, *stop_gradient((xp.asarray(t, float), inputs, free, found))),
    )
