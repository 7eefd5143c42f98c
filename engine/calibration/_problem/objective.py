"""What a fit minimises, at many points at once."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..._base.distributions import Distribution, Uniform
from ..._base.errors import InputError
from ..._base.settings import Settings
from ..._base.status import Status
from ..._solvers.calls import for_rows
from ..._solvers.solver import Solver
from .likelihoods import Within
from .observed import Data
from .problem import Problem
from .scores import Score, score
from .unknowns import Coordinates, log_prior

_INSIDE = 1e-5


class Points(NamedTuple):
    """The objective at each row of `z`. `curvature` is Fisher's, so it is never negative."""

    z: Float[np.ndarray, "point unknown"]
    value: Float[np.ndarray, " point"]
    gradient: Float[np.ndarray, "point unknown"]
    curvature: Float[np.ndarray, "point unknown unknown"]
    status: Int[np.ndarray, " point"]

    def take(self, rows: Any) -> "Points":
        return Points(*(field[rows] for field in self))

    def put(self, rows: Any, others: "Points") -> None:
        for field, new in zip(self, others, strict=True):
            field[rows] = new


@dataclass(frozen=True)
class Objective:
    """Minus the log-likelihood, and minus the log of any `priors`; infinite where a solve fails."""

    solver: Solver
    data: Data
    priors: tuple[Distribution, ...] | None
    coordinates: Coordinates
    inside: np.ndarray
    """A short way in from a bound, for each of the model's own values; 0 for the others."""

    @classmethod
    def of(cls, problem: Problem, settings: Settings, use_priors: bool) -> "Objective":
        priors = tuple(unknown.prior for unknown in problem._unknowns)
        informative = use_priors and not all(isinstance(prior, Uniform) for prior in priors)
        coordinates = Coordinates.of(problem._unknowns)
        spans = np.array([np.ptp(unknown.quantile([0.01, 0.99])) for unknown in problem._unknowns])
        inside = _INSIDE * spans * np.isin(problem.names, problem._varied)
        return cls(
            problem._solver(settings),
            problem._data,
            priors if informative else None,
            coordinates,
            inside,
        )

    @property
    def numbers_per_point(self) -> int:
        return (1 + len(self.inside)) * (len(self.solver.task.times) * self.solver.width)

    def requiring_slopes(self, what: str) -> "Objective":
        if any(family is Within for family, _ in self.data.families.each):
            raise InputError(
                f"{what} follows the likelihood's slope, and a Within target has none. Use "
                "calibration.sample(problem, method='smc'), which needs no fit."
            )
        return self

    def loosened(self, factor: float) -> "Objective":
        task = self.solver.task
        factor = max(1.0, min(factor, Settings.rtol / task.tolerances.rtol))
        solver = self.solver.but(tolerances=task.tolerances.times(rtol=factor, atol=factor))
        return dataclasses.replace(self, solver=solver)

    def evaluate(self, values: np.ndarray) -> Score:
        """The likelihood at each row of `values`, as NumPy arrays."""
        found = self._solved(values)
        # A value of 0, or a share of 1, can leave a compartment exactly empty. The solver's steps
        # then ignore it and its sensitivities blow up, so take those from just inside the bound.
        low, high, inside = self.coordinates.low, self.coordinates.high, self.inside
        at_zero, at_one = (values == low) & (abs(low) < inside), (values == high) & (high == 1)
        inward = inside * at_zero - inside * at_one
        if (rows := np.flatnonzero(inward.any(axis=1) & (found.status == 0))).size:
            step = inward[rows]
            near = self._solved(values[rows] + step)
            gradient = near.gradient + np.einsum("sij,sj->si", near.information, step)
            found.gradient[rows] = np.where(step != 0, gradient, found.gradient[rows])
            found.information[rows] = near.information
        return found

    def _solved(self, values: np.ndarray) -> Score:
        return score(self.data, values, *self.solver.sensitivities(values.T[self.data.solved_for]))

    def __call__(self, z: np.ndarray) -> Points:
        values = self.coordinates.to_values(z)
        found = self.evaluate(values)
        slope = self.coordinates.slope(values)
        value, gradient, status = -found.log_likelihood, -found.gradient * slope, found.status
        curvature = found.information * slope[:, :, None] * slope[:, None, :]
        if self.priors is not None:
            density, first, second = for_rows(_priors, (self.priors,), (), values)
            usable = np.isfinite(density + first + second).all(axis=1)
            status = np.where((status == 0) & ~usable, Status.OUT_OF_BOUNDS, status)
            first, second = (np.where(usable[:, None], d, 0.0) for d in (first, second))
            value = np.where(usable, value - density.sum(axis=1), np.inf)
            gradient -= first * slope
            bend = self.coordinates.logged * self.coordinates.width * first * slope
            own = np.maximum(-second * slope**2 - bend, 0)
            curvature += own[:, :, None] * np.eye(z.shape[1])
        return Points(z.copy(), value, gradient, curvature, status)


def _priors(priors: tuple[Distribution, ...], _: Any, values: jax.Array) -> tuple[Any, Any, Any]:
    """Each value's log density, with its first and second derivative."""
    ones = jnp.ones_like(values)

    def with_slope(values: jax.Array) -> Any:
        return jax.jvp(functools.partial(log_prior, priors), (values,), (ones,))

    (density, first), (_, second) = jax.jvp(with_slope, (values,), (ones,))
    return density, first, second
