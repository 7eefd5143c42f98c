"""The smooth function that one round of descent minimises, on a mesh that it keeps fine enough."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from ..._base.errors import InputError, SolveError
from ..._base.machine import require_memory
from ..._solvers.controlled import Measures
from ..._solvers.solver import Sweep
from .._problem.controls import Basis
from .._problem.mesh import Mesh, pieces_for
from .._problem.problem import ControlProblem
from .penalties import Penalty, sides_of
from .risk import Risk

_UNTRUSTED = 1e4
"""A trial whose steps err by this many times the tolerance is rejected, however low its cost."""
_ROUGH = 300.0
"""At this many, descent pauses for the mesh to be refined."""


@dataclass
class Run:
    """The positions `x`, solved on the mesh."""

    x: np.ndarray
    sweep: Sweep

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(values).all() for values in self.sweep.measures)

    @property
    def is_rough(self) -> bool:
        return bool(self.sweep.errors.max() > _ROUGH)


@dataclass
class Trial:
    """A run with its merit. Derivatives are computed when first read."""

    run: Run
    x: np.ndarray
    value: float
    differentiate: Callable[[], tuple[np.ndarray, list[jax.Array]]]

    @functools.cached_property
    def derivatives(self) -> tuple[np.ndarray, list[jax.Array]]:
        """By the positions; and by the state at each node, for each block."""
        return self.differentiate()

    @property
    def gradient(self) -> np.ndarray:
        return self.derivatives[0]


class Merit:
    """The objective and the penalties. `first` is the starting run, on a mesh refined for it."""

    def __init__(self, problem: ControlProblem, basis: Basis, x: np.ndarray) -> None:
        self.problem, self.draws = problem, problem.draws
        self.shares = basis.shares(problem.request.discount)
        self.mesh = Mesh(basis, problem.nodes)
        self.penalties: list[Penalty] = []
        self._solver = problem.solver.but(fixed=problem.controlled)
        self._check_size(self.mesh)
        run = self.refined(self.run(x))
        self._refuse_non_finite(run)
        self.risk = Risk(problem.request.worst_share, run.sweep.measures.totals[0])
        self.first = self.judge(run)
        if not np.isfinite(self.first.gradient).all():
            raise InputError(
                "The cost has no finite gradient at the first plan tried. Look for a root, a power "
                "or a log of something that can be 0, and add a small number to it."
            )
        self._steepness = float(np.abs(self.first.gradient / self.shares).max())
        if sides := sides_of(problem, *run.sweep.measures):
            size = max(self._steepness, 1e-3 * self._size(run)) or 1.0
            size = min(size, self._size(run) or size)
            self.penalties = [Penalty(side, self.mesh, run.sweep.measures, size) for side in sides]
            self.first = self.judge(run)

    def __call__(self, x: np.ndarray) -> Trial:
        return self.judge(self.run(x))

    def scale(self, trial: Trial) -> float:
        """What gradients are measured against: the cost, unless it is mostly fixed or nearly 0."""
        size = self._size(trial.run)
        return max(min(size, self._steepness), 1e-3 * size, 1e-6 * self._steepness) or 1.0

    def run(self, x: np.ndarray) -> Run:
        steps = self.mesh.steps(self.problem.levels(x))
        return Run(x, self._solver.sweep(steps, self.mesh.count, self.draws))

    def judge(self, run: Run) -> Trial:
        seeds = Measures(*map(np.zeros_like, run.sweep.measures))
        value = np.inf
        if run.is_finite and run.sweep.errors.max() < _UNTRUSTED:
            value, seeds.totals[0] = self.risk(run.sweep.measures.totals[0])
            value += sum(penalty(run.sweep.measures, seeds) for penalty in self.penalties)
        return Trial(run, run.x, value, functools.partial(self._backward, self.mesh, run, seeds))

    @property
    def penalty_parameters(self) -> list[float]:
        """All that sets the merit's curvature, besides the problem itself."""
        return [self.risk.softness, *(penalty.rho for penalty in self.penalties)]

    @property
    def is_hopeless(self) -> bool:
        return any(penalty.hopeless for penalty in self.penalties)

    def has_room(self, pieces: np.ndarray) -> bool:
        return bool(pieces.sum() <= self.problem.request.settings.max_steps)

    def update(self, trial: Trial, minimised: bool) -> bool:
        """Move all multipliers after a round; say whether they have settled."""
        measures = trial.run.sweep.measures
        allowed = 0.1 * self.problem.request.tolerance * self.scale(trial)
        settled = [penalty.update(measures, minimised) for penalty in self.penalties]
        return self.risk.update(measures.totals[0], allowed) and all(settled)

    def refined(self, run: Run) -> Run:
        """The run again, with steps split until each is within the tolerances."""
        while run.sweep.errors.max() > 1:
            self.split(pieces_for(run.sweep.errors))
            run = self.run(run.x)
        return run

    def split(self, pieces: np.ndarray) -> None:
        mesh = self.mesh.split(pieces)
        self._check_size(mesh)
        self.mesh = mesh
        for penalty in self.penalties:
            penalty.split(pieces, mesh)

    def _backward(self, mesh: Mesh, run: Run, seeds: Measures) -> tuple[np.ndarray, list[Any]]:
        by_steps, adjoints = self._solver.gradient(run.sweep, seeds)
        return mesh.to_levels(by_steps) * (self.problem.high - self.problem.low), list(adjoints)

    def _size(self, run: Run) -> float:
        return float(np.abs(run.sweep.measures.totals[0]).mean())

    def _check_size(self, mesh: Mesh) -> None:
        most = self.problem.request.settings.max_steps
        if mesh.count > most:
            raise SolveError(
                f"The dynamics need more than max_steps={most:,} steps. The model may be stiff, "
                "or blow up or turn NaN under these controls: simulate it to see, then narrow the "
                "bounds or raise max_steps."
            )
        controlled = self.problem.controlled
        width = controlled.system.states.size + 4 * controlled.limited_count
        require_memory(
            4 * 8 * mesh.room * width * self.draws.shape[1],
            f"Optimising over {self.draws.shape[1]:,} draws",
            "Use fewer draws.",
        )

    def _refuse_non_finite(self, run: Run) -> None:
        problem = self.problem
        finite = [*np.isfinite(run.sweep.measures.totals).all(axis=1), run.is_finite]
        names = ["The cost", *(f"The {budget}" for budget in problem.budgets), "A Limit's output"]
        if not all(finite):
            raise InputError(
                f"{names[finite.index(False)]} is NaN or infinite under the first plan tried, but "
                "must be a finite number. Look for 0/0, or a log or root of 0 or less."
            )
