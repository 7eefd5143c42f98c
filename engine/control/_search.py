"""From one starting plan to a local optimum that an independent solve confirms."""

from dataclasses import dataclass

import numpy as np

from .._base.errors import SolveError
from ._audit import Audit, audit, joined
from ._controls import Basis
from ._descent import Descent, descend
from ._merit import Merit, Trial
from ._penalties import Side
from ._problem import Problem
from ._region import nearest
from ._risk import worst_mean

_ROUND = 400
"""Iterations between updates of the multipliers, at most."""
_MOST_ROUNDS = 200
_MOST_AUDITS = 6
_DRIFT = 3.0
"""How far past its tolerance a step's error may be at the optimum; `_PAUSE`, on the way there."""
_PAUSE = 300.0


@dataclass(frozen=True)
class Optimum:
    levels: np.ndarray
    """(level, column), on the problem's own basis."""
    cost: float
    audit: Audit
    sides: list[Side]
    adjoints: np.ndarray
    """(time, state, draw)"""
    residual: float
    iterations: int
    steps: int
    mesh_cost: float
    failure: str
    """Why it did not converge; empty if it did."""
    hopeless: bool
    """Whether a constraint seems out of reach."""


def search(problem: Problem, basis: Basis, x: np.ndarray) -> Optimum:
    """Alternate descent with updates of the multipliers and the mesh, from the positions `x`."""
    request = problem.request
    merit = Merit(problem, basis, np.asarray(nearest(problem.region, x)))
    smooth = merit.risk.is_mean and not merit.penalties
    goal = request.tolerance if smooth else max(request.tolerance, 1e-2)
    trial, iterations, audits = merit.first, 0, 0
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        allowed = request.max_iterations - iterations
        descent = _round(merit, trial, goal, allowed if smooth else min(allowed, _ROUND))
        trial, iterations = descent.point, iterations + descent.iterations
        exhausted = iterations >= request.max_iterations or not rounds_left
        coarse = trial.run.errors.max() > _DRIFT
        if coarse and not exhausted:
            trial = merit.judge(merit.refined(trial.run))
            continue
        settled = merit.update(trial)
        hopeless = any(penalty.hopeless for penalty in merit.penalties)
        solved = settled and descent.residual <= request.tolerance
        if not (solved or exhausted or hopeless or (settled and descent.stalled)):
            goal = request.tolerance if settled else max(goal / 3, request.tolerance)
            trial = merit.judge(trial.run)
            continue
        failure = "" if solved else _failure(problem, descent, iterations, settled, hopeless)
        optimum, pieces = _concluded(merit, descent, iterations, failure, hopeless)
        audits += 1
        if not solved or pieces.max() == 1 or exhausted or audits == _MOST_AUDITS:
            break
        try:
            merit.split(pieces)
        except SolveError:
            break
        trial = merit(trial.x)
    return optimum


def _round(merit: Merit, trial: Trial, goal: float, allowed: int) -> Descent:
    def finished(trial: Trial, residual: float, iterations: int) -> bool:
        return residual <= goal or iterations >= allowed or trial.run.errors.max() > _PAUSE

    return descend(merit, trial, merit.problem.region, merit.shares, merit.scale, finished)


def _failure(
    problem: Problem, descent: Descent, iterations: int, settled: bool, hopeless: bool
) -> str:
    if hopeless:
        return "no plan was found that meets the constraints"
    if settled and descent.stalled:
        return (
            f"no step lowers the cost, though the residual is {descent.residual:.1e}; look for a "
            "corner or a jump in the cost or the flows (abs, maximum, where), and smooth it"
        )
    return (
        f"it stopped after {iterations:,} iterations with a residual of {descent.residual:.1e} "
        f"(tolerance {problem.request.tolerance:g}); raise max_iterations, or use fewer intervals"
    )


def _concluded(
    merit: Merit, descent: Descent, iterations: int, failure: str, hopeless: bool
) -> tuple[Optimum, np.ndarray]:
    """The audited result, and how to split the mesh's steps where the audit disagrees with it."""
    problem, mesh, trial = merit.problem, merit.mesh, descent.point
    share, totals = problem.request.worst_share, trial.run.measures.totals
    levels = np.broadcast_to(problem.levels(trial.x), (problem.basis.size, trial.x.shape[1]))
    sizes = np.abs(totals).max(axis=1)
    checked = audit(problem, levels, problem.draws, sizes)
    found = checked.findings
    pieces = np.ones(mesh.count, int)
    sides = [penalty.side for penalty in merit.penalties]
    for side in sides:
        excess = side.excess(*checked.measures)
        if excess.max() > side.tolerance:
            failure = failure or f"{side.constraint} is exceeded by {excess.max():.3g}"
            worst = excess.reshape(len(excess), -1).max(axis=1)
            between = (
                mesh.step_of(checked.samples[worst > side.tolerance / 2])
                if excess.ndim > 1
                else slice(None)
            )
            pieces[between] = 3
    error = np.abs(found.totals[0] - totals[0]).max()
    if error > 10 * problem.tolerances.rtol * max(sizes[0], merit.scale(trial)):
        pieces = np.maximum(pieces, 2)
        failure = failure or (
            f"the mesh of {mesh.count:,} steps is too coarse, and misses the cost by {error:.3g}; "
            "declare any jumps in time with Model(jumps=...), or raise intervals"
        )
    nodes = np.searchsorted(mesh.nodes, problem.times)
    states = problem.binding.system.states.size
    adjoints = [np.asarray(block)[nodes, :states] for block in trial.derivatives[1]]
    optimum = Optimum(
        levels=levels,
        cost=worst_mean(found.totals[0], share),
        audit=checked,
        sides=sides,
        adjoints=joined(adjoints, problem.draws) * problem.draws.shape[1],
        residual=descent.residual,
        iterations=iterations,
        steps=mesh.count,
        mesh_cost=worst_mean(totals[0], share),
        failure=failure,
        hopeless=hopeless,
    )
    return optimum, pieces
