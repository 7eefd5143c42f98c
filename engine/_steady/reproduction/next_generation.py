"""The next-generation method (van den Driessche and Watmough, 2002), one pathogen at a time."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._base.errors import listed
from ..._base.status import Status
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace, over_rows, stop_gradient
from ..._numerics.linear import perron_root, product, solve_linear
from ..._solvers.algorithms import Way
from ..._tracing.graph import Value
from ..._tracing.time_reading import LINEAR
from ..flows import entry_flows, flows_at, linearised

_ROUNDING = float(np.sqrt(np.finfo(float).eps))
_AGREEMENT = 0.01
_LARGEST_IN_KERNEL, _LARGEST_WITH_BENDS = 64, 40
_RATIONAL = {*LINEAR, "mul", "div", "dot_general", "integer_pow", "square"}


class Radius(NamedTuple):
    value: jax.Array
    """NaN unless `status` is 0."""
    status: jax.Array


class Linearised(NamedTuple):
    new: jax.Array
    """F"""
    transitions: jax.Array
    """V"""
    radius: Radius
    seed: Any = 0.0
    radii: Any = 0.0
    """With next to no infected, a trace, `seed` in each state, and ten times that."""
    is_bent: Any = False
    """Whether a small seed grows otherwise than the first of `radii` says."""
    is_guarded: Any = False
    """Bent, but only below the seed. F and V are then those at the seed."""
    is_unbounded: Any = False


def linearise(
    system: System,
    pathogen: str,
    t: Any,
    y: jax.Array,
    inputs: Inputs,
    off: Mapping[str, Any] | None = None,
) -> Linearised:
    """F and V on the pathogen's infected states, at a state `y` that is free of it.

    F holds only the flows marked as its new infections, and V all else. `off` masks flows out.
    """
    xp, rows = namespace(y), system.structure.infected[pathogen]
    is_infected = np.isin(np.arange(len(y)), rows)

    def matrices(level: Any) -> tuple[jax.Array, jax.Array]:
        _, slopes = linearised(system, t, xp.where(is_infected, level, y), inputs, rows, off)
        new = slopes.infections[pathogen][rows]
        return new, new - slopes.change[rows]

    # Just above zero, where `maximum(x.I, 0)` has slope 1 and not the 1/2 that JAX gives at 0.
    least = xp.finfo(y.dtype).tiny ** 0.25
    if not may_bend(system):
        new, transitions = matrices(least)
        return Linearised(new, transitions, radius(system, pathogen, new, transitions))

    seed = xp.minimum(1e-3, 1e-6 * stop_gradient(xp.sum(xp.abs(y))))
    each = over_rows(matrices, xp.stack([least, least**0.5, seed, 10 * seed]))
    # A seed takes a little from the susceptible, which shows as slightly negative entries.
    rough = functools.partial(radius, system, pathogen, slack=_AGREEMENT)
    at_zero, trace, small, larger = radii = over_rows(rough, *stop_gradient(each)).value
    is_unbounded = at_zero > (1 + 1e-6) * trace + least**0.25
    is_bent = is_unbounded | (
        xp.isfinite(small) & ~(xp.abs(at_zero - small) <= _AGREEMENT * small + 1e-3)
    )
    is_guarded = is_bent & ~is_unbounded & (xp.abs(larger - small) < 1e-3 * small)
    new, transitions = (xp.where(is_guarded, matrix[2], matrix[0]) for matrix in each)
    slack = xp.where(is_guarded, _AGREEMENT, _ROUNDING)
    found = radius(system, pathogen, xp.where(is_unbounded, xp.inf, new), transitions, slack)
    return Linearised(new, transitions, found, seed, radii, is_bent, is_guarded, is_unbounded)


@functools.lru_cache(maxsize=256)
def may_bend(system: System) -> bool:
    """False if the rates are ratios of polynomials in the state, with no constant added to it."""
    timeline = system.timeline
    of_state = timeline.graph.following([timeline.state])

    def is_offset(value: Value) -> bool:
        return value not in of_state and (value.constant is None or bool(np.any(value.constant)))

    return any(
        step.name not in _RATIONAL
        or (step.name in ("add", "sub") and any(map(is_offset, step.operands)))
        for step in timeline.graph.steps
        if step.results[0] in of_state
    )


def radius(
    system: System, pathogen: str, new: jax.Array, transitions: jax.Array, slack: Any = _ROUNDING
) -> Radius:
    """The spectral radius of F V^-1, whose entries may be negative by the share `slack`."""
    xp, rows = namespace(new), _receiving_rows(system, pathogen)
    # Only the rows that receive infections matter; the others add zero roots.
    time_spent = solve_linear(transitions, xp.eye(len(new), dtype=new.dtype)[:, rows])
    generation = product(new[rows], time_spent)
    sound = xp.all(xp.isfinite(generation))
    for matrix in (generation, time_spent):
        sound &= xp.min(matrix) >= -slack * xp.max(xp.abs(matrix))
    value = perron_root(xp.where(sound, generation, 0.0))
    status = xp.where(sound, Status.OK.value, Status.NO_NEXT_GENERATION.value)
    return Radius(xp.where(sound, value, xp.nan), status.astype(xp.int32))


def imports(system: System, t: Any, y: jax.Array, inputs: Inputs) -> dict[str, jax.Array]:
    """For each flow into the infected states, which elements run although nobody is infected."""
    rates = flows_at(system, t, y, inputs).entering
    return {name: enters & (rates[name] > 0) for name, enters in entry_flows(system).items()}


def at_disease_free(
    system: System, pathogen: str, t: Any, y: jax.Array, inputs: Inputs
) -> Linearised:
    """F and V at the disease-free state `y`, with imports off."""
    wires = system.structure.equations.wires
    off = {name: m for name, m in imports(system, t, y, inputs).items() if not wires[name].infects}
    return linearise(system, pathogen, t, y, inputs, off)


def way_for_r0(system: System) -> Way:
    """Beyond a few dozen rows the kernel's matrices take too long to compile."""
    sides = [np.sum(~system.structure.is_infected), *map(len, system.structure.infected.values())]
    largest = _LARGEST_WITH_BENDS if may_bend(system) else _LARGEST_IN_KERNEL
    return "numpy" if max(sides) > largest else "kernel"


def open_sets(system: System, pathogens: Iterable[str]) -> list[str]:
    """A caveat for each of these pathogens whose infected set is not closed."""
    return [
        f"The infected set of {pathogen!r} is not closed: {listed(map(repr, flows))} "
        "enters it without being one of its infections, so its threshold may be wrong. "
        "Mark the flow with infects=, or add its source to the set."
        for pathogen in pathogens
        if (flows := leaks(system, pathogen))
    ]


def leaks(system: System, pathogen: str) -> list[str]:
    """Flows into the pathogen's infected set from another compartment, but not by infection."""
    inside = np.isin(np.arange(system.states.size), system.structure.infected[pathogen])
    return [
        name
        for name, wire in system.structure.equations.wires.items()
        if wire.source and wire.target and wire.infects != pathogen
        if np.any(
            inside[wire.states_at(wire.target, system.states)]
            & ~inside[wire.states_at(wire.source, system.states)]
        )
    ]


@functools.lru_cache(maxsize=256)
def _receiving_rows(system: System, pathogen: str) -> np.ndarray:
    infected = system.structure.infected[pathogen]
    wires = system.structure.equations.wires.values()
    targets = [system.states.indices(w.target) for w in wires if w.target and w.infects == pathogen]
    return np.flatnonzero(np.isin(infected, np.concatenate(targets) if targets else infected))
