"""Every equilibrium of a model, with its stability."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from ..._base.calls import analysis
from ..._base.checks import whole_number
from ..._base.errors import InputError, SolveError, warn
from ..._base.settings import narrow_placement
from ..._base.status import Status
from ..._ensemble.evaluator import attrs_of
from ..._model.binding import Binding
from ..._model.model import Model, bind
from ..endemic.outputs import require_steady
from ..equilibria.search import search
from ..equilibria.vector_field import VectorField
from ..reproduction.next_generation import linearise, open_sets
from ..reproduction.stage import linearisation_notes

NO_PROOF = "The equilibria come from a search from many starts, which is no proof of no others."
ONE_AT_A_TIME = "equilibria are found a few at a time"


@analysis("Searching")
def equilibria(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    starts: int = 64,
    seed: int = 0,
    device: Any = "cpu",
) -> xr.Dataset:
    """The disease-free, single-pathogen and coexistence equilibria, stable or not.

    They come from a search, which is no proof that there are no others. A conserved total, such as
    the size of a closed population, keeps its initial value, and its zero eigenvalue is left out.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameters, device: As for `simulate`.
        starts: Starting points for each combination of pathogens.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        Over (equilibrium): each compartment and declared output; `stable`; `kind`, which is
        "disease_free", "<pathogen>_only", "coexistence" or, with one pathogen, "endemic";
        `hyperbolic`, False where an eigenvalue has no real part; `residual`, the largest `|dy/dt|`
        per head; and, NaN where the pathogen is present, `invasion_<pathogen>` and
        `growth_rate_<pathogen>`, per unit time. Also `present` over (equilibrium, pathogen), and
        `eigenvalue_real` and `eigenvalue_imag` over (equilibrium, mode), the leading one first.

    Examples:
        >>> model = sy.models.sir().replace(parameters={"omega": 0.05})
        >>> states = sy.equilibria(model)
        >>> print(states["I"].values.round(), states["stable"].values)
        [  0. 120.] [False  True]
    """
    random = np.random.default_rng(whole_number("seed", seed, 0))
    whole_number("starts", starts, 2)
    placement = narrow_placement(device, ONE_AT_A_TIME)
    ode, notes = vector_field_of(bind(model, parameters), "equilibria")
    found = search(ode, 0.0, starts, random)
    if not found:
        raise SolveError(
            f"No equilibrium was found from {starts} starts. The population may grow for ever, or "
            "a compartment may only ever fill (count such people with cumulative_<flow> instead). "
            "Otherwise raise starts."
        )
    states = np.array([e.y for e in found])
    eigenvalues = np.array([e.eigenvalues for e in found])
    present = [[name in ode.present(y) for name in ode.pathogens] for y in states]
    variables = {
        "kind": ("equilibrium", [ode.kind(y) for y in states]),
        "stable": ("equilibrium", [e.stable for e in found]),
        "hyperbolic": ("equilibrium", [e.hyperbolic for e in found]),
        "residual": ("equilibrium", [e.residual for e in found]),
        "present": (("equilibrium", "pathogen"), np.array(present, bool)),
        "eigenvalue_real": (("equilibrium", "mode"), eigenvalues.real),
        "eigenvalue_imag": (("equilibrium", "mode"), eigenvalues.imag),
        **_invasions(ode, states),
    }
    warn(*notes)
    notes.append(NO_PROOF)
    if not all(e.hyperbolic for e in found):
        notes.append(
            "Where 'hyperbolic' is False, an eigenvalue has no real part: the state is on a "
            "threshold, or is one of a continuum, as after an outbreak in a closed population. "
            "There 'stable' says only that no mode grows. endemic_<output> is the state reached."
        )
    dataset = with_states(ode, "equilibrium", states, 0.0, variables)
    attrs = attrs_of(model, parameters, notes, kind="equilibria", **placement)
    return dataset.assign_coords(equilibrium=np.arange(len(found))).assign_attrs(attrs)


def vector_field_of(
    binding: Binding, what: str, span: tuple[float, float] = (0.0, 0.0)
) -> tuple[VectorField, list[str]]:
    """Refuse a model that has no equilibria to speak of; give the caveats of one that has."""
    require_steady(binding.system, f"sy.{what}")
    ode = VectorField(binding, span)
    for fault in ode.instants(np.array([ode.initial] * 2), span).fault:
        if fault:
            where = " at an end of the range" if binding.system.varied else ""
            raise InputError(f"The model is not valid{where}: {Status(fault).advice}.")
    notes = [*binding.notes, *open_sets(binding.system, ode.pathogens)]
    notes += linearisation_notes(binding, ode.inputs(sum(span) / 2).varied[:, None])
    if not ode.pathogens:
        notes.append(
            "The model declares no infected sets, so its equilibria are not told apart by "
            "pathogen and the search is less thorough. If it has any, declare infected={...}."
        )
    return ode, notes


def with_states(
    ode: VectorField, dim: str, states: np.ndarray, values: Any, others: Mapping[str, Any]
) -> xr.Dataset:
    """The compartments and declared outputs at `states`, beside `others`."""
    layout = ode.recorded
    if clashes := [name for name in others if name in layout.fields]:
        raise InputError(f"This result needs the name {clashes[0]!r}. Rename it in the model.")
    variables = layout.variables(ode.instants(states, values).recorded, dim)
    pathogens = {"pathogen": np.array(list(ode.pathogens), str)}
    return xr.Dataset(variables | dict(others), layout.coords | pathogens)


def _invasions(ode: VectorField, states: np.ndarray) -> dict[str, Any]:
    system, variables = ode.system, {}
    for name, carriers in ode.pathogens.items():
        numbers, rates = np.full((2, len(states)), np.nan)
        for at in np.flatnonzero(~states[:, carriers].any(axis=1)):
            block = ode.jacobian(states[at], 0.0)[np.ix_(carriers, carriers)]
            rates[at] = np.linalg.eigvals(np.nan_to_num(block)).real.max()
            if name in system.structure.equations.pathogens:
                with np.errstate(all="ignore"):
                    found = linearise(system, name, system.start, states[at], ode.inputs(0.0))
                numbers[at] = found.radius.value
        variables[f"invasion_{name}"] = ("equilibrium", numbers)
        variables[f"growth_rate_{name}"] = ("equilibrium", rates)
    return variables
