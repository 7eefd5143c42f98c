"""How observations scatter round what the model expects.

Every family is written in terms of `mean`, the model's value, and `noise`, one more number.
"""

import abc
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, xlog1py, xlogy

from ..._base.checks import finite_array
from ..._base.distributions import Distribution
from ..._base.errors import InputError
from .tables import is_table

# A solver may undershoot zero, where a log is undefined.
_LEAST = 1e-30
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
_WIDTH_OF_95_PERCENT = 2 * 1.959963984540054


class Likelihood(abc.ABC):
    """The methods are static, so that the class alone is all that a compiled program depends on."""

    counts: ClassVar[bool] = False
    """Whether the observations are whole numbers of people."""

    @abc.abstractmethod
    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        """The name of a fitted noise, or its value: one, or one for each observation."""

    @staticmethod
    @abc.abstractmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any: ...

    @staticmethod
    @abc.abstractmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        """The Fisher information of an observation about `mean`, and about `noise`."""

    @staticmethod
    @abc.abstractmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray: ...

    @classmethod
    def _residual(cls, y: Any, mean: Any, noise: Any) -> Any:
        """The misfit in standard deviations."""
        return (y - mean) * jnp.sqrt(cls._information(mean, noise)[0])

    @classmethod
    def _with_excess(cls, y: Any, mean: Any, noise: Any) -> tuple[Any, Any]:
        """The log density apart from any hard limit, and the square by which that is exceeded."""
        return cls._log_density(y, mean, noise), jnp.zeros_like(mean)

    def _check(self, field: str) -> None:
        given = getattr(self, field)
        if given is None or isinstance(given, str):
            return
        what = f"calibration.{type(self).__name__}'s {field}"
        if isinstance(given, Distribution | tuple):
            raise InputError(f"To fit {what}, give it a name here, and a range in priors.")
        if is_table(given):
            # Its columns are checked once they are matched to those of the series.
            return
        array = finite_array(what, given)
        if array.ndim > 1 or not np.all(array > 0):
            raise InputError(f"{what} must be above 0: one number, or one for each observation.")
        object.__setattr__(self, field, array if array.ndim else float(array))


@dataclass(frozen=True, eq=False)
class Poisson(Likelihood):
    """Counts whose variance equals their mean. Real case counts usually scatter more.

    Examples:
        >>> noise = sy.calibration.Poisson()
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], noise)
    """

    counts = True

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        return 0.0

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        return y * jnp.log(jnp.maximum(mean, _LEAST)) - jnp.maximum(mean, 0) - gammaln(y + 1)

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        return _inverse_variance(mean, 0.0), jnp.zeros_like(mean)

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return random.poisson(np.clip(mean, 0, 1e18))


@dataclass(frozen=True, eq=False)
class NegativeBinomial(Likelihood):
    """Counts with variance `mean + overdispersion * mean**2`.

    `overdispersion` is a number, or a name to fit. It is 1 / size (R's `size`, Stan's `phi`), so
    that 0 is Poisson; it must be given by keyword, as the two are easily confused.

    Examples:
        >>> noise = sy.calibration.NegativeBinomial(overdispersion=0.1)
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], noise)
    """

    counts = True
    _positional: Any = None
    _: KW_ONLY
    overdispersion: Any = None

    def __post_init__(self) -> None:
        if self._positional is not None or self.overdispersion is None:
            raise InputError(
                "Write NegativeBinomial(overdispersion=a), for a variance of mean + a * mean**2. "
                "It is 1 / size, and may be a name to fit."
            )
        self._check("overdispersion")

    def __repr__(self) -> str:
        return f"NegativeBinomial(overdispersion={self.overdispersion!r})"

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        return self.overdispersion

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        size, mean = 1 / (noise + 1e-10), jnp.maximum(mean, _LEAST)
        # Near the Poisson limit the two log-gammas cancel, and Stirling's series takes over.
        stirling = (y + size - 0.5) * jnp.log1p(y / size) - y - y / (12 * size * (y + size))
        exact = gammaln(y + size) - gammaln(size) - y * jnp.log(size)
        rising = jnp.where(size > 1e3, stirling, exact)
        return rising - gammaln(y + 1) + y * jnp.log(mean) - (y + size) * jnp.log1p(mean / size)

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        # The second has no closed form; this is that of a normal with the same variance.
        return _inverse_variance(mean, noise), 0.5 * (mean / (1 + noise * jnp.abs(mean))) ** 2

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        spread = noise + 1e-10
        return Poisson._sample(random, mean * random.gamma(1 / spread, spread), noise)


@dataclass(frozen=True, eq=False)
class Binomial(Likelihood):
    """The number positive among `trials` people tested. The output is the share positive.

    Examples:
        >>> noise = sy.calibration.Binomial(trials=[200, 250])
        >>> series = sy.calibration.Series("prevalence", [10, 20], [4, 45], noise)
    """

    counts = True
    trials: Any

    def __post_init__(self) -> None:
        self._check("trials")

    def _check(self, field: str) -> None:
        super()._check(field)
        is_given = self.trials is not None and not isinstance(self.trials, str)
        if not is_given or (not is_table(self.trials) and np.any(self.trials % 1)):
            raise InputError("Binomial's trials must be whole numbers: the people tested.")

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        return self.trials

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        ways = gammaln(noise + 1) - gammaln(y + 1) - gammaln(noise - y + 1)
        share = _share(mean, noise)
        density = ways + xlogy(y, share) + xlog1py(noise - y, -share)
        return jnp.where(mean > noise * (1 + 1e-6), -jnp.inf, density)

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        return _inverse_variance(mean, 0.0) / (1 - _share(mean, noise)), jnp.zeros_like(mean)

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return random.binomial(noise.astype(int), np.clip(mean / noise, 0, 1))


@dataclass(frozen=True, eq=False, init=False)
class Normal(Likelihood):
    """Errors of standard deviation `sd`: least squares. (`sy.Normal` is the prior.)

    `sd` is a number, one for each observation, or a name to fit. Left out, it comes from the
    series' published 95% intervals.

    Examples:
        >>> noise = sy.calibration.Normal(sd=10)
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], noise)
    """

    sd: Any

    def __init__(self, sd: Any = None, *as_prior: Any, **named_as_prior: Any) -> None:
        _refuse_prior("Normal", "sd", as_prior or named_as_prior)
        object.__setattr__(self, "sd", sd)
        self._check("sd")

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        if self.sd is not None or low is None or high is None:
            return self.sd
        return (high - low) / _WIDTH_OF_95_PERCENT

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        return -0.5 * ((y - mean) / noise) ** 2 - jnp.log(noise) - _HALF_LOG_TWO_PI

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        return noise**-2, 2 * noise**-2

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return random.normal(mean, noise)


@dataclass(frozen=True, eq=False, init=False)
class LogNormal(Likelihood):
    """Relative errors: the model is the median, and `sigma` the standard deviation of the log.

    `sigma` is a number, one for each observation, or a name to fit. Left out, it comes from the
    series' published 95% intervals. (`sy.LogNormal` is the prior.)

    Examples:
        >>> noise = sy.calibration.LogNormal(sigma=0.1)
        >>> series = sy.calibration.Series("I", [10, 20], [20, 180], noise)
    """

    sigma: Any

    def __init__(self, sigma: Any = None, *as_prior: Any, **named_as_prior: Any) -> None:
        _refuse_prior("LogNormal", "sigma", as_prior or named_as_prior)
        object.__setattr__(self, "sigma", sigma)
        self._check("sigma")

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        if self.sigma is not None or low is None or high is None:
            return self.sigma
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(high / low) / _WIDTH_OF_95_PERCENT

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        log_mean = jnp.log(jnp.maximum(mean, _LEAST))
        return Normal._log_density(jnp.log(y), log_mean, noise) - jnp.log(y)

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        return jnp.where(mean > _LEAST, (mean * noise) ** -2, 0.0), 2 * noise**-2

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return np.maximum(mean, 0) * random.lognormal(0, noise)

    @classmethod
    def _residual(cls, y: Any, mean: Any, noise: Any) -> Any:
        return jnp.log(y / jnp.maximum(mean, _LEAST)) / noise


@dataclass(frozen=True, eq=False)
class Within(Likelihood):
    """A target range: the output must lie between the series' `low` and `high`.

    Every value inside is as good as any other, and none outside is possible. That has no slope to
    follow, so it needs `sample(method="smc")`. The series' values may be None.

    Examples:
        >>> target = sy.calibration.Within()
        >>> series = sy.calibration.Series("I", [20], None, target, low=[150], high=[200])
    """

    def _noise(self, low: np.ndarray | None, high: np.ndarray | None) -> Any:
        """Half of the range's width. Its middle stands for the observation."""
        return None if low is None or high is None else (high - low) / 2

    @staticmethod
    def _log_density(y: Any, mean: Any, noise: Any) -> Any:
        return jnp.where(jnp.abs(y - mean) <= noise, 0.0, -jnp.inf)

    @classmethod
    def _with_excess(cls, y: Any, mean: Any, noise: Any) -> tuple[Any, Any]:
        return jnp.zeros_like(mean), jnp.maximum(jnp.abs(y - mean) / noise - 1, 0.0) ** 2

    @staticmethod
    def _information(mean: Any, noise: Any) -> tuple[Any, Any]:
        # The range then spans 1.96 either way in a residual, as a 95% interval does.
        return (_WIDTH_OF_95_PERCENT / 2 / noise) ** 2, jnp.zeros_like(mean)

    @staticmethod
    def _sample(random: np.random.Generator, mean: np.ndarray, noise: np.ndarray) -> np.ndarray:
        return mean


def _inverse_variance(mean: Any, overdispersion: Any) -> Any:
    """Of a count. The floor keeps rounding errors in a mean of about 0 from looking informative."""
    mean = jnp.maximum(mean, 1e-6)
    return 1 / (mean + overdispersion * mean**2)


def _share(mean: Any, trials: Any) -> Any:
    return jnp.clip(mean / trials, _LEAST, 1 - jnp.finfo(mean.dtype).eps)


def _refuse_prior(family: str, argument: str, others: Any) -> None:
    if others:
        raise InputError(
            f"calibration.{family} is a likelihood, and takes only {argument}. "
            f"For a prior, use sy.{family}."
        )
