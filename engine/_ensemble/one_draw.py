"""Any named outputs of one draw, as a differentiable function."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp

from .._base.settings import Settings
from .._base.status import Status
from .._model.outputs import OVER_TIME, PEAKS, Output, layout_of, state_outputs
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
from .._steady.endemic.start import dynamics_for
from .._steady.reproduction.effective import rt_outputs
from .._steady.reproduction.outputs import r0_outputs


def outputs_of_draw(
    task: Task, outputs: Sequence[Output], varied: Draw
) -> tuple[dict[str, jax.Array], jax.Array]:
    """Each output, shaped as in `Evaluator.values` without the draw axis, and a `Status`.

    Any that are trajectories are those of `task.dynamics`. What failed is NaN.
    """
    dynamics, times, fixed, tolerances, method = task
    system, inputs = dynamics.system.but(followed=(), count_from=None), Inputs(varied, fixed)
    values: dict[str, Any] = {}
    statuses, time_varying = [], system.is_time_varying

    def solved(task: Task) -> jax.Array:
        recorded, status, *_ = pure.solve(task, varied)
        recorded = jnp.where(status == 0, task.dynamics.to_periods(recorded), jnp.nan)
        undefined = jnp.where(jnp.isfinite(recorded).all(), 0, Status.UNDEFINED_OUTPUT.value)
        statuses.extend([status, undefined])
        return recorded

    if any(output.kind in OVER_TIME for output in outputs):
        values |= dynamics.recorded.unpack(solved(task))
    if peaks := [o for o in outputs if o.kind in PEAKS]:
        whole_run = task._replace(dynamics=dynamics_for(system, peaks), times=times[-1:])
        values |= layout_of(peaks).unpack(solved(whole_run)[0])
    if effective := [o for o in outputs if o.kind == "rt"]:
        states = solved(task._replace(dynamics=dynamics_for(system, state_outputs(system))))
        along = functools.partial(rt_outputs, system, effective, inputs, None)
        numbers, status = jax.vmap(along)(times, states)
        values |= layout_of(effective).unpack(numbers)
        statuses.append(jnp.max(status))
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
        require_meaning(system, group[0])
        accuracy = Accuracy(tolerances.rtol, max(method.max_steps, Settings.max_steps))
        y, status, _ = settle_one(system, inputs, origin_of(system, invader, inputs), accuracy)
        numbers, status = read_outputs(system, group, y, status, inputs)
        values |= layout_of(group).unpack(numbers)
        statuses.append(status)
    return {output.name: values[output.name] for output in outputs}, first_failure(statuses)
