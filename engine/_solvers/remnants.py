"""Telling the user that an epidemic grew again from a fraction of a person."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._base.compilation import compiled
from .._model.rules import Inputs
from .._model.system import System
from .._tracing.timeline import MOST_STOPS
from .stops import Stops
from .tolerances import SAMPLED_AT
from .troughs import infections_of

_IN_FRACTIONS_UP_TO = 101
"""A population of no more than this is taken to be in shares or per cent."""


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
        since = times[max(lowest - 1, 0)]
        if not _is_fed(
            system, inputs, np.where(gone, 0.0, path[lowest]), members, since, times[back]
        ):
            return (
                f"{name!r} falls to {people[lowest]:.2g} people at time {times[lowest]:.6g}, and "
                "then returns. That trough is below one person, so a real infection would die out "
                "there. If it is meant to return, add a flow that imports it."
            )
    return ""


@compiled("system")
def _is_fed(
    system: System, inputs: Inputs, y: Any, members: Any, since: Any, until: Any
) -> jax.Array:
    """Whether, at the state `y`, anyone enters the empty states `members` between two times."""
    stops = Stops.of(system, inputs, until)

    def onward(now: Any) -> Any:
        t, _, count = now
        stop = until if stops is None else jnp.minimum(stops.after(t + stops.margin), until)
        change = system.rhs(t + SAMPLED_AT * (stop - t), y, inputs)
        return stop, jnp.any(change[members] > 0), count + 1

    return jax.lax.while_loop(
        lambda now: (now[0] < until) & ~now[1] & (now[2] < MOST_STOPS),
        onward,
        (since, jnp.array(False), 0),
    )[1]
