"""The method and the tolerances of a solve, and the default absolute tolerance of each draw."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.settings import Settings
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.shapes import State
from .._tracing.timeline import MOST_STOPS
from .stops import Stops

SAMPLED_AT = 0.618
"""Where between two stops an inflow is read. A round share could meet the zero of a wave."""

_NOTABLY_SMALLER = 1e-2


@jax.tree_util.register_static
@dataclass(frozen=True)
class Method:
    """The static choices of a solve."""

    max_steps: int
    implicit: bool = False
    derivatives: Literal["none", "forward", "reverse", "both"] = "none"
    is_in_batch: bool = False
    """Then a draw may give up once it holds the others back."""
    patience: float = field(default=math.inf, compare=False)
    """A back end may give up at once on a stiff draw that would take more steps than this."""


class Tolerances(NamedTuple):
    rtol: Any
    atol: Any
    per_seed: Any = False
    """Whether `atol` is a share of each draw's `seed_size`, and not a number of people."""
    max_step: Any = math.inf

    def times(self, *, rtol: Any = 1.0, atol: Any = 1.0) -> "Tolerances":
        return self._replace(rtol=rtol * self.rtol, atol=atol * self.atol)


def tolerances_of(settings: Settings, tighter: float = 1.0) -> Tolerances:
    """By default atol is 1e-6 of a person or of the smallest seed, times `tighter`."""
    default = tighter * (1e-6 if settings.precision == "float64" else 1e-4)
    return Tolerances(
        float(settings.rtol),
        float(settings.atol or default),
        settings.atol is None,
        float(settings.max_step or math.inf),
    )


def seed_size(people: jax.Array, inflow: jax.Array) -> jax.Array:
    """The smallest amount that matters, from the initial state and each compartment's inflow.

    It is one person, unless a compartment starts with less, as in a model in fractions; or unless
    much less than that enters an empty one in a unit of time.
    """
    size = jnp.abs(people)
    seed = jnp.min(jnp.where(size > 0, size, 1.0), initial=1.0)
    trickle = jnp.min(jnp.where((size == 0) & (inflow > 0), inflow, 1.0))
    smallest = jnp.where(trickle < _NOTABLY_SMALLER * seed, trickle, seed)
    return jnp.maximum(smallest, jnp.minimum(jnp.finfo(size.dtype).eps ** 2 * jnp.max(size), 1.0))


def absolute_tolerance(system: System, inputs: Inputs, end: Any, tolerances: Tolerances) -> Any:
    """`atol` for one draw. The inflows are the largest that the initial state would ever meet."""
    inputs, end = jax.lax.stop_gradient((inputs, jnp.asarray(end, float)))
    people, amounts = system.initial(inputs), amounts_at_start(system, inputs)
    matters = tolerances.per_seed & jnp.any(amounts == 0)
    inflow = largest_change(system, inputs, people, system.start, end, matters)
    return tolerances.atol * jnp.where(tolerances.per_seed, seed_size(amounts, inflow), 1.0)


def amounts_at_start(system: System, inputs: Inputs) -> State:
    """The declared initial state, with what the pulses would bring to its empty compartments.

    A resumed state is full of remnants that need no following. Only each infection's total does.
    """
    amounts = system.but(resumed=None).initial(inputs)
    amounts = jnp.where(amounts == 0, largest_pulse(system, inputs, amounts), amounts)
    for members in system.structure.infected.values() if system.terms.resumed else ():
        is_member = np.isin(np.arange(len(amounts)), members)
        total = jnp.sum(jnp.where(is_member, jnp.abs(system.initial(inputs)), 0.0))
        least = jnp.minimum(jnp.where(amounts > 0, amounts, 1.0), total)
        amounts = jnp.where(is_member & (total > 0), least, amounts)
    return amounts


def largest_pulse(system: System, inputs: Inputs, y: State) -> State:
    """The most that any pulse would add to each state of `y`, at its first time."""
    largest = jnp.zeros_like(y)
    for pulse, timing in zip(system.pulses, system.timings(inputs), strict=True):
        t, equations = timing.times[0][0], pulse.equations
        moved = equations.rates(t, y, system.parameters(t, inputs))
        largest = jnp.fmax(equations.change(moved), largest)
    return largest


def largest_change(
    system: System, inputs: Inputs, y: State, since: Any, until: Any, is_wanted: Any = True
) -> State:
    """The fastest that each state would grow from `y`, under the rates of any time between two."""
    stops, since = Stops.of(system, inputs, until), jnp.asarray(since, float)
    if stops is None:
        return system.rhs(since + SAMPLED_AT * (until - since), y, inputs)

    def onward(now: tuple[jax.Array, State, int]) -> tuple[jax.Array, State, int]:
        t, largest, count = now
        stop = jnp.minimum(stops.after(t + stops.margin), until)
        return (
            stop,
            jnp.fmax(system.rhs(t + SAMPLED_AT * (stop - t), y, inputs), largest),
            count + 1,
        )

    return jax.lax.while_loop(
        lambda now: is_wanted & (now[0] < until) & (now[2] < MOST_STOPS),
        onward,
        (since, jnp.zeros_like(y), 0),
    )[1]
