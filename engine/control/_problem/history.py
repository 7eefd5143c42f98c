"""The states from which a plan sets out, where those are not the model's initial ones."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.errors import SolveError
from ..._base.settings import Settings
from ..._base.status import Status, described_draw
from ..._ensemble.draws import DrawTable
from ..._ensemble.evaluator import Evaluator
from ..._model.binding import Binding
from ..._model.model import Model, bind
from ..._model.outputs import state_outputs
from ..._model.rules import Inputs
from ..._model.system import Resumed
from ..._numerics.shapes import Draw, Varied
from ..._solvers import pure
from ..._solvers.backend import Task
from ..._solvers.tolerances import Method, Tolerances, tolerances_of
from ..._steady.endemic.start import dynamics_for, settling_for

_TIGHTER = 1e-3
"""An error in the history is one in every plan, so it is solved as closely as a plan's audit."""


def resumed(binding: Binding, start: float) -> Binding:
    """For a plan from `start`. It is the same binding if the plan has no history."""
    first = binding.system.start
    if start > first:
        return binding.but(resumed=Resumed(start, start - _gap(first, start) / 2))
    return binding.but(resumed=Resumed(start)) if binding.system.starts_endemic else binding


def states_at(
    start: float,
    model: Model,
    parameters: Mapping[str, Any],
    names: Sequence[str],
    draws: Varied,
    settings: Settings,
) -> tuple[np.ndarray, list[str]]:
    """Each draw's state, (state, draw), with the controls as the model has them; and caveats."""
    rtol = max(_TIGHTER * settings.rtol, 1e-13)
    tolerances, notes = tolerances_of(settings).times(atol=_TIGHTER)._replace(rtol=rtol), []
    if start > model.start:
        end = [start - _gap(model.start, start)]
        evaluator = Evaluator(
            model, model.compartments, end, parameters, names, settings, tolerances
        )
        found = evaluator.run(DrawTable(names, draws), "Solving the history")
        states, status, notes = found.buffers[0][:, 0].T, found.status, evaluator.notes
    else:
        binding = bind(model, parameters, names)
        states, status, _ = settling_for(binding, bind(model), tolerances, settings).settled(
            None, draws
        )
    for at in np.flatnonzero(status)[:1]:
        where = described_draw(names, draws[:, at])
        raise SolveError(
            f"There is no state to plan from{f' at {where}' if where else ''}: "
            f"{Status(status[at]).advice}."
        )
    return states if model._structure.signed else np.maximum(states, 0.0), notes


def traced_state_at(
    start: float, binding: Binding, draw: Draw, tolerances: Tolerances, method: Method
) -> jax.Array:
    """`states_at`, as a pure function of one draw; NaN if it fails."""
    system = binding.system
    dynamics = dynamics_for(system, state_outputs(system))
    if start == system.start:
        return dynamics.people_at_start(Inputs(draw, jnp.asarray(binding.fixed)))
    end = np.array([start - _gap(system.start, start)])
    solution = pure.solve(Task(dynamics, end, binding.fixed, tolerances, method), draw)
    return jnp.where(solution.status == 0, solution.values[0], jnp.nan)


def _gap(first: float, start: float) -> float:
    """The history ends this much early, since a pulse at `start` belongs to the plan."""
    return min(1e-10 * (start - first) + 1e-13 * abs(start), (start - first) / 2)
