"""From one starting plan to a local optimum that an independent solve confirms."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._solvers.solver import joined
from .._problem.constraints import Budget
from .._problem.controls import Basis
from .._problem.problem import ControlProblem
from .._problem.region import nearest
from .audit import Audit, audit
from .descent import Descent
from .merit import Merit, Trial
from .penalties import Side
from .risk import worst_mean

_MEMORY = 16
_LONG_MEMORY = 128
"""A limit on a state curves the merit steeply in many directions, each of which must be learnt."""
_ROUGH_GOAL = 1e-3
_ROUND = 400
"""Iterations between updates of the multipliers, at most."""
_MOST_ROUNDS = 200
_MOST_SPLITS = 5
_DRIFT = 3.0
"""How many times its tolerance a step's error may be at the optimum."""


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


def search(
    problem: ControlProblem, basis: Basis, x: np.ndarray, tick: Callable[[], None]
) -> Optimum:
    """From the positions `x`: solve, audit, and refine the mesh where the audit disagrees.

    `tick` is called at every iteration.
    """
    tolerance = problem.request.tolerance
    merit = Merit(problem, basis, nearest(problem.region, x))
    descent = Descent(merit, _LONG_MEMORY if merit.penalties else _MEMORY, tick)
    # Constraints make the last digits dear, so those wait until the mesh is final.
    goal = max(tolerance, _ROUGH_GOAL) if merit.penalties else tolerance
    splits = 0
    while True:
        failure = _solve(merit, descent, goal)
        optimum, pieces = _concluded(merit, descent, failure)
        if not failure and pieces.max() > 1 and splits < _MOST_SPLITS and merit.has_room(pieces):
            merit.split(pieces)
            splits += 1
        elif failure or goal == tolerance:
            return optimum
        else:
            goal = tolerance
        descent.resume_at(merit(descent.point.x))


def _solve(merit: Merit, descent: Descent, final_goal: float) -> str:
    """Alternate descent with updates of the multipliers. Returns why it failed, if it did."""
    request = merit.problem.request
    smooth = merit.risk.is_mean and not merit.penalties
    goal = final_goal if smooth or descent.iterations else max(final_goal, 1e-2)
    for _ in range(_MOST_ROUNDS):
        until = request.max_iterations if smooth else descent.iterations + _ROUND
        descent.run(goal, min(until, request.max_iterations))
        trial, exhausted = descent.point, descent.iterations >= request.max_iterations
        if trial.run.sweep.errors.max() > _DRIFT and not exhausted:
            descent.resume_at(merit.judge(merit.refined(trial.run)))
            continue
        before = merit.penalty_parameters
        settled = merit.update(trial, descent.residual <= goal or descent.stalled)
        if settled and descent.residual <= final_goal:
            return ""
        if merit.is_hopeless:
            return "no plan was found that meets the constraints"
        if settled and descent.stalled:
            return (
                f"no step lowers the cost, though the residual is {descent.residual:.1e}; look for "
                "a corner or a jump in the cost or the flows (abs, maximum, where), and smooth it"
            )
        if exhausted:
            break
        goal = final_goal if settled else max(goal / 3, final_goal)
        descent.resume_at(merit.judge(trial.run))
        if merit.penalty_parameters != before:
            descent.forget()
    return (
        f"it stopped after {descent.iterations:,} iterations with a residual of "
        f"{descent.residual:.1e}; raise max_iterations or tolerance, or use fewer intervals"
    )


def _disagreement(merit: Merit, trial: Trial, checked: Audit) -> tuple[str, np.ndarray]:
    """Where the audit contradicts the mesh: in words, and as the pieces to split each step into."""
    mesh, costs = merit.mesh, trial.run.sweep.measures.totals[0]
    complaint, pieces = "", np.ones(mesh.count, int)
    error = np.abs(checked.totals[0] - costs).max()
    if error > 10 * merit.problem.tolerances.rtol * max(np.abs(costs).max(), merit.scale(trial)):
        pieces[:] = 2
        complaint = (
            f"the mesh of {mesh.count:,} steps is too coarse, and misses the cost by {error:.3g}; "
            "look for a switch on the state or a very deep trough, and lower atol or raise "
            "intervals"
        )
    for side in (penalty.side for penalty in merit.penalties):
        if (violation := checked.violation(side)) <= side.tolerance:
            continue
        complaint = f"{side.constraint} is exceeded by {violation:.3g}; raise intervals"
        if isinstance(side.constraint, Budget):
            pieces[:] = 3
        else:
            near = side.excess(*checked.measures).max(axis=(1, 2)) > side.tolerance / 2
            pieces[mesh.step_of(checked.samples[near])] = 3
    return complaint, pieces


def _concluded(merit: Merit, descent: Descent, failure: str) -> tuple[Optimum, np.ndarray]:
    """The audited result, and the pieces to split each step into if it is to be improved."""
    problem, mesh, trial = merit.problem, merit.mesh, descent.point
    share, totals = problem.request.worst_share, trial.run.sweep.measures.totals
    levels = np.broadcast_to(problem.levels(trial.x), (problem.basis.size, trial.x.shape[1]))
    checked = audit(problem, levels, problem.draws, totals)
    complaint, pieces = _disagreement(merit, trial, checked)
    nodes = np.searchsorted(mesh.nodes, problem.times)
    states = problem.binding.system.states.size
    adjoints = [np.asarray(block)[nodes, :states] for block in trial.derivatives[1]]
    optimum = Optimum(
        levels=levels,
        cost=worst_mean(checked.totals[0], share),
        audit=checked,
        sides=[penalty.side for penalty in merit.penalties],
        adjoints=joined(adjoints, problem.draws.shape[1]) * problem.draws.shape[1],
        residual=descent.residual,
        iterations=descent.iterations,
        steps=mesh.count,
        mesh_cost=worst_mean(totals[0], share),
        failure=failure or complaint,
        hopeless=merit.is_hopeless,
    )
    return optimum, pieces
