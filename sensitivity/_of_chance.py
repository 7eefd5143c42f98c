"""The response of a model's jump process: each output's mean over some paths.

Chance is one more input, which picks their random numbers. So it gets indices of its own, and does
not blur those of the parameters.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from syndemic import InputError, Model, Uniform
from syndemic._toolkit import Draws, identity_of, side_by_side
from syndemic._toolkit.chance import ChanceEvaluator, Unkeyed, keys_of

from ._cells import Block, Cells
from ._ranges import Ranges
from ._response import Query, Response, Values, pilot_draws

CHANCE = "chance"


def with_chance(ranges: Ranges) -> Ranges:
    if CHANCE in (*ranges.names, *ranges.groups):
        raise InputError(f"With replicates, {CHANCE!r} names the index of chance. Rename yours.")
    distributions = ranges.distributions | {CHANCE: Uniform(0, 1)}
    return dataclasses.replace(
        ranges, distributions=distributions, group_of=(*ranges.group_of, CHANCE)
    )


class ChanceResponse(Response):
    """The last of the `ranges`, and of the names of the `draws`, is chance."""

    def __init__(self, model: Any, draws: Draws, ranges: Ranges, query: Query) -> None:
        if not isinstance(model, Model):
            raise InputError("replicates= needs a model, whose paths are then simulated.")
        outputs, times, parameters, options = query
        if outputs is None and model.infected:
            outputs = [f"{kind}_{p}" for p in model.infected for kind in ("extinct", "final_size")]
        evaluator = ChanceEvaluator(model, outputs, times, parameters, Unkeyed(draws), options)
        for output in (output for output in evaluator.outputs if output.kind == "extinction_time"):
            raise InputError(
                f"{output.name!r} has no value where the pathogen lives on, and so no mean. Ask "
                f"for extinct_{output.subject} at several times."
            )
        evaluator.check(draws)
        self.draws, self.settings, self.evaluator = draws, evaluator.settings, evaluator
        self.attrs = evaluator.attrs()
        blocks = [Block(o.elements, evaluator.has_time(o.name)) for o in evaluator.outputs]
        self.cells = Cells(blocks, evaluator.time_labels)
        self._calibrate(self._means(pilot_draws(draws, ranges)).values)

    def batch(self, start: int, stop: int) -> Values:
        return self._means(self.draws.columns(start, stop))

    @property
    def notes(self) -> list[str]:
        return self.evaluator.notes

    def causes(self, varied: np.ndarray) -> Mapping[str, str]:
        return self.evaluator(self._keyed(varied, 0)).notes

    def identity(self, analysis: str, **others: Any) -> dict[str, Any]:
        return identity_of(self.evaluator, self.draws, analysis, **others)

    def _means(self, varied: np.ndarray) -> Values:
        evaluator, count = self.evaluator, self.evaluator.chance.replicates
        total = np.zeros((varied.shape[1], self.cells.size))
        status = np.zeros(varied.shape[1], np.int8)
        for replicate in range(count):
            found = evaluator(self._keyed(varied, replicate))
            total += side_by_side(evaluator.values(found).values())
            status = np.where(status == 0, found.status, status)
        return Values(total / count, status)

    def _keyed(self, varied: np.ndarray, replicate: int) -> np.ndarray:
        keys = keys_of(self.evaluator.chance.seed, varied[-1].copy().view(np.uint64), replicate)
        return np.vstack([varied[:-1], keys])
