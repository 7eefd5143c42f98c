"""The normal approximation round an optimum, and the directions that the data leave open."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import linalg, special

from ..._base.distributions import Uniform
from .._problem.objective import Objective, Points
from .._problem.problem import Problem
from .._problem.unknowns import Coordinates, suits_logs

_SWEEPS = 40
_PROBE = 0.02
"""The step, in standard deviations, over which the gradient is differenced."""


@dataclass(frozen=True)
class Laplace:
    """A normal distribution of `z`, cut at the bounds.

    Its `centre` is the optimum, `mode`, unless that sits at a bound: then it lies beyond.
    """

    coordinates: Coordinates
    mode: np.ndarray
    centre: np.ndarray
    covariance: np.ndarray

    @classmethod
    def around(cls, objective: Objective, problem: Problem, values: np.ndarray) -> "Laplace":
        search = objective.coordinates
        at_bound = (values <= search.low) | (values >= search.high)
        information = np.diag(objective.evaluate(values[None]).information[0])
        # In logs, a product that the data fix is a straight ridge, which a normal can follow. The
        # likelihood of a noise is lopsided, and is nearer a normal in logs even when it is wide.
        needed = np.where(np.isin(problem.names, problem._noises), 1, 10)
        clear_of_zero = (search.low >= 0) & (information * values**2 > needed)
        shaped = np.array([not isinstance(u.prior, Uniform) for u in problem._unknowns])
        logged = (search.logged & shaped) | (clear_of_zero & suits_logs(problem._unknowns))
        coordinates = Coordinates.of(problem._unknowns, logged)
        objective = dataclasses.replace(objective, coordinates=coordinates)
        optimum = objective(coordinates.to_z(values[None])).take(0)
        precisions, axes = np.linalg.eigh(_curvature(objective, optimum, ~at_bound))
        # No direction is left wider than the prior, and none so narrow that rounding drowns it.
        covariance = axes / np.maximum(precisions, max(1.0, 1e-14 * precisions[-1])) @ axes.T
        # At a bound the slope is not 0, so the quadratic peaks one Newton step beyond it.
        centre = optimum.z - covariance @ np.where(at_bound, optimum.gradient, 0.0)
        return cls(coordinates, optimum.z, centre, covariance)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Laplace":
        logged, width, low, high, *others = (dataset[name].to_numpy() for name in _STORED)
        return cls(Coordinates(logged.astype(bool), width, low, high), *others)

    def variables(self) -> dict[str, tuple[tuple[str, ...], np.ndarray]]:
        arrays = (*dataclasses.astuple(self.coordinates), self.mode, self.centre, self.covariance)
        dims = ("parameter", "parameter_2")
        return {name: (dims[: a.ndim], a) for name, a in zip(_STORED, arrays, strict=True)}

    @property
    def at_bound(self) -> np.ndarray:
        low, high = self.coordinates.box
        return (self.mode <= low) | (self.mode >= high)

    def summary(self, level: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each value's standard deviation, and the ends of its interval."""
        to_values, tail = self.coordinates.to_values, (1 - level) / 2
        values, spread = to_values(self.mode), np.sqrt(np.diag(self.covariance))
        if self.at_bound.any():
            draws = self.sample(4000, np.random.default_rng(0))
            low, high = np.quantile(draws, [tail, 1 - tail], axis=0)
            return draws.std(axis=0), np.minimum(low, values), np.maximum(high, values)
        reach = -special.ndtri(tail) * spread
        sd = spread * self.coordinates.slope(values)
        return sd, to_values(self.mode - reach), to_values(self.mode + reach)

    def sample(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Values inside their bounds, of shape (n, unknown)."""
        order = np.argsort(~self.at_bound, kind="stable")
        root = np.linalg.cholesky(self.covariance[np.ix_(order, order)])
        low, high, mode = ((z - self.centre)[order] for z in (*self.coordinates.box, self.mode))
        white = random.standard_normal((n, len(order)))
        outside = np.any((white @ root.T < low) | (white @ root.T > high), axis=1)
        # Rejection would starve in a corner, so draws that fall outside are made again by Gibbs.
        if outside.any():
            white[outside] = linalg.solve_triangular(root, mode, lower=True)
            white[outside] = _gibbs(white[outside], root, low, high, random)
        return self.coordinates.to_values(self.centre + (white @ root.T)[:, np.argsort(order)])


_STORED = (
    *("laplace_logged", "laplace_width", "bound_low", "bound_high"),
    *("laplace_mode", "laplace_centre", "laplace_covariance"),
)


def undetermined_groups(information: np.ndarray) -> np.ndarray:
    """For each unknown, 0, or the number of a group that can cross its range at almost no cost.

    `information` is the data's alone, in coordinates where a range is 1 wide.
    """
    from scipy.sparse.csgraph import connected_components

    own = np.diag(information)
    # Beside a range's own width, allow for what rounding leaves in an exactly flat direction.
    scale = np.sqrt(1 + 1e-10 * own)
    precisions, axes = np.linalg.eigh(information / np.outer(scale, scale))
    flat = axes[:, precisions < 1]
    overlap = flat @ flat.T
    share = np.sqrt(np.diag(overlap))
    # Either it moves across much of its range, or it would be noticed if it moved alone.
    involved = (share > 0.5) | (share / scale * np.sqrt(own) > 10)
    linked = np.outer(involved, involved) & (np.abs(overlap) > 0.3 * np.outer(share, share))
    return np.where(involved, 1 + connected_components(linked)[1], 0)


def _curvature(objective: Objective, optimum: Points, free: np.ndarray) -> np.ndarray:
    """The observed Hessian, by differences of the exact gradient; else Fisher's expectation of it.

    Along a flat ridge or next to a bound, differences would measure only noise or the bound.
    """
    fisher, block = optimum.curvature, np.ix_(free, free)
    precisions, axes = np.linalg.eigh(fisher[block])
    if not free.any() or precisions[0] < 1:
        return fisher
    # One standard deviation along each of Fisher's axes: the Hessian is near the identity there,
    # so every direction is differenced equally well, and asymmetry measures the error.
    steps = np.zeros((len(precisions), len(free)))
    steps[:, free] = (axes / np.sqrt(precisions)).T
    probes = optimum.z + _PROBE * np.concatenate([steps, -steps])
    if not np.array_equal(probes, np.clip(probes, *objective.coordinates.box)):
        return fisher
    found = objective(probes)
    ahead, behind = np.split(found.gradient, 2)
    whitened = (ahead - behind) @ steps.T / (2 * _PROBE)
    back = axes * np.sqrt(precisions)
    observed = fisher.copy()
    observed[block] = back @ (whitened + whitened.T) @ back.T / 2
    is_sound = not found.status.any() and np.abs(whitened - whitened.T).max() < 0.1
    return observed if is_sound and np.linalg.eigvalsh(observed)[0] > 0 else fisher


def _gibbs(
    white: np.ndarray,
    root: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    random: np.random.Generator,
) -> np.ndarray:
    """Move each row to a draw of the standard normal, given that `root @ row` stays in the box."""
    for axis in np.tile(np.arange(len(root)), _SWEEPS):
        moved = root[:, axis] != 0
        z = white @ root[moved].T
        ends = np.stack([low[moved] - z, high[moved] - z]) / root[moved, axis]
        least = white[:, axis] + np.minimum(ends.min(axis=0).max(axis=1), 0)
        most = white[:, axis] + np.maximum(ends.max(axis=0).min(axis=1), 0)
        white[:, axis] = _cut_normal(least, most, random)
    return white


def _cut_normal(low: np.ndarray, high: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Standard normal draws between the limits, worked in logs to stay exact far out in a tail."""
    sign = np.where(low > 0, -1.0, 1.0)
    below, above = special.log_ndtr(np.sort([sign * low, sign * high], axis=0))
    share = random.uniform(size=len(low))
    log_share = np.logaddexp(below + np.log1p(-share), above + np.log(share))
    return np.clip(sign * special.ndtri_exp(log_share), low, high)
