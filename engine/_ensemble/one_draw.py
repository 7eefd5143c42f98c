"""Any named outputs of one draw, as a differentiable function."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._base.settings import Settings
from .._base.status import Status
from .._model.outputs import OVER_TIME, Output, layout_of
from .._model.rules import Inputs
from .._numerics.shapes import Draw
from .._solvers import pure
from .._solvers.backend import Task
from .._steady.endemic.outputs import (
    by_origin,
    first_failure,
    origin_of,
    read_outputs,
    require_meaning,
)
from .._steady.endemic.settle import Accuracy, settle_one
from .._steady.reproduction.outputs import r0_outputs


def outputs_of_draw(
    task: Task, outputs: Sequence[Output], varied: Draw
) -> tuple[dict[str, jax.Array], jax.Array]:
    """Each output, shaped as in `Evaluator.values` without the draw axis, and a `Status`.

    Any that are trajectories are those of `task.dynamics`. What failed is NaN.
    """
    dynamics, times, fixed, tolerances, method = task
    system, inputs = dynamics.system, Inputs(varied, fixed)
    values: dict[str, Any] = {}
    statuses, time_varying = [], system.timeline.reads_time
    if any(output.kind in OVER_TIME for output in outputs):
        recorded, status, *_ = pure.solve(task, varied)
        recorded = jnp.where(status == 0, dynamics.to_periods(recorded), jnp.nan)
        values |= dynamics.recorded.unpack(recorded)
        undefined = jnp.where(jnp.isfinite(recorded).all(), 0, Status.UNDEFINED_OUTPUT.value)
        statuses += [status, undefined]
    if reproduction := [o for o in outputs if o.kind == "r0"]:
        if time_varying and times is not None:
            numbers, status, _ = jax.vmap(lambda t: r0_outputs(system, reproduction, t, inputs))(
                times
            )
        else:
            numbers, status, _ = r0_outputs(system, reproduction, system.start, inputs)
        values |= layout_of(reproduction).unpack(numbers)
        statuses.append(jnp.max(status))
    for invader, group in by_origin(outputs).items():
        require_meaning(system, group[0], time_varying)
        accuracy = Accuracy(tolerances.rtol, max(method.max_steps, Settings.max_steps))
        y, status, _ = settle_one(system, inputs, origin_of(system, invader, inputs), accuracy)
        numbers, status = read_outputs(system, group, y, status, inputs)
        values |= layout_of(group).unpack(numbers)
        statuses.append(status)
    return {output.name: values[output.name] for output in outputs}, first_failure(statuses)
