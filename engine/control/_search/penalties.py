"""Budgets and limits, met by the augmented Lagrangian method."""

import math
from dataclasses import dataclass

import numpy as np

from ..._solvers.controlled import Measures
from .._problem.constraints import DEFAULT_TOLERANCE, Budget, Limit, ends
from .._problem.mesh import Mesh
from .._problem.problem import ControlProblem

_AIM = 0.4
"""The share of a tolerance that the mesh may use. The rest is for what happens between nodes."""
_HOPELESS = 1e7
"""A `rho` at which a constraint that has stopped improving is taken to be out of reach."""


@dataclass(frozen=True)
class Side:
    """One inequality: `sign * (value - bound) <= tolerance`."""

    constraint: Budget | Limit
    columns: slice
    """Its integral, or its limited elements."""
    sign: int
    bound: float
    tolerance: float

    @property
    def unit(self) -> float:
        """The size that the penalty measures its excess by."""
        return abs(self.bound) or self.tolerance / DEFAULT_TOLERANCE

    def excess(self, totals: np.ndarray, limited: np.ndarray) -> np.ndarray:
        """How far each value lies beyond the bound; negative where it has room."""
        if isinstance(self.constraint, Budget):
            return totals[self.columns].mean(axis=-1) - self.bound
        return self.sign * (limited[..., self.columns, :] - self.bound)

    def breached(self, totals: np.ndarray, limited: np.ndarray) -> np.ndarray:
        """For each draw, whether it alone is beyond the tolerance."""
        if isinstance(self.constraint, Budget):
            return totals[self.columns][0] - self.bound > self.tolerance
        return self.excess(totals, limited).max(axis=(0, 1)) > self.tolerance


def sides_of(problem: ControlProblem, totals: np.ndarray, limited: np.ndarray) -> list[Side]:
    """The inequalities. The measures of a first plan give a size to those with a bound of 0."""
    placed: list[tuple[Budget | Limit, slice, np.ndarray]] = []
    for at, budget in enumerate(problem.budgets, 1):
        placed.append((budget, slice(at, at + 1), totals[at]))
    at = 0
    for limit, formula in zip(problem.limits, problem.controlled.limits, strict=True):
        columns = slice(at, at := at + math.prod(formula.shape))
        placed.append((limit, columns, limited[..., columns, :]))
    sides = []
    for constraint, columns, values in placed:
        for sign, bound in zip((-1, 1), ends(constraint), strict=True):
            if math.isfinite(bound):
                size = abs(bound) or float(np.abs(values).max()) or 1.0
                tolerance = constraint.tolerance or DEFAULT_TOLERANCE * size
                sides.append(Side(constraint, columns, sign, bound, tolerance))
    return sides


class Penalty:
    """One side's multipliers, in units of cost, and its penalty parameter `rho`.

    A limit has a multiplier at both ends of every step in every draw, as a density over them.
    """

    def __init__(self, side: Side, mesh: Mesh, measures: Measures, scale: float) -> None:
        self.side = side
        self.multipliers = np.zeros_like(side.excess(*measures))
        self.rho = 10.0
        self.hopeless = False
        self._scale = scale
        self._mesh = mesh
        self._miss = np.inf

    def __call__(self, measures: Measures, seeds: Measures) -> float:
        """The penalty. Its derivatives are added to `seeds`."""
        side, pressure, weights = self.side, self._pressure(measures), self._weights()
        slope = weights * pressure * side.sign / side.unit
        if isinstance(side.constraint, Budget):
            seeds.totals[side.columns] += slope / seeds.totals.shape[-1]
        else:
            seeds.limited[..., side.columns, :] += slope
        return float(np.sum(weights * (pressure**2 - self.multipliers**2)) / (2 * self._scaled_rho))

    def update(self, measures: Measures, minimised: bool) -> bool:
        """Move the multipliers; say whether the side holds, and presses only where it binds."""
        side, pressure = self.side, self._pressure(measures)
        miss = np.abs(pressure - self.multipliers).max() / self._scaled_rho * side.unit
        met = miss <= _AIM * side.tolerance
        excess = side.excess(*measures).max() / side.tolerance
        stuck = miss > 0.9 * self._miss and excess > 1
        self.hopeless = stuck and self.rho >= _HOPELESS
        # Raising rho in a round that is still unfinished would only make it harder.
        if not met and miss > 0.5 * self._miss and (minimised or excess > 10):
            self.rho *= 10
        self.multipliers, self._miss = pressure, miss
        return bool(met)

    def split(self, pieces: np.ndarray, mesh: Mesh) -> None:
        if isinstance(self.side.constraint, Limit):
            old, last = self.multipliers, np.cumsum(pieces) - 1
            self.multipliers = np.zeros((mesh.count, *old.shape[1:]))
            self.multipliers[last + 1 - pieces, 0] = old[:, 0] * pieces[:, None, None]
            self.multipliers[last, 1] = old[:, 1] * pieces[:, None, None]
        self._mesh, self._miss = mesh, np.inf

    @property
    def _scaled_rho(self) -> float:
        return self.rho * self._scale

    def _pressure(self, measures: Measures) -> np.ndarray:
        excess = self.side.excess(*measures) / self.side.unit
        return np.maximum(self.multipliers + self._scaled_rho * excess, 0.0)

    def _weights(self) -> np.ndarray:
        if isinstance(self.side.constraint, Budget):
            return np.ones(1)
        lengths = np.diff(self._mesh.nodes)
        return (lengths / (2 * lengths.sum() * self.multipliers.shape[-1]))[:, None, None, None]
