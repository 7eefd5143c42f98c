"""`endemic_<output>` and `invasion_<pathogen>` of one draw: the steps before and after settling."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from ..._base.errors import InputError, listed
from ..._base.status import Status
from ..._model.outputs import Output
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace
from ..._solvers.calls import quickly
from ..._solvers.dynamics import Dynamics
from ..flows import initial_state
from ..origins import carriers, seeded, without
from ..reproduction.next_generation import linearise

_RESIDENT_SEED = 1e-3


def require_steady(system: System, what: str) -> None:
    if system.pulses:
        raise InputError(
            f"{what} needs a model that can come to rest, but this one has pulses "
            f"({listed(repr(pulse.name) for pulse in system.pulses)}). Leave them out with "
            "model.replace(pulses=None), or simulate the model instead."
        )
    if system.is_time_varying:
        raise InputError(
            f"{what} needs a model that does not change over time, but this one reads t or has a "
            "schedule. Give each scheduled parameter one value and take t out of the flows, or "
            "simulate the model instead."
        )


def require_meaning(system: System, output: Output) -> None:
    """Refuse an endemic output or an invasion number that this model cannot have."""
    require_steady(system, repr(output.name))
    if output.kind == "invasion" and len(system.structure.infected) < 2:
        raise InputError(
            "An invasion number needs a second pathogen to be the resident, and this model "
            "declares one. Its threshold is R0."
        )


def origin_of(system: System, invader: str | None, inputs: Inputs) -> jax.Array:
    """The state to settle from: the initial one, or that without the invader.

    Residents that the initial state lacks are seeded, since the question presumes them.
    """
    xp, y = namespace(inputs), initial_state(system, inputs)
    if invader is None:
        return y
    invading = carriers(system, [invader])
    y = without(system, inputs, y, invading)
    for resident in system.structure.infected:
        states = carriers(system, [resident]) & ~invading
        if states.any():
            y = seeded(system, inputs, y, states, xp.where(y[states].any(), 0.0, _RESIDENT_SEED))
    return y


def read_outputs(
    system: System, outputs: Sequence[Output], y: jax.Array, status: jax.Array, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    """Endemic outputs, or one invasion number, as a vector; from a settled state and its status."""
    xp, is_invasion = namespace(y), outputs[0].kind == "invasion"
    y, status, values = _checked(system, () if is_invasion else tuple(outputs), y, status, inputs)
    if is_invasion:
        values, status = _invasion(system, outputs[0].subject, y, status, inputs)
    defined = xp.isfinite(values)
    undefined = xp.where(defined.all(), 0, Status.UNDEFINED_OUTPUT.value)
    return xp.where((status == 0) & defined, values, xp.nan), first_failure([status, undefined])


@quickly(static=2)
def _checked(
    system: System, outputs: Sequence[Output], y: jax.Array, status: jax.Array, inputs: Inputs
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The state, its status with any fault there or at the start, and the outputs."""
    dynamics = Dynamics(system, [dataclasses.replace(o, kind="value") for o in outputs])
    initial = system.initial(inputs)
    # What failed is replaced, so that it cannot put NaN in the derivatives of other outputs.
    y = jnp.where(status == 0, y, initial)
    at_start, at_rest = (dynamics.fault(system.start, each, inputs, 0.0) for each in (initial, y))
    return y, first_failure([at_start, status, at_rest]), dynamics.record(system.start, y, inputs)


def first_failure(statuses: Sequence[Any]) -> jax.Array:
    """The first status that is not 0. Having no resident is an answer, so any failure hides it."""
    xp = namespace(statuses)
    codes = xp.stack([xp.asarray(status, xp.int32) for status in statuses])
    return codes[xp.argmax((codes != 0) * 2 - (codes == Status.NO_RESIDENT.value))]


def by_origin(outputs: Sequence[Output]) -> dict[str | None, tuple[Output, ...]]:
    """The outputs that need an equilibrium, by the invader that it must be free of, if any."""
    groups: dict[str | None, tuple[Output, ...]] = {}
    if endemic := tuple(output for output in outputs if output.kind == "endemic"):
        groups[None] = endemic
    for output in (output for output in outputs if output.kind == "invasion"):
        groups[output.subject] = (*groups.get(output.subject, ()), output)
    return groups


def _invasion(
    system: System, invader: str, y: jax.Array, status: jax.Array, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    xp, invading = namespace(y), carriers(system, [invader])
    # An invader that is imported is never absent, so it has nothing to invade.
    resident = y[system.structure.is_infected].any() & ~y[invading].any()
    value, sound = linearise(system, invader, system.start, y, inputs).radius
    vacant = xp.where(resident, sound, Status.NO_RESIDENT.value)
    return value[None], xp.where(status == 0, vacant, status)
