"""The next-generation method (van den Driessche and Watmough, 2002), one pathogen at a time."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.errors import listed
from ..._base.status import Status
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.linear import perron_root, solve_linear
from ..._tracing.graph import Value
from ..._tracing.time_reading import LINEAR
from .disease_free import entry_flows, switched_off

_ROUNDING = float(np.sqrt(np.finfo(float).eps))
_AGREEMENT = 0.01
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
    equations = system.structure.equations
    rows = system.structure.infected[pathogen]

    def split(infected: jax.Array) -> tuple[jax.Array, jax.Array]:
        state = list(y)
        for row, value in zip(rows, infected, strict=True):
            state[row] = value
        rates = switched_off(system.rates(t, jnp.stack(state), inputs), off or {})
        new = equations.new_infections(rates, pathogen)[rows]
        return new, new - equations.change(rates)[rows]

    def matrices(level: Any) -> tuple[jax.Array, jax.Array]:
        return jax.jacfwd(split)(jnp.full(len(rows), level))

    # Just above zero, where `maximum(x.I, 0)` has slope 1 and not the 1/2 that JAX gives at 0.
    least = jnp.finfo(y.dtype).tiny ** 0.25
    if not may_bend(system):
        new, transitions = matrices(least)
        return Linearised(new, transitions, radius(system, pathogen, new, transitions))

    seed = jnp.minimum(1e-3, 1e-6 * jax.lax.stop_gradient(jnp.sum(jnp.abs(y))))
    each = jax.vmap(matrices)(jnp.stack([least, least**0.5, seed, 10 * seed]))
    # A seed takes a little from the susceptible, which shows as slightly negative entries.
    rough = functools.partial(radius, system, pathogen, slack=_AGREEMENT)
    at_zero, trace, small, larger = radii = jax.vmap(rough)(*jax.lax.stop_gradient(each)).value
    is_unbounded = at_zero > (1 + 1e-6) * trace + least**0.25
    is_bent = is_unbounded | (
        jnp.isfinite(small) & ~(jnp.abs(at_zero - small) <= _AGREEMENT * small + 1e-3)
    )
    is_guarded = is_bent & ~is_unbounded & (jnp.abs(larger - small) < 1e-3 * small)
    new, transitions = (jnp.where(is_guarded, matrix[2], matrix[0]) for matrix in each)
    slack = jnp.where(is_guarded, _AGREEMENT, _ROUNDING)
    found = radius(system, pathogen, jnp.where(is_unbounded, jnp.inf, new), transitions, slack)
    return Linearised(new, transitions, found, seed, radii, is_bent, is_guarded, is_unbounded)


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
    rows = _receiving_rows(system, pathogen)
    # Only the rows that receive infections matter; the others add zero roots.
    time_spent = solve_linear(transitions, jnp.eye(len(new), dtype=new.dtype)[:, rows])
    generation = jnp.sum(new[rows][:, :, None] * time_spent[None], axis=1)
    sound = jnp.all(jnp.isfinite(generation))
    for matrix in (generation, time_spent):
        sound &= jnp.min(matrix) >= -slack * jnp.max(jnp.abs(matrix))
    value = perron_root(jnp.where(sound, generation, 0.0))
    status = jnp.where(sound, Status.OK.value, Status.NO_NEXT_GENERATION.value)
    return Radius(jnp.where(sound, value, jnp.nan), status.astype(jnp.int32))


def imports(system: System, t: Any, y: jax.Array, inputs: Inputs) -> dict[str, jax.Array]:
    """For each flow into the infected states, which elements run although nobody is infected."""
    rates = system.rates(t, y, inputs)
    return {name: enters & (rates[name] > 0) for name, enters in entry_flows(system).items()}


def at_disease_free(
    system: System, pathogen: str, t: Any, y: jax.Array, inputs: Inputs
) -> Linearised:
    """F and V at the disease-free state `y`, with imports off."""
    wires = system.structure.equations.wires
    off = {name: m for name, m in imports(system, t, y, inputs).items() if not wires[name].infects}
    return linearise(system, pathogen, t, y, inputs, off)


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
            inside[system.states.indices(wire.target)] & ~inside[system.states.indices(wire.source)]
        )
    ]


def _receiving_rows(system: System, pathogen: str) -> np.ndarray:
    infected = system.structure.infected[pathogen]
    wires = system.structure.equations.wires.values()
    targets = [system.states.indices(w.target) for w in wires if w.target and w.infects == pathogen]
    return np.flatnonzero(np.isin(infected, np.concatenate(targets) if targets else infected))
