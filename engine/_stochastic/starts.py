"""The whole people that each path starts from."""

from typing import Any

import jax
import numpy as np

from .._base.errors import InputError
from .._base.status import Status, described_draw
from .._ensemble.evaluator import Evaluator
from .._model.rules import Inputs
from .._model.system import System
from .._numerics.random import salt_of, uniform
from .._numerics.shapes import Statuses, Varied
from .._solvers.algorithms import Algorithm
from .._solvers.solver import Solver
from .._steady.endemic.stage import Settling

_DRAWS_IN_XLA = 64
_IN_FRACTIONS_UP_TO = 1.5
_MOST_PEOPLE = 2.0**48
_FEW_PATHS = 0.005


class Starts:
    """At the model's start; or, given a `history`, at the time at which that gives the state."""

    def __init__(
        self,
        solver: Solver,
        settling: Settling | None,
        history: Evaluator | None,
        rounding: str | None,
    ) -> None:
        self._solver, self._settling, self._history = solver, settling, history
        self._system, self._rounding = solver.task.dynamics.system, rounding
        self.time = self._system.start
        if history and history.times is not None:
            self.time, self._rounding = float(history.times[0]), rounding or "random"

    def as_declared(self, varied: Varied) -> tuple[np.ndarray, Statuses]:
        """(draw, state). Replicates of one draw stand together, and are worked out once."""
        is_new = np.append(True, np.any(varied[:, 1:] != varied[:, :-1], axis=0))
        distinct, rows = varied[:, is_new], np.cumsum(is_new) - 1
        if self._history:
            found = self._history(distinct)
            return np.maximum(found.buffers[0][rows, 0], 0), found.status[rows]
        if self._settling:
            people, status, _ = self._settling.settled(None, distinct)
            return people.T[rows], status[rows]
        people = self._solver.run(Algorithm(_initial, (self._system,), _DRAWS_IN_XLA), distinct)
        return people[rows], np.zeros(len(rows), np.int8)

    def whole(self, varied: Varied, keys: np.ndarray) -> tuple[np.ndarray, Statuses]:
        people, status = self.as_declared(varied)
        nearest, is_whole = np.rint(people), _is_whole(people)
        if self._rounding == "random":
            salts = np.array([salt_of(f"start {name}") for name in self._system.states.elements])
            rounded = np.floor(people + uniform(keys[:, None] + salts, 0.0))
            nearest = np.where(is_whole, nearest, rounded)
        for code, is_found in (
            (Status.NOT_FINITE, ~(np.abs(people) < _MOST_PEOPLE)),
            (Status.NEGATIVE_STATE, nearest < 0),
            (Status.NOT_WHOLE, ~is_whole & (self._rounding is None)),
        ):
            status[(status == 0) & is_found.any(axis=1)] = code
        return np.where(status[:, None] == 0, nearest + 0.0, 0.0), status

    def check(self, varied: Varied) -> list[str]:
        """Refuse what is no number of people in any of these draws; give the caveats."""
        people, status = self.as_declared(varied)
        people, varied = people[status == 0], varied[:, status == 0]
        is_broken = ~_is_whole(people) & np.isfinite(people)
        for draw, state in np.argwhere(is_broken)[:1]:
            total, name = people[draw].sum(), self._system.states.elements[state]
            if total < _IN_FRACTIONS_UP_TO:
                raise InputError(
                    f"The model starts with {total:g} in all, so it seems to be in fractions. "
                    "Chance depends on the number of people: give the initial values as people, "
                    "and divide by the population in the force of infection."
                )
            if self._rounding is None:
                where = described_draw(self._system.varied, varied[:, draw])
                raise InputError(
                    f"{name!r} starts with {people[draw, state]:.10g} people"
                    f"{f' at {where}' if where else ''}, which is not a whole number. Give "
                    "rounding='nearest'; or rounding='random', which keeps the mean."
                )
        notes = []
        for name, members in self._system.structure.infected.items():
            if (share := self._share_lost(people[:, members])) > _FEW_PATHS:
                remedy = "Seed it with whole people" if not self._history else "Start earlier"
                notes.append(
                    f"Rounding leaves nobody with {name!r} at the start, in about {share:.0%} of "
                    f"the paths, which then count as having died out. {remedy} to avoid that."
                )
        return notes

    def _share_lost(self, carriers: np.ndarray) -> float:
        """Of the paths, for carriers by (draw, state)."""
        sizes = np.rint(carriers) if self._rounding == "nearest" else carriers
        chances = np.prod(1 - np.clip(sizes, 0, 1), axis=1) * carriers.any(axis=1)
        return float(chances.sum() / max(len(chances), 1))


def _is_whole(people: np.ndarray) -> np.ndarray:
    return np.abs(people - np.rint(people)) <= 1e-12 * np.abs(people).sum(axis=1, keepdims=True)


def _initial(system: System, inputs: Inputs, _: Any) -> jax.Array:
    return system.initial(inputs)
