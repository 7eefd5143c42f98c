"""Distributions with named arguments: the ranges of a sweep, and the priors of a fit."""

import abc
import math
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy import stats as densities
from scipy import special

from .checks import finite_number, positive_number
from .errors import InputError


def _stats() -> Any:
    from scipy import stats  # Slow to import, and uniform ranges do without it.

    return stats


class Distribution(abc.ABC):
    """A distribution of one parameter."""

    _positive: ClassVar[tuple[str, ...]] = ()

    @abc.abstractmethod
    def to_scipy(self) -> Any:
        """The same distribution as a frozen `scipy.stats` one."""

    @abc.abstractmethod
    def log_density(self, value: Any) -> jax.Array:
        """The log of the density, differentiable; minus infinity outside the support."""

    @property
    def support(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        ends = [getattr(self, end) for end in ("low", "high") if hasattr(self, end)]
        low, high = ends or self.to_scipy().support()
        return float(low), float(high)

    @abc.abstractmethod
    def quantile(self, share: Any) -> np.ndarray:
        """The value below which `share` of the distribution lies."""

    def __post_init__(self) -> None:
        label = type(self).__name__
        for field in fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            if value is not field.default:
                check = positive_number if field.name in self._positive else finite_number
                object.__setattr__(self, field.name, check(f"{label}'s {field.name}", value))
        low, high = getattr(self, "low", -math.inf), getattr(self, "high", math.inf)
        if low >= high:
            raise InputError(
                f"The range ({low:g}, {high:g}) is reversed or empty. Put the low end first; "
                "to fix a value, give it in parameters."
            )


@dataclass(frozen=True)
class Uniform(Distribution):
    """Uniform between `low` and `high`: what a plain `(low, high)` means.

    Examples:
        >>> round(float(sy.Uniform(2, 4).quantile(0.5)), 2)
        3.0
    """

    low: float
    high: float

    def to_scipy(self) -> Any:
        return _stats().uniform(self.low, self.high - self.low)

    def log_density(self, value: Any) -> jax.Array:
        inside = (value >= self.low) & (value <= self.high)
        return jnp.where(inside, -math.log(self.high - self.low), -jnp.inf)

    def quantile(self, share: Any) -> np.ndarray:
        return np.minimum(self.low + (self.high - self.low) * np.asarray(share), self.high)


@dataclass(frozen=True)
class LogUniform(Distribution):
    """Uniform in the logarithm between `low` and `high`, for a value known to a few factors.

    Examples:
        >>> round(float(sy.LogUniform(1, 100).quantile(0.5)), 2)
        10.0
    """

    low: float
    high: float
    _positive = ("low", "high")

    def to_scipy(self) -> Any:
        return _stats().loguniform(self.low, self.high)

    def log_density(self, value: Any) -> jax.Array:
        inside = (value >= self.low) & (value <= self.high)
        density = -jnp.log(jnp.where(inside, value, self.low) * math.log(self.high / self.low))
        return jnp.where(inside, density, -jnp.inf)

    def quantile(self, share: Any) -> np.ndarray:
        return np.minimum(self.low * (self.high / self.low) ** np.asarray(share), self.high)


@dataclass(frozen=True)
class Normal(Distribution):
    """Normal with `mean` and standard deviation `sd`, then cut at `low` and `high` if given.

    Examples:
        >>> round(float(sy.Normal(2, 0.5, low=0).quantile(0.5)), 2)
        2.0
    """

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf
    _positive = ("sd",)

    def __post_init__(self) -> None:
        for end, open_end in (("low", Normal.low), ("high", Normal.high)):
            if getattr(self, end) == open_end:
                object.__setattr__(self, end, open_end)
        super().__post_init__()

    def _cuts(self) -> tuple[float, float]:
        return (self.low - self.mean) / self.sd, (self.high - self.mean) / self.sd

    def to_scipy(self) -> Any:
        return _stats().truncnorm(*self._cuts(), self.mean, self.sd)

    def log_density(self, value: Any) -> jax.Array:
        return densities.truncnorm.logpdf(value, *self._cuts(), self.mean, self.sd)

    def quantile(self, share: Any) -> np.ndarray:
        low, high = self._cuts()
        # Mirrored into the lower tail, where the normal distribution keeps its digits.
        sign = -1.0 if low > 0 else 1.0
        first, last = special.ndtr(sign * low), special.ndtr(sign * high)
        standard = sign * special.ndtri(first + (last - first) * np.asarray(share))
        return np.clip(self.mean + self.sd * standard, self.low, self.high)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """Log-normal with this `median`; `sigma` is the standard deviation of the natural log.

    Examples:
        >>> round(float(sy.LogNormal(median=0.5, sigma=0.2).quantile(0.5)), 2)
        0.5
    """

    median: float
    sigma: float
    _positive = ("median", "sigma")

    def to_scipy(self) -> Any:
        return _stats().lognorm(self.sigma, scale=self.median)

    def log_density(self, value: Any) -> jax.Array:
        log = jnp.log(jnp.where(value > 0, value, 1.0))
        density = densities.norm.logpdf(log, math.log(self.median), self.sigma) - log
        return jnp.where(value > 0, density, -jnp.inf)

    def quantile(self, share: Any) -> np.ndarray:
        return self.median * np.exp(self.sigma * special.ndtri(share))


@dataclass(frozen=True)
class Beta(Distribution):
    """Beta with shapes `a` and `b`, stretched from `low` to `high`.

    Examples:
        >>> round(float(sy.Beta(2, 2).quantile(0.5)), 2)
        0.5
    """

    a: float
    b: float
    low: float = 0.0
    high: float = 1.0
    _positive = ("a", "b")

    def to_scipy(self) -> Any:
        return _stats().beta(self.a, self.b, self.low, self.high - self.low)

    def log_density(self, value: Any) -> jax.Array:
        return densities.beta.logpdf(value, self.a, self.b, self.low, self.high - self.low)

    def quantile(self, share: Any) -> np.ndarray:
        return self.low + (self.high - self.low) * special.betaincinv(self.a, self.b, share)


@dataclass(frozen=True)
class Triangular(Distribution):
    """Triangular from `low` to `high`, most likely at `mode`.

    Examples:
        >>> round(float(sy.Triangular(1, 2, 3).quantile(0.5)), 2)
        2.0
    """

    low: float
    mode: float
    high: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.low <= self.mode <= self.high:
            raise InputError(f"{self}: the mode must lie between low and high.")

    def to_scipy(self) -> Any:
        width = self.high - self.low
        return _stats().triang((self.mode - self.low) / width, self.low, width)

    def log_density(self, value: Any) -> jax.Array:
        rising = (value - self.low) / (self.mode - self.low) if self.mode > self.low else 1.0
        falling = (self.high - value) / (self.high - self.mode) if self.mode < self.high else 1.0
        inside = (value >= self.low) & (value <= self.high)
        height = jnp.where(inside, jnp.minimum(rising, falling), 1.0)
        return jnp.where(inside, jnp.log(2 * height / (self.high - self.low)), -jnp.inf)

    def quantile(self, share: Any) -> np.ndarray:
        share, width = np.asarray(share), self.high - self.low
        rising = self.low + np.sqrt(share * width * (self.mode - self.low))
        falling = self.high - np.sqrt((1 - share) * width * (self.high - self.mode))
        return np.where(share * width < self.mode - self.low, rising, falling)


@dataclass(frozen=True)
class Gamma(Distribution):
    """Gamma with `shape` and `scale`; its mean is their product.

    Examples:
        >>> round(float(sy.Gamma(shape=4, scale=2).quantile(0.5)), 2)
        7.34
    """

    shape: float
    scale: float
    _positive = ("shape", "scale")

    def to_scipy(self) -> Any:
        return _stats().gamma(self.shape, scale=self.scale)

    def log_density(self, value: Any) -> jax.Array:
        return densities.gamma.logpdf(value, self.shape, scale=self.scale)

    def quantile(self, share: Any) -> np.ndarray:
        return self.scale * special.gammaincinv(self.shape, share)


@dataclass(frozen=True)
class Exponential(Distribution):
    """Exponential with this `rate`; its mean is 1 / rate.

    Examples:
        >>> round(float(sy.Exponential(rate=0.5).quantile(0.5)), 2)
        1.39
    """

    rate: float
    _positive = ("rate",)

    def to_scipy(self) -> Any:
        return _stats().expon(scale=1 / self.rate)

    def log_density(self, value: Any) -> jax.Array:
        return densities.expon.logpdf(value, scale=1 / self.rate)

    def quantile(self, share: Any) -> np.ndarray:
        return -np.log1p(-np.asarray(share)) / self.rate


@dataclass(frozen=True, repr=False)
class FromScipy(Distribution):
    """A frozen `scipy.stats` distribution. It can be sampled, but JAX cannot differentiate it."""

    frozen: Any

    def __post_init__(self) -> None:
        """SciPy has checked its arguments."""

    def to_scipy(self) -> Any:
        return self.frozen

    def quantile(self, share: Any) -> np.ndarray:
        return np.asarray(self.frozen.ppf(share), dtype=float)

    def log_density(self, value: Any) -> jax.Array:
        raise InputError(
            f"{self} cannot be differentiated. Use one of syndemic's own distributions, such as "
            "sy.Normal, sy.LogNormal, sy.Gamma or sy.Beta."
        )

    def __repr__(self) -> str:
        named = [f"{name}={value}" for name, value in self.frozen.kwds.items()]
        arguments = ", ".join([*map(str, self.frozen.args), *named])
        return f"scipy.stats.{self.frozen.dist.name}({arguments})"


Range = Any
"""`(low, high)`, a `Distribution`, or a frozen `scipy.stats` distribution."""


def as_distribution(name: str, given: Range) -> Distribution:
    """The distribution that a user's range for the parameter `name` stands for."""
    if isinstance(given, Distribution):
        return given
    if hasattr(given, "ppf") and hasattr(given, "dist"):
        if not np.all(np.isfinite(given.ppf(0.5))) or np.ndim(given.ppf(0.5)):
            raise InputError(f"The range of {name!r}, {FromScipy(given)}, has invalid arguments.")
        return FromScipy(given)
    if isinstance(given, tuple | list | np.ndarray) and np.shape(given) == (2,):
        try:
            return Uniform(*given)
        except InputError as error:
            raise InputError(f"Bad range for {name!r}. {error}") from None
    raise InputError(
        f"The range of {name!r} must be (low, high) or a distribution such as "
        f"sy.LogUniform(low, high), not {given!r:.60}."
    )
