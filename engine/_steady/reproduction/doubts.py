"""What can make a next-generation radius mean something other than its reader expects."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.compilation import compiled
from ..._base.errors import listed
from ..._model.rules import Inputs
from ..._model.system import System
from .disease_free import DiseaseFree, disease_free_state, entry_flows
from .next_generation import Linearised, at_disease_free, imports

_EMPTY = 1e-12
"""As a share of the largest compartment: all that settling leaves in one that empties."""


class Doubts(NamedTuple):
    """Flags of one draw, cheap enough to find for every draw."""

    imported: Any
    """For each of `import_names`."""
    bent: Any
    """For each pathogen: a small seed grows otherwise than the linearisation says."""
    unlisted: Any
    """For each state: it causes infections, but is in no infected set."""
    drained: Any
    """On the way to the disease-free state, a compartment of a closed population empties."""


def import_names(system: System) -> list[str]:
    """The flows that could bring infection in."""
    return list(entry_flows(system)) or ["the right-hand side"]


def doubts_of(
    system: System, t: Any, inputs: Inputs, free: DiseaseFree, found: dict[str, Linearised]
) -> Doubts:
    structure = system.structure
    wires, infected = structure.equations.wires, structure.is_infected
    is_empty = jnp.abs(free.state) <= _EMPTY * jnp.max(jnp.abs(free.state))
    y = jnp.where(is_empty, 0.0, free.state)
    bent = jnp.stack(
        [found[name].is_bent if name in found else False for name in structure.infected]
    )
    if running := imports(system, t, y, inputs):
        imported = jnp.stack([jnp.any(runs) for runs in running.values()])
    else:
        imported = jnp.any(infected & (system.rhs(t, y, inputs) > 0))[None]
    infects = np.array([bool(wires[name].infects) for name in running] or [True])

    def infections(y: jax.Array) -> jax.Array:
        rates = system.rates(t, y, inputs)
        return sum(jnp.sum(structure.equations.new_infections(rates, name)) for name in found)  # type: ignore[return-value]

    # An import has a slope in whatever it draws from, so it would be mistaken for this.
    unlisted = is_empty & ~infected & (jax.grad(infections)(y) > 0) & ~jnp.any(imported & infects)
    is_closed = all(wire.source for wire in wires.values())
    drained = is_closed & jnp.any(is_empty & (free.start > 1e6 * _EMPTY * jnp.max(free.start)))
    # A guard leaves a trace of infection, which is no import.
    imported &= ~(infects & jnp.any(bent))
    return Doubts(*(flags & free.found for flags in (imported, bent, unlisted, drained)))


def describe_doubts(
    system: System,
    pathogens: Sequence[str],
    t: float,
    inputs: Inputs,
    topic: str,
    flags: np.ndarray,
) -> Iterator[str]:
    """The notes for a draw whose `Doubts` has `flags` raised under the name `topic`."""
    if topic == "imported":
        names = listed(map(repr, np.array(import_names(system))[flags].tolist()))
        yield (
            f"The model has no disease-free state, because infection is imported by {names}. "
            "R0 is given with the imports off."
        )
    elif topic == "unlisted":
        names = listed(map(repr, np.array(system.states.elements)[flags].tolist()))
        yield (
            f"New infections come from {names}, which is in no infected set, so R0 leaves them out "
            "and is too low. Add it to infected=, even if it is a reservoir and not people."
        )
    elif topic == "bent":
        for name in np.array(list(system.structure.infected))[flags].tolist():
            yield _describe_bend(name, jax.device_get(inspected(system, name, t, inputs)[1]))
    else:
        for name in pathogens:
            _, found, at_start = jax.device_get(inspected(system, name, t, inputs))
            if found.radius.value < 0.99 * at_start:
                yield (
                    f"R0 of {name!r} is {abs(found.radius.value):.3g} at the disease-free state, "
                    "which this closed population reaches only after a compartment has emptied "
                    "for good, as by slow vaccination. An outbreak from the initial state has "
                    f"R0 = {at_start:.3g}: for that, declare disease_free='initial'."
                )


def _describe_bend(pathogen: str, found: Linearised) -> str:
    at_zero, _, small, larger = found.radii
    seen = (
        f"with {found.seed:.0e} infected, each case causes {small:.4g} more, and with "
        f"{10 * found.seed:.0e} it causes {larger:.4g}"
    )
    if found.is_unbounded:
        return (
            f"{pathogen!r} has no finite R0: new cases per case grow without limit as the infected "
            f"get fewer, as under a power below 1 ({seen}). Use a power of 1, or simulate the "
            "model."
        )
    if found.is_guarded:
        return (
            f"A guard such as maximum(I, 1e-12) or + 1e-9 hides the growth of {pathogen!r} from "
            f"zero, where R0 would be {at_zero:.4g}. R0 is given for a small seed instead "
            f"({seen}). Remove the guard; a power of an empty compartment needs none."
        )
    return (
        f"R0 of {pathogen!r}, {at_zero:.4g}, holds only as the infected go to zero, and does not "
        f"tell how an outbreak grows: {seen}. Look for a power of an infected compartment, or a "
        "guard such as + 1e-9 or maximum. Remove it, or judge growth by simulating."
    )


@compiled("system", "pathogen")
def inspected(
    system: System, pathogen: str, t: Any, inputs: Inputs
) -> tuple[DiseaseFree, Linearised, jax.Array]:
    """The disease-free state, the linearisation there, and the radius at the start."""
    free = disease_free_state(system, t, inputs)
    both = jax.vmap(lambda y: at_disease_free(system, pathogen, t, y, inputs))(
        jnp.stack([free.state, free.start])
    )
    return free, jax.tree.map(lambda pair: pair[0], both), both.radius.value[1]
