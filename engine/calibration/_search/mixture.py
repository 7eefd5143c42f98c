"""A mixture of Student's t distributions, fitted to particles to propose their moves."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "point unknown"]

_ITERATIONS = 4
_POINTS_FOR_A_DIMENSION = 6
"""What a component needs for its covariance to be worth having."""
_MOST_COMPONENTS = 16


class Mixture(NamedTuple):
    shares: Float[np.ndarray, " component"]
    centres: Float[np.ndarray, "component unknown"]
    roots: Float[np.ndarray, "component unknown unknown"]
    """Of the covariances."""
    whiteners: Float[np.ndarray, "component unknown unknown"]
    """The inverses of the roots, transposed."""

    @classmethod
    def of(cls, shares: np.ndarray, centres: np.ndarray, covariances: np.ndarray) -> "Mixture":
        # A population that has collapsed in some direction must still be able to leave it.
        floor = 1e-10 * np.einsum("kii->ki", covariances) + (1e-13 * (1 + np.abs(centres))) ** 2
        roots = np.linalg.cholesky(covariances + floor[:, None] * np.eye(centres.shape[1]))
        return cls(shares / shares.sum(), centres, roots, np.linalg.inv(roots).swapaxes(1, 2))

    @property
    def freedom(self) -> float:
        """The tails are heavier than the posterior's, though not so heavy as to waste proposals."""
        return 4 + self.centres.shape[1] / 2

    def log_density(self, points: Points) -> np.ndarray:
        half, size = self.freedom / 2, points.shape[1]
        scale = math.lgamma(half + size / 2) - math.lgamma(half)
        scale -= size / 2 * math.log(math.pi * self.freedom)
        return scale + _normalised(self._terms(self._squares(points)))[1]

    def proposed(self, points: Points, steps: np.ndarray, random: np.random.Generator) -> Points:
        """A move from each point that would be in detailed balance with this mixture.

        It is the preconditioned Crank-Nicolson step within one of the point's own components. At a
        step of 1 it is a fresh draw from any, which is how particles cross between modes.
        """
        (count, size), squares = points.shape, self._squares(points)
        is_fresh = steps >= 1
        chances = np.where(is_fresh, self.shares[:, None], _normalised(self._terms(squares))[0])
        chosen = np.sum(np.cumsum(chances[:-1], axis=0) < random.random(count), axis=0)
        # Student's t is a normal of random width, which is drawn given the point.
        seen = np.where(is_fresh, 0.0, squares[chosen, np.arange(count)])
        widths = np.sqrt((self.freedom + seen) / random.chisquare(self.freedom + size * ~is_fresh))
        noise = np.einsum("pij,pj->pi", self.roots[chosen], random.standard_normal(points.shape))
        centres, kept = self.centres[chosen], np.sqrt(1 - steps**2)
        return centres + kept[:, None] * (points - centres) + (steps * widths)[:, None] * noise

    def _squares(self, points: Points) -> Float[np.ndarray, "component point"]:
        white = (points - self.centres[:, None]) @ self.whiteners
        return np.einsum("kpi,kpi->kp", white, white)

    def _terms(self, squares: np.ndarray) -> np.ndarray:
        heights = np.log(self.shares) - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)
        power = (self.freedom + self.centres.shape[1]) / 2
        return heights[:, None] - power * np.log1p(squares / self.freedom)


def fitted(points: Points, weights: np.ndarray, earlier: Mixture | None, grows: bool) -> Mixture:
    """By a few rounds of expectation-maximisation from the `earlier` one."""
    weights = weights / weights.sum()
    least = _POINTS_FOR_A_DIMENSION * (points.shape[1] + 1) * np.sum(weights**2)
    mixture = earlier or _moments(points, weights[None])
    for turn in range(_ITERATIONS if earlier else 0):
        memberships = _normalised(mixture._terms(mixture._squares(points)))[0] * weights
        shares = memberships.sum(axis=1)
        # A small mode keeps its component for as long as that can be estimated at all.
        mixture = _moments(points, memberships[(shares >= least / 3) | (shares == shares.max())])
        if grows and not turn:
            mixture = _split(mixture, least)
    return mixture


def _moments(points: Points, memberships: np.ndarray) -> Mixture:
    shares = memberships.sum(axis=1)
    weights = memberships / shares[:, None]
    centres = np.einsum("kp,pi->ki", weights, points)
    offsets = points - centres[:, None]
    return Mixture.of(shares, centres, (offsets * weights[..., None]).swapaxes(1, 2) @ offsets)


def _split(mixture: Mixture, least: float) -> Mixture:
    """The largest components, each in two along its longest axis."""
    shares, centres, roots, _ = mixture
    count = min(1 + len(shares) // 2, _MOST_COMPONENTS - len(shares), np.sum(shares >= 2 * least))
    chosen, covariances = np.argsort(-shares)[:count], roots @ roots.swapaxes(1, 2)
    variances, axes = np.linalg.eigh(covariances[chosen])
    apart = 0.8 * np.sqrt(variances[:, -1:]) * axes[..., -1]
    shares, centres = shares.copy(), centres.copy()
    shares[chosen] /= 2
    centres[chosen] -= apart
    covariances[chosen] -= apart[:, :, None] * apart[:, None]
    return Mixture.of(
        np.append(shares, shares[chosen]),
        np.vstack([centres, centres[chosen] + 2 * apart]),
        np.vstack([covariances, covariances[chosen]]),
    )


def _normalised(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column as shares, and the log of its sum."""
    top = logs.max(axis=0)
    terms = np.exp(logs - top)
    total = terms.sum(axis=0)
    return terms / total, top + np.log(total)
