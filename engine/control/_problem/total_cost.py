"""The cost of given controls, as a pure function."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.compilation import compiled
from ..._base.devices import as_jax_places
from ..._base.errors import InputError
from ..._base.settings import Settings
from ..._model.arguments import as_mapping
from ..._model.labels import columns_by_label, is_labelled
from ..._model.model import Model, bind
from ..._model.traced_values import fixed_and_traced
from ..._solvers import pure
from ..._solvers.backend import Task
from ..._solvers.tolerances import Method, tolerances_of
from .controls import Basis, Controls
from .dynamics import PlanDynamics
from .formulas import Cost
from .history import resumed, traced_state_at
from .request import check_objective, start_of
from .system import ControlledSystem


@as_jax_places
def total_cost(
    model: Model,
    horizon: float,
    controls: Mapping[str, Any],
    cost: Cost | None = None,
    *,
    start: Any = None,
    terminal_cost: Cost | None = None,
    discount: float = 0.0,
    interpolation: Literal["constant", "linear"] = "constant",
    parameters: Mapping[str, Any] | None = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    max_steps: int = 4096,
    device: Any = None,
) -> jax.Array:
    """The cost of given controls by an adaptive solve, for use inside `jit`, `vmap` and `grad`.

    The levels, the parameters and numbers in the costs may be traced. Levels and traced parameters
    are not checked against their bounds.

    Args:
        model, horizon, cost, start, terminal_cost, discount, interpolation, parameters: As for
            `optimize`.
        controls: The levels of each control, of shape (level, its own axes), as in
            `plan.controls`: one for each equal interval, or one more if they are linear.
        rtol, atol, max_steps: As for `sy.simulate`.
        device: As for `pure.simulate`.

    Returns:
        One number; NaN if the solve fails.

    Examples:
        >>> levels = {"gamma": [0.3, 0.2]}
        >>> round(float(sy.control.total_cost(sy.models.sir(), 60, levels, {"I": 1})))
        3593
    """
    start = start_of(model, start)
    check_objective(start, horizon, (cost, terminal_cost), discount, interpolation)
    fixed, traced = fixed_and_traced(model, as_mapping("parameters", parameters))
    chosen = Controls.of(model, fixed, list(controls))
    binding = resumed(chosen.bind(model, fixed, list(traced)), start)
    tolerances = tolerances_of(Settings(rtol, atol, max_steps=max_steps))
    levels = _levels(chosen, controls, least=1 + (interpolation == "linear"))
    basis = Basis.of(start, horizon, len(levels) - (interpolation == "linear"), interpolation)
    controlled = ControlledSystem.of(binding, cost, terminal_cost, discount)
    draw, method = jnp.asarray(list(traced.values()), float), Method(max_steps, False, "reverse")
    if binding.system.terms.resumed:
        history = bind(model, fixed, list(traced))
        draw = jnp.append(draw, traced_state_at(start, history, draw, tolerances, method))
    controlled = dataclasses.replace(controlled, plan=basis.intervals(levels))
    dynamics = PlanDynamics(binding.system, (), controlled.integral_count, len(draw), False)
    return _total(Task(dynamics, basis.knots[-1:], controlled, tolerances, method), draw)


def _levels(chosen: Controls, given: Mapping[str, Any], least: int) -> jax.Array:
    columns: list[jax.Array] = []
    for name, part in chosen.parts.items():
        value = given[name]
        value = columns_by_label(f"The levels of {name!r}", value, part.field)
        levels = jnp.asarray(np.asarray(value) if is_labelled(value) else value, float)
        count = len(columns[0]) if columns else max(len(jnp.atleast_1d(levels)), least)
        if levels.shape != (count, *part.field.shape):
            raise InputError(
                f"The levels of {name!r} have shape {levels.shape}, but need "
                f"{(count, *part.field.shape)}: as many for each control, on the first axis."
            )
        columns.append(levels.reshape(count, -1))
    if not columns:
        raise InputError("controls must be {parameter: levels}, with at least one.")
    return jnp.concatenate(columns, axis=1)


@compiled()
def _total(task: Task, draw: jax.Array) -> jax.Array:
    solution, controlled = pure.solve(task, draw), task.fixed
    total = controlled.totals(solution.values[-1], controlled.plan.pick(-1), draw)[0]
    return jnp.where(solution.status == 0, total, jnp.nan)
