"""What is fitted: priors, the box that they allow, and coordinates that suit a search."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.distributions import Beta, Distribution, Normal, Triangular, Uniform, as_distribution
from ..._base.errors import InputError
from .likelihoods import Likelihood


class Unknown(NamedTuple):
    """One fitted number. Its prior is cut at `low` and `high`, where its density is finite."""

    name: str
    prior: Distribution
    low: float
    high: float
    shares: tuple[float, float] = (0.0, 1.0)
    """The shares of the uncut prior that lie below the two cuts."""

    def quantile(self, share: Any) -> np.ndarray:
        below, above = self.shares
        values = self.prior.quantile(below + (above - below) * np.asarray(share))
        return np.clip(values, self.low, self.high)


def as_prior(name: str, given: Any) -> Distribution:
    if isinstance(given, Likelihood):
        raise InputError(
            f"The prior of {name!r} is calibration.{type(given).__name__}, a likelihood. Priors "
            "are (low, high), or sy.Normal(mean, sd), sy.LogNormal(median, sigma) and the like."
        )
    prior = as_distribution(name, given)
    if not isinstance(prior, Uniform):
        jax.eval_shape(prior.log_density, 1.0)  # Refuses a prior that has no derivative.
    return prior


def unknown(
    name: str, prior: Distribution, limits: tuple[float, float], never_zero: bool = False
) -> Unknown:
    """Cut the endless tails of `prior` at the hard `limits`; a finite end must respect them."""
    ends = np.array(prior.support)
    low, high = np.clip(ends, *limits)
    if np.any(np.isfinite(ends) & (ends != (low, high))):
        raise InputError(
            f"The prior of {name!r} runs from {ends[0]:g} to {ends[1]:g}, outside its bounds "
            f"[{limits[0]:g}, {limits[1]:g}]. Keep it within them."
        )
    shares, excluded = (0.0, 1.0), np.zeros(2, bool)
    if not isinstance(prior, Uniform):
        frozen = prior.to_scipy()
        shares = (float(frozen.cdf(low)), float(frozen.cdf(high)))
        if shares[1] - shares[0] < 1e-9:
            raise InputError(f"The prior of {name!r} lies outside its bounds [{low:g}, {high:g}].")
        with np.errstate(all="ignore"):
            excluded = np.isfinite([low, high]) & ~np.isfinite(frozen.logpdf([low, high]))
    lower, upper = Unknown(name, prior, low, high, shares).quantile([0.01, 0.99])
    if excluded[0] or (never_zero and low == 0):
        low = max(low + 1e-6 * (lower - low), np.nextafter(low, np.inf))
    if excluded[1]:
        high = min(high - 1e-6 * (high - upper), np.nextafter(high, -np.inf))
    return Unknown(name, prior, float(low), float(high), shares)


def suits_logs(unknowns: Sequence[Unknown]) -> np.ndarray:
    """False for the priors that are about normal as they stand, and would be lopsided in logs."""
    return np.array([not isinstance(u.prior, Normal | Beta | Triangular) for u in unknowns])


def log_prior(priors: Sequence[Distribution], values: jax.Array) -> jax.Array:
    """The log density of each value. A range adds only a constant, and counts as 0."""
    return jnp.stack(
        [
            jnp.zeros_like(value) if isinstance(prior, Uniform) else prior.log_density(value)
            for prior, value in zip(priors, values, strict=True)
        ]
    )


@dataclass(frozen=True)
class Coordinates:
    """`z` is each value, or its log, over a `width`: the prior spans about 1 in every direction."""

    logged: np.ndarray
    width: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, unknowns: Sequence[Unknown], logged: np.ndarray | None = None) -> "Coordinates":
        """By default, whatever must be above 0 is logged, unless its prior suits a plain scale."""
        low, high = np.array([(u.low, u.high) for u in unknowns]).T
        logged = (low > 0) & suits_logs(unknowns) if logged is None else logged
        unscaled = cls(logged, np.ones(len(unknowns)), low, high)
        lower, upper = unscaled.to_z(np.array([u.quantile([0.01, 0.99]) for u in unknowns]).T)
        return cls(logged, upper - lower, low, high)

    @property
    def box(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds of `z`."""
        return self.to_z(self.low), self.to_z(self.high)

    def to_z(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            logs = np.log(np.where(self.logged, values, 1.0))
        return np.where(self.logged, logs, values) / self.width

    def to_values(self, z: np.ndarray) -> np.ndarray:
        """Inside the bounds, and exactly on one that `z` has reached."""
        scaled = z * self.width
        values = np.where(self.logged, np.exp(np.clip(scaled, -700, 700)), scaled)
        least, most = self.box
        inside = np.clip(values, self.low, self.high)
        return np.where(z <= least, self.low, np.where(z >= most, self.high, inside))

    def slope(self, values: np.ndarray) -> np.ndarray:
        """The derivative of each value with respect to its `z`."""
        return self.width * np.where(self.logged, values, 1.0)
