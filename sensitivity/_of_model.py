"""The response of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from syndemic._base.compilation import compiled
from syndemic._base.errors import InputError, listed
from syndemic._base.settings import Settings
from syndemic._base.status import SOLVER_FAILURES, Status
from syndemic._ensemble.draws import Draws
from syndemic._ensemble.evaluator import Evaluator
from syndemic._ensemble.identity import identity_of
from syndemic._ensemble.one_draw import outputs_of_draw
from syndemic._ensemble.stage import in_blocks
from syndemic._ensemble.trajectories import IMPLICIT_STEP_FACTOR, Trajectories
from syndemic._model.model import Model
from syndemic._model.outputs import Output
from syndemic._model.rules import Inputs
from syndemic._model.system import System
from syndemic._solvers.diffrax.integrate import Method
from syndemic._solvers.tolerances import Tolerances

from ._cells import Block, Cells, side_by_side
from ._ranges import Ranges
from ._response import Differentiable, Values, finite_mean, pilot_draws

_CORNERS = 64
_DERIVATIVE_BLOCK = 8


class ModelResponse(Differentiable):
    def __init__(
        self,
        model: Model,
        draws: Draws,
        ranges: Ranges | None,
        outputs: str | Sequence[str] | None,
        times: Any,
        parameters: Mapping[str, Any] | None,
        settings: Settings,
    ) -> None:
        if outputs is None and times is None and model.infected:
            outputs = [f"R0_{pathogen}" for pathogen in model.infected]
        self.draws, self.settings = draws, settings
        self.evaluator = evaluator = Evaluator(
            model, outputs, times, parameters, draws.names, settings
        )
        if ranges is not None:
            _check_ranges(evaluator, ranges)
        evaluator.check(draws)
        self.attrs = evaluator.attrs()
        blocks = [Block(o.elements, evaluator.has_time(o.name)) for o in evaluator.outputs]
        self.cells = Cells(blocks, evaluator.times)
        pilot = pilot_draws(draws, ranges)
        values = _evaluate(evaluator, pilot).values
        self._calibrate(values, self._solver_error(pilot, values))

    def batch(self, start: int, stop: int) -> Values:
        return _evaluate(self.evaluator, self.draws.columns(start, stop))

    @property
    def notes(self) -> list[str]:
        return self.evaluator.notes

    def causes(self, varied: np.ndarray) -> Mapping[str, str]:
        return self.evaluator(varied).notes

    def identity(self, analysis: str, **others: Any) -> dict[str, Any]:
        return identity_of(self.evaluator, self.draws, analysis, **others)

    def derivatives(self, varied: np.ndarray) -> Values:
        steps = self.settings.max_steps
        values, status = self._differentiate(varied, Method(steps, derivatives="forward"))
        if (stiff := np.flatnonzero(np.isin(status, SOLVER_FAILURES))).size:
            implicit = Method(IMPLICIT_STEP_FACTOR * steps, implicit=True, derivatives="forward")
            values[stiff], status[stiff] = self._differentiate(varied[:, stiff], implicit)
        status[(status == 0) & (Values.of(values).status != 0)] = Status.NOT_FINITE
        return Values(values, status)

    def _solver_error(self, pilot: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each cell's error, measured: the tolerances are in people, and only for one step.

        Draws that share their steps share their error, which may by chance be near zero. So it is
        measured at a few nearby tolerances.
        """
        evaluator = self.evaluator
        tolerances, outputs = evaluator.tolerances, [o.name for o in evaluator.outputs]
        request = (
            evaluator.model,
            outputs,
            evaluator.times,
            evaluator.parameters,
            self.draws.names,
        )
        solved = np.isfinite(values).any(axis=1)
        if not solved.any():
            return np.zeros(self.cells.size)

        def at(factor: float) -> np.ndarray:
            scaled = tolerances.times(rtol=max(factor, 1e-14 / tolerances.rtol), atol=factor)
            return _evaluate(
                Evaluator(*request, self.settings, scaled), pilot.compress(solved, axis=1)
            ).values

        errors = np.stack([values[solved], at(0.6), at(1.7)]) - at(0.01)
        return np.sqrt(finite_mean(np.vstack(errors) ** 2))

    def _differentiate(self, varied: np.ndarray, method: Method) -> Values:
        evaluator, binding = self.evaluator, self.evaluator.binding
        static = (binding.system, evaluator.outputs, method, binding.is_time_varying)

        def program(block: np.ndarray) -> Any:
            inputs = Inputs(block, binding.fixed)
            return _with_derivatives(*static, evaluator.times, inputs, evaluator.tolerances)

        values = np.empty((varied.shape[1], 1 + len(varied), self.cells.size))
        return Values(values, in_blocks(program, _DERIVATIVE_BLOCK, varied, values))


def _evaluate(evaluator: Evaluator, varied: np.ndarray) -> Values:
    evaluation = evaluator(varied)
    evaluator.take_notes(evaluation.notes)
    return Values(side_by_side(evaluator.values(evaluation).values()), evaluation.status)


@compiled("system", "outputs", "method", "time_varying")
def _with_derivatives(
    system: System,
    outputs: Sequence[Output],
    method: Method,
    time_varying: bool,
    times: jax.Array | None,
    inputs: Inputs,
    tolerances: Tolerances,
) -> tuple[jax.Array, jax.Array]:
    def cells(varied: jax.Array) -> Any:
        draw = Inputs(varied, inputs.fixed)
        found, status = outputs_of_draw(
            system, outputs, method, time_varying, times, draw, tolerances
        )
        values = jnp.concatenate([jnp.ravel(found[output.name]) for output in outputs])
        return values, (values, status)

    def one(varied: jax.Array) -> tuple[jax.Array, jax.Array]:
        jacobian, (values, status) = jax.jacfwd(cells, has_aux=True)(varied)
        return jnp.vstack([values, jacobian.T]), status

    return jax.lax.map(one, inputs.varied.T)


def _check_ranges(evaluator: Evaluator, ranges: Ranges) -> None:
    """Refuse ranges that leave their bounds, or in whose corners the model cannot start."""
    for name, low, high in zip(ranges.names, *ranges.extremes(), strict=True):
        evaluator.binding.check_range(name, low, high)
    complaint_at = _trajectories(evaluator, ranges.names).complaint
    # Short of the very ends, where a rate may be 0/0 or a distribution has no mass.
    shares = np.random.default_rng(0).choice([0.01, 0.99], (len(ranges.names), _CORNERS))
    middle = ranges.quantiles(np.full((len(shares), 1), 0.5))[:, 0]
    if complaint := complaint_at(middle):
        raise InputError(f"{complaint} That happens in the middle of the ranges.")
    for corner in np.unique(ranges.quantiles(shares).T, axis=0):
        if not complaint_at(corner):
            continue
        for at in range(len(corner)):
            milder = np.where(np.arange(len(corner)) == at, middle, corner)
            corner = milder if complaint_at(milder) else corner
        culprits = [
            f"{ranges.names[i]} = {corner[i]:.4g}" for i in np.flatnonzero(corner != middle)
        ]
        raise InputError(
            f"The ranges allow {listed(culprits)}, with the others at their medians, where the "
            f"model is not valid. Narrow them. {complaint_at(corner)}"
        )


def _trajectories(evaluator: Evaluator, names: Sequence[str]) -> Trajectories:
    """The stage that can judge a draw's flows, which matter even if only R0 is asked for."""
    model = evaluator.model
    if not any(isinstance(stage, Trajectories) for stage in evaluator.stages):
        plain = Settings(backend="diffrax")
        first = model.compartments[0]
        evaluator = Evaluator(model, first, model.start, evaluator.parameters, names, plain)
    return next(stage for stage in evaluator.stages if isinstance(stage, Trajectories))
