"""Telling the user that an epidemic grew again from a fraction of a person."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import State
from .calls import quickly
from .tolerances import largest_change, largest_pulse
from .troughs import infections_of

_IN_FRACTIONS_UP_TO = 101
"""A population of no more than this is taken to be in shares or per cent."""


@quickly(static=1)
def _gains(system: System, inputs: Inputs, y: State, since: Any, until: Any) -> State:
    flowing = largest_change(system, inputs, y, since, until)
    return jnp.fmax(flowing, largest_pulse(system, inputs, y))


def describe_remnant(system: System, inputs: Inputs, times: np.ndarray, path: np.ndarray) -> str:
    """A note if, along `path`, (time, state), an infection returns from below one person.

    There is none if anything brings the infection in from outside, which is a return in earnest.
    """
    if not np.isfinite(path).all() or path[0].sum() <= _IN_FRACTIONS_UP_TO:
        return ""
    structure, states = system.structure, system.states
    infections = infections_of(structure)
    for name, members in infections.items():
        people = np.abs(path[:, members]).sum(axis=1)
        before, after = (np.maximum.accumulate(people[::way])[::way] for way in (1, -1))
        sunk = (people < 1) & (np.minimum(before, after) >= np.maximum(1, 10 * people))
        if not sunk.any():
            continue
        lowest = int(np.argmin(np.where(sunk, people, np.inf)))
        back = lowest + int(np.argmax(people[lowest:] >= 1))
        gone = np.isin(np.arange(states.size), members)
        for others in () if structure.infected else infections.values():
            gone[others] |= np.abs(path[lowest, others]).sum() < 1
        without, since = np.where(gone, 0.0, path[lowest]), times[max(lowest - 1, 0)]
        if not np.any(_gains(system, inputs, without, since, times[back])[members] > 0):
            return (
                f"{name!r} falls to {people[lowest]:.2g} people at time {times[lowest]:.6g}, and "
                "then returns. That trough is below one person, so a real infection would die out "
                "there. If it is meant to return, add a flow that imports it."
            )
    return ""
