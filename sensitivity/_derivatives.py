"""Sensitivity by automatic differentiation: local elasticities, and DGSM."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from syndemic import InputError, LogUniform, Model, SolveError, Status, Uniform
from syndemic._toolkit import (
    Distribution,
    DrawTable,
    Range,
    RunOptions,
    Schedule,
    analysis,
    checks,
    current_values,
    describe_parameters,
    listed,
)

from ._bootstrap import replicated_means, with_intervals
from ._design import Sample
from ._ranges import Ranges
from ._response import Differentiable, Query
from ._result import add_note, result
from ._subject import computed_response, independent_ranges

_STEP = 1e-3
_AGREEMENT = 0.02


@analysis("Elasticities")
def elasticities(
    model: Model,
    names: str | Sequence[str] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The percentage change in each output for a 1% rise in each parameter, (p / y) dy/dp.

    For R0 this is the "normalised forward sensitivity index" of the literature. Tied parameters
    follow those that they are tied to, unless they are among `names` themselves.

    Args:
        model: From `sy.Model`, or a built-in one.
        names: Parameters, elements or initial values; an array stands for each of its elements.
            By default, every parameter that is not tied.
        outputs, times, parameters, options: As for `sobol`, but `rtol` defaults to 1e-8.

    Returns:
        `elasticity` and `derivative` over (output, parameter, [time]). Over (output, [time]),
        `value`, and `undefined`, which marks where it is zero and has no elasticity.

    Examples:
        >>> found = sy.sensitivity.elasticities(sy.models.sir(), ["beta", "gamma"], outputs="R0")
        >>> print(found["elasticity"].values.round(3))
        [[ 1. -1.]]
    """
    point = current_values(model, names, parameters)
    x = np.array(list(point.values()))
    options = {"rtol": 1e-8, **options}
    draws = DrawTable(point, x[:, None])
    given = {} if parameters is None else dict(parameters.items())
    # The point holds the values of these names already.
    others = {n: v for n, v in given.items() if n not in point or isinstance(v, Schedule)}
    response = computed_response(model, draws, None, Query(outputs, times, others, options))
    response.attrs["parameters"] = describe_parameters(given)
    (found,), (status,) = response.derivatives(x[:, None])
    if status:
        cause = response.causes(x[:, None]).get(Status(status).name, Status(status).advice)
        raise SolveError(f"The outputs or their derivatives have no value here: {cause}.")
    value, derivative = found[0], found[1:]
    undefined = response.is_noise(np.abs(value))
    # Adding zero turns -0 into 0.
    elasticity = derivative * x[:, None] / np.where(undefined, np.nan, value) + 0.0
    variables = {"elasticity": elasticity, "value": value}
    dataset = result("elasticities", response, list(point), variables, undefined)
    dataset["derivative"] = response.cells.labelled(derivative, "parameter")
    _compare_with_differences(dataset, response, x, derivative, np.abs(x))
    return dataset


@analysis("DGSM")
def dgsm(
    model: Any,
    ranges: Mapping[str, Range] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n: int = 1024,
    seed: int = 0,
    level: float = 0.95,
    resamples: int = 100,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Derivative-based global sensitivity measures, from exact derivatives at n draws.

    For an output that is continuous in the parameters, each measure is an upper bound on the
    total Sobol index, so a small one shows that a parameter can be fixed.

    Args:
        model: A model, or a batched function written with `jax.numpy`.
        ranges, outputs, times, parameters, level, resamples, options: As for `sobol`.
        n: The number of draws.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        Over (output, parameter, [time]): `DGSM`, the bound, with `_low` and `_high`, and `nu`,
        the mean squared derivative. Over (output, [time]), `variance` and `undefined`.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> found = sy.sensitivity.dgsm(sy.models.sir(), ranges, outputs="R0")
        >>> print(found["DGSM"].values.round(1))
        [[0.1 1.8]]
    """
    checked = independent_ranges(model, ranges, options)
    checks.fraction("level", level)
    checks.whole_number("resamples", resamples, at_least=2)
    for name, distribution in checked.distributions.items():
        if not hasattr(distribution.to_scipy().dist, "pdf"):
            raise InputError(f"DGSM needs a continuous range for {name!r}. Use sobol instead.")
    design = Sample(checked, checks.whole_number("n", n, at_least=2), "sobol", seed)
    response = computed_response(model, design, checked, Query(outputs, times, parameters, options))
    means = replicated_means(_Terms(response, checked), resamples, seed, "DGSM")
    (mean, square), (nu, bound) = means[:2], np.split(means[2:], 2)
    variance = np.maximum(square - mean**2, 0)
    undefined = response.is_noise(np.sqrt(variance[0]))
    variables = with_intervals({"DGSM": bound / np.where(undefined, np.nan, variance)}, level)
    variables |= {"nu": nu[:, 0], "variance": variance[0]}
    attrs: dict[str, Any] = {"n": n, "seed": seed, "level": level, "resamples": resamples}
    dataset = result("dgsm", response, checked.names, variables, undefined, checked, **attrs)
    first = design.columns(0, 64)
    slopes = response.derivatives(first[:, :1]).values[0, 1:]
    _compare_with_differences(dataset, response, first[:, 0], slopes, first.std(axis=1))
    # The total indices add up to at least 1, so their upper bounds must too.
    short = np.sum(variables["DGSM_high"], axis=0) < 0.9
    if short.any():
        add_note(
            dataset,
            f"The bounds for {listed(response.cells.outputs_with(short))} add up to less than 1, "
            "so they do not hold: the output jumps, or n is too small. Use sobol.",
        )
    return dataset


class _Terms:
    step = 1

    def __init__(self, response: Differentiable, ranges: Ranges) -> None:
        self.response = response
        self._distributions = list(ranges.distributions.values())
        self.count = 2 + 2 * len(ranges.names)

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        varied = self.response.draws.columns(start, stop)
        found, status = self.response.derivatives(varied)
        y, slopes = found[:, :1] - self.response.centre, found[:, 1:]
        scales = np.array(list(map(_poincare_scale, self._distributions, varied))).T
        return np.hstack([y, y**2, slopes**2, (slopes * scales[..., None]) ** 2]), status


def _poincare_scale(distribution: Distribution, x: np.ndarray) -> np.ndarray:
    """s(x) such that the variance of any f(x) is at most the mean of (s f')^2.

    It is 1 / pi for a uniform variable on (0, 1) and 1 for a standard normal one. Any other is a
    function of one of those, and the chain rule does the rest.
    """
    from scipy import stats

    frozen = distribution.to_scipy()
    if isinstance(distribution, Uniform | LogUniform):
        return 1 / (math.pi * frozen.pdf(x))
    return stats.norm.pdf(stats.norm.ppf(frozen.cdf(x))) / frozen.pdf(x)


def _compare_with_differences(
    dataset: xr.Dataset,
    response: Differentiable,
    x: np.ndarray,
    slopes: np.ndarray,
    scale: np.ndarray,
) -> None:
    """Warn where the `slopes` at `x` do not predict the effect of a small step.

    No solver can see a jump, and diffrax controls the error of the values alone.
    """
    steps = np.diag(_STEP * scale)
    above, below = np.split(response.values(np.vstack([x + steps, x - steps]).T), 2)
    measured, predicted = (above - below) / 2, steps @ slopes
    allowed = _AGREEMENT * np.fmax.reduce(np.abs(measured), axis=0)
    excess = np.abs(measured - predicted) - allowed
    wrong = ~response.is_noise(excess)
    if wrong.any():
        names = [response.draws.names[at] for at in np.flatnonzero(wrong.any(axis=1))]
        add_note(
            dataset,
            f"The derivatives of {listed(response.cells.outputs_with(wrong.max(axis=0)))} with "
            f"respect to {listed(names)} disagree with finite differences, so do not rely on them. "
            "The output may have a kink or a jump, or the model may start at an equilibrium.",
        )
