"""Where searches begin, and which of their ends is kept."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.checks import one_of
from ..._base.errors import InputError, SolveError
from ..._base.parallel import map_tasks, stop_if_abandoned
from ..._base.progress import count_iteration, progress_bar
from .._problem.controls import Basis
from .._problem.problem import ControlProblem
from .._results.plan import Plan
from .search import Optimum, search

_RANDOM_PIECES = 4


def starting_positions(problem: ControlProblem, basis: Basis | None = None) -> list[np.ndarray]:
    """The guess or mid-range; the lower bounds; the upper; then random lines between them."""
    basis = basis or problem.basis
    request, shape = problem.request, (basis.size, len(problem.low))
    # Just off centre, where a symmetric cost would be flat at its worst.
    first = np.full(shape, 0.51) if request.guess is None else _guessed(problem, basis)
    # A little inside, since a cost may have no finite slope at a bound.
    positions = [first, np.full(shape, 0.02), np.full(shape, 0.98)][: request.starts]
    random = np.random.default_rng(request.seed)
    along = np.linspace(0, _RANDOM_PIECES, basis.size)
    while len(positions) < request.starts:
        corners = random.uniform(size=(shape[1], _RANDOM_PIECES + 1))
        positions.append(np.stack([np.interp(along, range(len(c)), c) for c in corners], axis=1))
    return positions


def search_from(
    problem: ControlProblem, positions: list[np.ndarray], basis: Basis | None = None
) -> list[Optimum]:
    """A local optimum for each starting position that can be solved. At least one must be."""

    def tick() -> None:
        stop_if_abandoned()
        count_iteration()

    def attempt(x: np.ndarray) -> Optimum | Exception:
        try:
            return search(problem, basis or problem.basis, x, tick)
        except (InputError, SolveError) as error:
            return error

    # Many draws fill the cores by themselves.
    spread = len(positions) > 1 and len(problem.solver.blocks(problem.draws)) == 1
    settings = problem.settings if spread else dataclasses.replace(problem.settings, threads=1)
    ends: list[Any] = []
    with progress_bar("Optimising", len(positions), settings.progress) as advance:
        for end in map_tasks(attempt, positions, settings):
            ends.append(end)
            advance(1)
    if optima := [end for end in ends if isinstance(end, Optimum)]:
        return optima
    raise ends[0]


def optimum_of(problem: ControlProblem, basis: Basis | None = None) -> Optimum:
    return best(search_from(problem, starting_positions(problem, basis), basis))


def best(optima: list[Optimum]) -> Optimum:
    """The cheapest that meets the constraints; of those that tie, one that converged."""
    least = min(map(_excess, optima))
    feasible = [optimum for optimum in optima if _excess(optimum) == least]
    cost = min(optimum.cost for optimum in feasible)
    tied = [optimum for optimum in feasible if optimum.cost <= cost + 1e-6 * abs(cost)]
    return min(tied, key=lambda optimum: (bool(optimum.failure), optimum.cost))


def _excess(optimum: Optimum) -> float:
    """The worst violation in tolerances, or 1 if all are met."""
    return max([1.0, *(optimum.audit.violation(s) / s.tolerance for s in optimum.sides)])


def _guessed(problem: ControlProblem, basis: Basis) -> np.ndarray:
    guess, controls = problem.request.guess, problem.controls
    if not isinstance(guess, Plan | Mapping):
        raise InputError("guess must be an earlier plan, or {control: level}.")
    names = [str(name) for name in (guess.controls if isinstance(guess, Plan) else guess)]
    for name in names:
        one_of("control in guess", name, controls.parts)
    middle = controls.layout.unpack((problem.low + problem.high) / 2)
    if isinstance(guess, Plan):
        given = guess.controls
        rows = np.searchsorted(given["time"].values, basis.knots[: basis.size], "right") - 1
        guesses = [{n: given[n].values[row] for n in names} for row in np.maximum(rows, 0)]
    else:
        guesses = [dict(guess)] * basis.size
    return problem.positions(np.stack([controls.flat("The guess", middle | g) for g in guesses]))
