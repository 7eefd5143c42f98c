"""Endemic outputs, as further columns beside those of a run."""

from typing import Any

import numpy as np

from ..._base.status import Outcome
from ..._numerics.shapes import Draw, Recorded, Statuses, Varied, WithSlopes
from ..._solvers.backend import Pull
from ..._solvers.solver import Solver


class Beside(Solver):
    """`at_rest` has one time, whose values stand in every row."""

    def __init__(self, run: Solver, at_rest: Solver) -> None:
        super().__init__(run.task, run.settings, run.retries)
        self._run, self._at_rest = run, at_rest
        self._names, self._first = run.task.dynamics.varied_count, run.width

    @property
    def width(self) -> int:
        return self._first + self._at_rest.width

    def but(self, **changes: Any) -> "Beside":
        return Beside(self._run.but(**changes), self._at_rest)

    def choice(self, request: Any = "none") -> dict[str, str]:
        return self._run.choice(request)

    def explain(self, draw: Draw) -> str:
        return self._run.explain(draw)

    def trajectories(self, varied: Varied, out: Recorded) -> tuple[Outcome, np.ndarray]:
        run, rest = (
            np.empty_like(out[..., : self._first], order="C"),
            np.empty((len(out), 1, self._at_rest.width)),
        )
        outcome, depth = self._run.trajectories(varied, run)
        codes = self._at_rest.trajectories(varied, rest)[0].status
        out[:] = _joined(run, rest)
        return outcome._replace(status=_either(outcome.status, codes)), depth

    def sensitivities(self, varied: Varied) -> tuple[WithSlopes, Statuses]:
        run, status = self._run.sensitivities(varied)
        rest, codes = self._at_rest.sensitivities(varied[: self._names])
        by_shift = np.zeros((len(rest), len(varied) - self._names, *rest.shape[2:]))
        return _joined(run, np.hstack([rest, by_shift])), _either(status, codes)

    def linearise(self, varied: Varied) -> tuple[Recorded, Statuses, Pull]:
        run, status, pull = self._run.linearise(varied)
        rest, codes, pull_rest = self._at_rest.linearise(varied[: self._names])

        def both(seeds: Recorded) -> np.ndarray:
            gradient = pull(seeds[..., : self._first])
            gradient[:, : self._names] += pull_rest(seeds[..., self._first :].sum(1, keepdims=True))
            return gradient

        return _joined(run, rest), _either(status, codes), both


def _joined(run: np.ndarray, rest: np.ndarray) -> np.ndarray:
    return np.concatenate([run, np.broadcast_to(rest, (*run.shape[:-1], rest.shape[-1]))], axis=-1)


def _either(first: Statuses, second: Statuses) -> Statuses:
    return np.where(first != 0, first, second)
