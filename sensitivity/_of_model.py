"""The response of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from syndemic import InputError, Model, Status
from syndemic._toolkit import (
    Draws,
    Evaluator,
    choice_for_derivatives,
    identity_of,
    listed,
    side_by_side,
    with_derivatives,
)

from ._cells import Block, Cells
from ._ranges import Ranges
from ._response import Differentiable, Query, Values, finite_mean, pilot_draws

_CORNERS = 64


class ModelResponse(Differentiable):
    def __init__(self, model: Model, draws: Draws, ranges: Ranges | None, query: Query) -> None:
        outputs, times, parameters, options = query
        if outputs is None and times is None and model.infected:
            outputs = [f"R0_{pathogen}" for pathogen in model.infected]
        evaluator = Evaluator.of(model, outputs, times, parameters, draws, options)
        self.draws, self.settings, self.evaluator = draws, evaluator.settings, evaluator
        if ranges is not None:
            _check_ranges(evaluator, ranges)
        evaluator.check(draws)
        self.attrs = evaluator.attrs()
        blocks = [Block(o.elements, evaluator.has_time(o.name)) for o in evaluator.outputs]
        self.cells = Cells(blocks, evaluator.time_labels)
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
        values, status = with_derivatives(self.evaluator, varied)
        self.attrs |= choice_for_derivatives(self.evaluator)
        status[(status == 0) & (Values.of(values).status != 0)] = Status.NOT_FINITE
        return Values(values, status)

    def values(self, varied: np.ndarray) -> np.ndarray:
        return side_by_side(self.evaluator.values(self.evaluator(varied)).values())

    def _solver_error(self, pilot: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Each cell's error, measured: the tolerances are in people, and only for one step.

        Draws that share their steps share their error, which may by chance be near zero. So it is
        measured at a few nearby tolerances.
        """
        evaluator = self.evaluator
        tolerances, outputs = evaluator.tolerances, [o.name for o in evaluator.outputs]
        request = (evaluator.model, outputs, evaluator.times, evaluator.parameters)
        solved = np.isfinite(values).any(axis=1)
        if not solved.any():
            return np.zeros(self.cells.size)

        def at(factor: float) -> np.ndarray:
            scaled = tolerances.times(rtol=max(factor, 1e-14 / tolerances.rtol), atol=factor)
            other = Evaluator(*request, self.draws.names, self.settings, scaled, evaluator.counting)
            return _evaluate(other, pilot.compress(solved, axis=1)).values

        errors = np.stack([values[solved], at(0.6), at(1.7)]) - at(0.01)
        return np.sqrt(finite_mean(np.vstack(errors) ** 2))


def _evaluate(evaluator: Evaluator, varied: np.ndarray) -> Values:
    evaluation = evaluator(varied)
    evaluator.take_notes(evaluation.notes)
    return Values(side_by_side(evaluator.values(evaluation).values()), evaluation.status)


def _check_ranges(evaluator: Evaluator, ranges: Ranges) -> None:
    """Refuse ranges that leave their bounds, or in whose corners the model cannot start."""
    for name, low, high in zip(ranges.names, *ranges.extremes(), strict=True):
        evaluator.binding.check_range(name, low, high)
    complaint_at = evaluator.complaint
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
