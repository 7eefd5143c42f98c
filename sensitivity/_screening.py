"""Morris's elementary effects and eFAST, through SALib."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from syndemic import InputError
from syndemic._toolkit import DrawTable, Range, RunOptions, analysis, checks, listed, machine

from ._bootstrap import interval
from ._failures import every_value
from ._ranges import TAIL, Groups, Ranges
from ._response import Query
from ._result import add_note, result
from ._subject import computed_response, independent_ranges

_HARMONICS = 4
_POINTS_PER_FREQUENCY = 4 * _HARMONICS**2


@analysis("Morris")
def morris(
    model: Any,
    ranges: Mapping[str, Range] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n: int = 64,
    seed: int = 0,
    level: float = 0.95,
    groups: Groups | None = None,
    grid_levels: int = 4,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Screen parameters by their elementary effects, in n (k + 1) draws for k parameters.

    An effect is the change in an output, in its own units, per whole range of a parameter.

    Args:
        model: A model or a batched function.
        n: Trajectories, each of which moves every parameter once.
        grid_levels: The even number of quantiles that each parameter can take.
        ranges, outputs, times, parameters, level, groups, options: As for `sobol`.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        Over (output, parameter, [time]): `mu_star`, the mean size of the effects, with `_low` and
        `_high`; their mean `mu`; and their spread `sigma`, a sign of curvature or interaction.
        A group has only `mu_star`. `undefined` marks what does not vary.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> found = sy.sensitivity.morris(sy.models.sir(), ranges, outputs="R0")
        >>> print(found["mu_star"].values.round(1))
        [[1.1 3.2]]
    """
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    checked = independent_ranges(model, ranges, options, groups)
    _check(
        checked, checks.whole_number("n", n, at_least=2) * (len(checked.groups) + 1), seed, level
    )
    if checks.whole_number("grid_levels", grid_levels, at_least=2) % 2:
        raise InputError(f"grid_levels must be even, or the sample is biased; not {grid_levels}.")
    problem = _unit_problem(checked) | {"groups": list(checked.group_of)}
    points = sample(problem, n, grid_levels, seed=seed)
    places = np.rint(points.T * (grid_levels - 1)).astype(int)
    draws = DrawTable(
        checked.names, np.take_along_axis(checked.levels(grid_levels), places, axis=1)
    )
    response = computed_response(model, draws, checked, Query(outputs, times, parameters, options))
    y = every_value(response, "Morris")
    undefined = response.is_noise(np.std(y - y[0], axis=0))
    names = ("mu_star", "mu_star_conf", "mu", "sigma")
    found = np.full((len(names), len(checked.groups), y.shape[1]), np.nan)
    for cell in np.flatnonzero(~undefined):
        effects = analyze(
            problem, points, y[:, cell], conf_level=level, num_levels=grid_levels, seed=seed
        )
        found[..., cell] = [effects[name] for name in names]
    # The members of a group move in different directions, so its effects have no sign.
    joint = [group for group in checked.groups if checked.group_of.count(group) > 1]
    found[2:, np.isin(checked.groups, joint)] = np.nan
    variables = interval("mu_star", found[0], found[1]) | {"mu": found[2], "sigma": found[3]}
    attrs: dict[str, Any] = {"n": n, "seed": seed, "level": level, "grid_levels": grid_levels}
    dataset = result("morris", response, checked.groups, variables, undefined, checked, **attrs)
    if joint:
        add_note(
            dataset,
            f"mu and sigma are undefined for the group {listed(map(repr, joint))}, and are NaN: "
            "its members move in different directions, so its effects have no sign. Rank groups by "
            "mu_star, or screen their members one by one.",
        )
    return dataset


@analysis("eFAST")
def efast(
    model: Any,
    ranges: Mapping[str, Range] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    repeats: int = 5,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """First-order and total indices by the extended Fourier amplitude sensitivity test.

    It takes `repeats` n k draws for k parameters. The indices are means over the repeats, and the
    intervals show the spread between those, but not the method's bias.

    Args:
        model: A model or a batched function.
        n: Points on each parameter's search curve, at least 65. By default 1,024, or 64 for
            each parameter if that is more, which gives each a frequency of its own.
        repeats: Sets of curves, each with new random phases.
        ranges, outputs, times, parameters, level, options: As for `sobol`.
        seed: Of the random numbers. The same seed gives the same result.

    Returns:
        `S1` and `ST`, each with `_low` and `_high`, over (output, parameter, [time]), and
        `undefined`, which marks what does not vary.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> found = sy.sensitivity.efast(sy.models.sir(), ranges, outputs="R0")
        >>> print(found["ST"].values.round(1))
        [[0.1 0.9]]
    """
    from SALib.analyze.fast import compute_orders
    from SALib.sample.fast_sampler import sample
    from scipy import stats

    checked = independent_ranges(model, ranges, options)
    count = len(checked.names)
    # Not one more than a multiple of 8, where high harmonics alias to just beside the wanted ones.
    default = _POINTS_PER_FREQUENCY * max(count, 16)
    n = checks.whole_number("n", default if n is None else n, at_least=_POINTS_PER_FREQUENCY + 1)
    _check(checked, checks.whole_number("repeats", repeats, at_least=2) * n * count, seed, level)
    seeds = np.random.SeedSequence(seed).generate_state(repeats).tolist()
    points = np.vstack([sample(_unit_problem(checked), n, _HARMONICS, seed=s) for s in seeds])
    draws = DrawTable(checked.names, checked.quantiles(np.clip(points.T, TAIL, 1 - TAIL)))
    response = computed_response(model, draws, checked, Query(outputs, times, parameters, options))
    y = every_value(response, "eFAST")
    y -= y[0].copy()
    undefined = response.is_noise(np.std(y, axis=0))
    frequency = (n - 1) // (2 * _HARMONICS)
    found = np.full((repeats * count, 2, y.shape[1]), np.nan)
    for cell in np.flatnonzero(~undefined):
        # On a curve along which nothing changes, its parameter has no effect.
        found[..., cell] = [
            compute_orders(curve, n, _HARMONICS, frequency) if np.ptp(curve) else (0, 0)
            for curve in y[:, cell].reshape(-1, n)
        ]
    t = stats.t.ppf(0.5 + level / 2, repeats - 1) / math.sqrt(repeats)
    variables: dict[str, np.ndarray] = {}
    for at, name in enumerate(("S1", "ST")):
        estimates = found[:, at].reshape(repeats, count, -1)
        variables |= interval(name, estimates.mean(axis=0), t * estimates.std(axis=0, ddof=1))
    attrs: dict[str, Any] = {"n": n, "seed": seed, "level": level, "repeats": repeats}
    dataset = result("efast", response, checked.names, variables, undefined, checked, **attrs)
    if n <= _POINTS_PER_FREQUENCY * (count - 1):
        add_note(
            dataset,
            f"With n = {n:,}, some of the {count} parameters share a frequency and move together, "
            f"which biases eFAST. Leave n out, to use {default:,}.",
        )
    return dataset


def _unit_problem(ranges: Ranges) -> dict[str, Any]:
    """SALib samples the unit cube, and the ranges' own quantiles do the rest."""
    count = len(ranges.names)
    return {"num_vars": count, "names": list(ranges.names), "bounds": [[0.0, 1.0]] * count}


def _check(ranges: Ranges, draws: int, seed: int, level: float) -> None:
    checks.whole_number("seed", seed, at_least=0)
    checks.fraction("level", level)
    machine.require_memory(
        32 * draws * len(ranges.names), f"A design of {draws:,} draws", "Lower n."
    )
