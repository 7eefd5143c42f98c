"""What can make a next-generation radius mean something other than its reader expects."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._base.errors import listed
from ..._model.rules import Inputs
from ..._model.system import System
from ..._numerics.arrays import namespace, over_rows
from ..._solvers.algorithms import Algorithm
from ..._solvers.solver import Solver
from ..flows import entry_flows, linearised
from ..origins import embed
from .disease_free import DiseaseFree, disease_free_state
from .next_generation import Linearised, at_disease_free, way_for_r0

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
    xp, structure = namespace(inputs), system.structure
    wires, infected = structure.equations.wires, structure.is_infected
    is_empty = xp.abs(free.state) <= _EMPTY * xp.max(xp.abs(free.state))
    y = xp.where(is_empty, 0.0, free.state)
    bent = xp.stack(
        [found[name].is_bent if name in found else False for name in structure.infected]
    )
    healthy = np.flatnonzero(~infected)
    flows, slopes = linearised(system, t, y, inputs, healthy if healthy.size else np.zeros(1, int))
    running = {n: enters & (flows.entering[n] > 0) for n, enters in entry_flows(system).items()}
    signs = running.values() or [infected & (flows.change > 0)]
    imported = xp.stack([xp.any(runs) for runs in signs])
    infects = np.array([bool(wires[name].infects) for name in running] or [True])
    causes = embed(sum(xp.sum(slopes.infections[name], axis=0) for name in found), infected)
    # An import has a slope in whatever it draws from, so it would be mistaken for this.
    unlisted = is_empty & ~structure.is_gone & (causes > 0) & ~xp.any(imported & infects)
    is_closed = all(wire.source for wire in wires.values())
    drained = is_closed & xp.any(is_empty & (free.start > 1e6 * _EMPTY * xp.max(free.start)))
    # A guard leaves a trace of infection, which is no import.
    imported &= ~(infects & xp.any(bent))
    return Doubts(*(flags & free.found for flags in (imported, bent, unlisted, drained)))


def describe_doubts(
    solver: Solver,
    pathogens: Sequence[str],
    t: float,
    draw: np.ndarray,
    topic: str,
    flags: np.ndarray,
) -> Iterator[str]:
    """The notes for a draw whose `Doubts` has `flags` raised under the name `topic`."""
    system = solver.task.dynamics.system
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
            yield _describe_bend(name, inspected(solver, name, t, draw)[1])
    else:
        for name in pathogens:
            _, found, at_start = inspected(solver, name, t, draw)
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


def inspected(solver: Solver, pathogen: str, t: float, draw: np.ndarray) -> tuple[Any, Any, float]:
    """The `DiseaseFree` state, what is `Linearised` there, and the radius at the start."""
    system = solver.task.dynamics.system
    algorithm = Algorithm(_inspect, (system, pathogen), 1, way_for_r0(system))
    found = solver.run(algorithm, draw[:, None], shared=np.float64(t))
    return jax.tree.map(lambda array: array[0], found)


def _inspect(system: System, pathogen: str, inputs: Inputs, t: Any) -> Any:
    free = disease_free_state(system, t, inputs)
    states = namespace(inputs).stack([free.state, free.start])
    both = over_rows(lambda y: at_disease_free(system, pathogen, t, y, inputs), states)
    return free, jax.tree.map(lambda pair: pair[0], both), both.radius.value[1]
