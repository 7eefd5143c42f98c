"""The basic reproduction number."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import xarray as xr

from ..._base.calls import analysis
from ..._base.checks import one_of
from ..._base.errors import InputError, SolveError, listed, warn
from ..._base.settings import Options, Settings
from ..._base.status import Status
from ..._ensemble.draws import as_draws, single_run
from ..._ensemble.evaluator import Evaluator, attrs_of
from ..._ensemble.simulation import evaluate
from ..._model.model import Model, bind
from ..._model.outputs import require_infected
from ..._solvers.solver import Solver
from ..reproduction.doubts import inspected


@analysis("Finding R0")
def r0(
    model: Model,
    *,
    parameters: Mapping[str, Any] | None = None,
    draws: Any = None,
    times: Any = None,
    **options: Unpack[Options],
) -> xr.Dataset:
    """R0 of each pathogen, by the next-generation method.

    Where infection is imported there is no disease-free state; R0 is then given with the imports
    off, and a warning and `attrs["notes"]` say so. They also say where R0 does not tell how a small
    seed really grows.

    Args:
        model: From `sy.Model`, or a built-in one.
        parameters, draws, options: As for `simulate`.
        times: For a model that changes over time, when to freeze its rates; by default its start.

    Returns:
        `R0_<pathogen>`, `R0` (the largest) and `status`, over (draw) if `draws` is given.

    Examples:
        >>> print(sy.r0(sy.models.sir(), draws={"beta": [0.3, 0.5]})["R0"].values)
        [1.5 2.5]
    """
    outputs = [*(f"R0_{name}" for name in getattr(model, "infected", ())), "R0"]
    table = as_draws(model, draws)
    settings = Settings.of(options).for_width(table.size)
    evaluator = Evaluator(model, outputs, times, parameters, table.names, settings)
    return evaluate("r0", evaluator, table)


@analysis("Finding R0")
def next_generation(
    model: Model,
    pathogen: str | None = None,
    *,
    parameters: Mapping[str, Any] | None = None,
    time: float | None = None,
    device: Any = "cpu",
) -> xr.Dataset:
    """The matrices behind one pathogen's R0.

    Args:
        model: From `sy.Model`, or a built-in one.
        pathogen: May be left out if the model has only one.
        parameters, device: As for `simulate`.
        time: For a model that changes over time, when to freeze its rates; by default its start.

    Returns:
        `F` (new infections) and `V` (transitions), per unit time, and `K`, which is F V^-1, each
        over (target, source); `disease_free`, in people, over (compartment); and `R0`.

    Examples:
        >>> found = sy.next_generation(sy.models.sir())
        >>> print(found["F"].values, found["V"].values)
        [[0.5]] [[0.2]]
    """
    binding, settings = bind(model, parameters), Settings.of({"device": device}).for_width(1)
    require_infected(binding, "R0")
    if pathogen is None and len(model.infected) > 1:
        raise InputError(f"Name the pathogen: one of {listed(model.infected)}.")
    pathogen = one_of("pathogen", pathogen or next(iter(model.infected)), model.infected)
    at = model._clock.output_times(model.start if time is None else time)
    system = binding.system
    free, linearised, _ = inspected(Solver.of(binding, settings), pathogen, at[0], np.zeros(0))
    (state, found, _), (new, transitions, (value, status), *_) = free, linearised
    if not found:
        raise SolveError(f"No disease-free state: {Status.NO_DISEASE_FREE_STATE.advice}.")
    evaluator = Evaluator(model, f"R0_{pathogen}", at, parameters, (), settings)
    evaluator.run(single_run())
    notes = evaluator.notes
    if status:
        notes.append(f"R0 is undefined: {Status(status).advice}.")
    warn(*notes)
    generation = new * np.nan if status else np.linalg.solve(transitions.T, new.T).T
    names = np.array(system.states.elements)
    infected = names[system.structure.infected[pathogen]]
    square = ("target", "source")
    return xr.Dataset(
        {
            # Rounding clears the trace of infection at which the derivatives were taken.
            "F": (square, _tidy(new)),
            "V": (square, _tidy(transitions)),
            "K": (square, _tidy(generation)),
            "disease_free": ("compartment", state),
            "R0": value,
        },
        {"target": infected, "source": infected, "compartment": names},
        attrs_of(model, parameters, notes, kind="next_generation", pathogen=pathogen)
        | settings.placement,
    )


def _tidy(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.abs(matrix) < 1e-50, 0.0, matrix)
