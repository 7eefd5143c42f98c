"""The next-generation method (van den Driessche and Watmough, 2002), one pathogen at a time."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.errors import listed
from .._base.status import Status
from .._model.rules import Inputs
from .._model.system import System
from .disease_free import disease_free_state, entry_flows, switched_off
from .small import perron_root, solve_linear


class Radius(NamedTuple):
    value: jax.Array
    """NaN unless `status` is 0."""
    status: jax.Array


def matrices(
    system: System,
    pathogen: str,
    t: Any,
    y: jax.Array,
    inputs: Inputs,
    off: Mapping[str, Any] | None = None,
) -> tuple[jax.Array, jax.Array]:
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

    # Just above zero, where `maximum(x.I, 0)` has slope 1 and not the 1/2 that JAX gives at 0.
    return jax.jacfwd(split)(jnp.full(len(rows), jnp.finfo(y.dtype).tiny ** 0.25))


def radius(system: System, pathogen: str, new: jax.Array, transitions: jax.Array) -> Radius:
    """The spectral radius of F V^-1."""
    rows = _receiving_rows(system, pathogen)
    # Only the rows that receive infections matter; the others add zero roots.
    time_spent = solve_linear(transitions, jnp.eye(len(new), dtype=new.dtype)[:, rows])
    generation = jnp.sum(new[rows][:, :, None] * time_spent[None], axis=1)
    slack = jnp.sqrt(jnp.finfo(new.dtype).eps)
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


def basic_matrices(
    system: System, pathogen: str, t: Any, y: jax.Array, inputs: Inputs
) -> tuple[jax.Array, jax.Array]:
    """F and V at the disease-free state `y`, with imports off."""
    wires = system.structure.equations.wires
    off = {name: m for name, m in imports(system, t, y, inputs).items() if not wires[name].infects}
    return matrices(system, pathogen, t, y, inputs, off)


def reproduction_numbers(
    system: System, pathogens: Sequence[str], t: Any, inputs: Inputs
) -> dict[str, Radius]:
    """R0 of each pathogen, with the parameters frozen at time `t`."""
    y, found = disease_free_state(system, t, inputs)
    numbers = {}
    for pathogen in pathogens:
        value, status = radius(system, pathogen, *basic_matrices(system, pathogen, t, y, inputs))
        numbers[pathogen] = Radius(
            jnp.where(found, value, jnp.nan),
            jnp.where(found, status, jnp.int32(Status.NO_DISEASE_FREE_STATE)),
        )
    return numbers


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
