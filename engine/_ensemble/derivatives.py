"""The outputs of an evaluator, with their derivatives by each varied name."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._model.outputs import OF_A_RUN, Output, layout_of
from .._model.rules import Inputs
from .._numerics.shapes import Statuses, Varied
from .._solvers.algorithms import Algorithm
from .._solvers.backend import Task
from .._solvers.dynamics import Dynamics
from .._solvers.solver import Solver
from .._solvers.tolerances import Method
from .._steady.reproduction.next_generation import way_for_r0
from .effective import Effective
from .evaluator import Evaluator
from .one_draw import outputs_of_draw
from .trajectories import Trajectories


def with_derivatives(
    evaluator: Evaluator, varied: Varied
) -> tuple[Float[np.ndarray, "draw 1+name cell"], Statuses]:
    """The values and then the derivatives, of all outputs end to end. What failed is NaN."""
    binding, times, tolerances = evaluator.binding, evaluator.times, evaluator.tolerances
    solver = Solver.of(binding, evaluator.settings, (), times, tolerances)
    found: dict[str, np.ndarray] = {}
    status = np.zeros(varied.shape[1], np.int8)
    for stage in (s for s in evaluator.stages if isinstance(s, Trajectories | Effective)):
        both, codes = stage.sensitivities(varied)
        found |= layout_of(stage.outputs).unpack(both)
        status = np.where(status == 0, codes, status)
    if steady := tuple(output for output in evaluator.outputs if output.kind not in OF_A_RUN):
        is_small = all(o.kind == "r0" for o in steady) and way_for_r0(binding.system) == "kernel"
        static = solver.task.dynamics, solver.task.method, steady
        algorithm = Algorithm(_of_steady, static, 1, "kernel" if is_small else "xla")
        *parts, codes = solver.run(algorithm, varied, shared=(times, tolerances))
        found |= dict(zip((output.name for output in steady), parts, strict=True))
        status = np.where(status == 0, codes, status)
    cells = (found[o.name].reshape(len(status), 1 + len(varied), -1) for o in evaluator.outputs)
    return np.concatenate(list(cells), axis=-1), status.astype(np.int8)


def choice_for_derivatives(evaluator: Evaluator) -> dict[str, str]:
    """The back end that gives the derivatives of trajectories, if there are any, and why."""
    return next((run.solver.choice("forward") for run in evaluator.runs), {})


def _of_steady(
    dynamics: Dynamics, method: Method, outputs: Sequence[Output], inputs: Inputs, shared: Any
) -> tuple[jax.Array, ...]:
    """These have derivatives of their own, from the implicit function theorem."""
    times, tolerances = shared
    task = Task(dynamics, times, inputs.fixed, tolerances, method)

    def flat(varied: jax.Array) -> tuple[list[jax.Array], tuple[list[jax.Array], jax.Array]]:
        found, status = outputs_of_draw(task, outputs, varied)
        values = [jnp.ravel(found[output.name]) for output in outputs]
        return values, (values, status)

    slopes, (values, status) = jax.jacfwd(flat, has_aux=True)(inputs.varied)
    return *(jnp.vstack([v, s.T]) for v, s in zip(values, slopes, strict=True)), status
