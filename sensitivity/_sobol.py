"""Sobol indices: Saltelli's (2010) first order, Jansen's total order, Saltelli's (2002) second."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from syndemic import InputError
from syndemic._toolkit import PathLike, Range, analysis, checks
from syndemic._toolkit.chance import ChanceOptions, has_replicates

from ._bootstrap import replicated_means, with_intervals
from ._design import Saltelli
from ._of_chance import ChanceResponse, with_chance
from ._of_stored import draws_carried_by
from ._ranges import Groups, correlated_draws
from ._response import Query, Response
from ._result import add_note, at_time, result
from ._subject import any_response, independent_ranges, is_stored

_WANTED_MARGIN = 0.05
_TRUSTED_ROWS = 64


@analysis("Sobol")
def sobol(
    model: Any,
    ranges: Mapping[str, Range] | None = None,
    *,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n: int = 4096,
    seed: int = 0,
    level: float = 0.95,
    groups: Groups | None = None,
    second_order: bool = False,
    resamples: int = 100,
    replicates: int | None = None,
    store: PathLike | None = None,
    **options: Unpack[ChanceOptions],
) -> xr.Dataset:
    """The share of each output's variance that is due to each parameter.

    It takes n (k + 2) draws for k parameters or groups, and n (2k + 2) with second order. They
    are not kept, so memory does not grow with n. If any fails, it raises `SolveError`.

    Args:
        model: A model; a batched function `f(p)`, which returns an array or a mapping of arrays
            of shape (draw, [time]); or existing outputs for `design(..., method="saltelli")`.
        ranges: `(low, high)` or a distribution for each parameter, or a SALib problem.
        outputs, times, parameters, options: As for `simulate`. With neither outputs nor times,
            each pathogen's R0.
        n: Base rows, best a power of 2.
        seed: Of the random numbers. The same seed gives the same result.
        level: The confidence level of the bootstrap intervals.
        groups: Named lists of parameters that get one index together.
        second_order: Also give `S2`, the share due to the interaction of each pair.
        resamples: Bootstrap replicates.
        replicates: Study instead each output's mean over so many paths of `sy.stochastic`, whose
            `method`, `start`, `accuracy`, `step`, `rounding` and `max_hours` are then options too.
            The mean of `extinct_<pathogen>` is a probability. The result has the indices of
            `chance` beside those of the parameters; with 1, that is its share in a single path.
        store: A folder for the running sums, from which an interrupted call resumes.

    Returns:
        `S1` (a parameter alone) and `ST` (with its interactions), each with `_low` and `_high`,
        over (output, parameter, [time]); `S2` adds `parameter_2`. Over (output, [time]), `mean`,
        `variance` and `undefined`, which marks what does not vary. `attrs["verdict"]` says
        whether n was enough, and `attrs["enough"]` is 1 if so.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> found = sy.sensitivity.sobol(sy.models.sir(), ranges, outputs="R0")
        >>> print(found["ST"].values.round(1))
        [[0.1 0.9]]
    """
    checked = independent_ranges(model, ranges, options, groups)
    checks.fraction("level", level)
    checks.whole_number("resamples", resamples, at_least=2)
    checked = checked if replicates is None else with_chance(checked)
    design = Saltelli(checked, checks.whole_number("n", n, at_least=2), seed, second_order)
    query = Query(outputs, times, parameters, options)
    if replicates is None:
        if is_stored(model):
            _require_outputs_of(design, model)
        response = any_response(model, design, checked, query)
    else:
        given: Any = {**options, "replicates": replicates, "seed": seed}
        response = ChanceResponse(model, design, checked, query._replace(options=given))
    terms = _Terms(response, design.step, len(checked.groups), second_order)
    means = replicated_means(terms, resamples, seed, "Sobol", store)
    variables, undefined = terms.indices(means, level)
    attrs: dict[str, Any] = {"n": n, "seed": seed, "level": level, "resamples": resamples}
    dataset = result("sobol", response, checked.groups, variables, undefined, checked, **attrs)
    if is_stored(model) and not draws_carried_by(model) and _seem_unrelated(dataset):
        add_note(
            dataset,
            "No parameter explains anything alone, yet each has a total index of about 1. That is "
            "how the outputs of other draws look: check that these are the outputs of "
            "design(ranges, n, method='saltelli'), in its order.",
        )
    return dataset.assign_attrs(_verdict(dataset, n, level))


class _Terms:
    """Sums of products lose digits when the mean is large, so a pilot mean is taken off first."""

    def __init__(self, response: Response, step: int, groups: int, second_order: bool) -> None:
        self.response, self.step, self.groups = response, step, groups
        self.second_order = second_order
        self.pairs = np.triu_indices(groups, 1)
        sizes = [1, 1, 1, groups, groups, groups, *([groups, len(self.pairs[0])] * second_order)]
        self.count, self._ends = sum(sizes), np.cumsum(sizes)[:-1]

    def __call__(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        values, status = self.response.batch(start, stop)
        y = (values - self.response.centre).reshape(-1, self.step, values.shape[1])
        a, ab, ba, b = np.split(y, [1, 1 + self.groups, self.step - 1], axis=1)
        terms = np.empty((len(y), self.count, y.shape[2]))
        everyone, mean, square, change, first, total, *second = np.split(terms, self._ends, axis=1)
        np.mean(y, axis=1, keepdims=True, out=everyone)
        mean[:], square[:] = (a + b) / 2, (a**2 + b**2) / 2
        np.subtract(ab, a, out=change)
        np.multiply(b, change, out=first)
        np.square(change, out=total)
        if self.second_order:
            j, k = self.pairs
            second[0][:], second[1][:] = ba - b, ba[:, j] * ab[:, k] - a * b
        return terms, status

    def indices(self, means: np.ndarray, level: float) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The result's variables, and the cells that do not vary."""
        everyone, mean, square, change, first, total, *second = np.split(means, self._ends)
        variance = np.maximum(square - mean**2, 0)[0]
        undefined = self.response.is_noise(np.sqrt(variance[0]))
        divisor = np.where(undefined | (variance == 0), np.nan, variance)
        # Move the centre from the pilot's mean to that of all the draws, as in SALib.
        shift = everyone[0, 0]
        s1 = (first - shift * change) / divisor
        variables = with_intervals({"S1": s1, "ST": total / 2 / divisor}, level)
        if self.second_order:
            (j, k), (change_of_b, joint) = self.pairs, second
            s2 = (joint - shift * (change_of_b[j] + change[k])) / divisor - s1[j] - s1[k]
            for name, values in with_intervals({"S2": s2}, level).items():
                variables[name] = np.full((self.groups, self.groups, len(shift)), np.nan)
                variables[name][j, k] = variables[name][k, j] = values
        moments = {"mean": self.response.centre + mean[0, 0], "variance": variance[0]}
        return variables | moments, undefined


def _require_outputs_of(design: Saltelli, stored: Any) -> None:
    """Refuse a table that holds draws, or the outputs of some other draws."""
    if has_replicates(stored):
        raise InputError(
            "In a stochastic run, chance would count towards every parameter's total index. Give "
            "sobol the model and replicates= instead."
        )
    carried = draws_carried_by(stored)
    # By their values, since the ranges may give the parameters other names.
    is_other = any(
        not any(np.array_equal(column, own) for own in drawn.values())
        or (name in drawn and not np.array_equal(column, drawn[name]))
        for drawn in carried
        for name, column in design.items()
    )
    is_run = isinstance(stored, xr.Dataset)
    if (
        is_other
        or any(len(drawn) != len(design.names) for drawn in carried)
        or (is_run and not carried)
    ):
        raise InputError(
            "This run's draws are not design(ranges, n, method='saltelli') with the same n, seed, "
            f"groups and second_order. {correlated_draws()}"
        )
    if is_run:
        return
    if isinstance(stored, Mapping | pd.DataFrame) and set(stored) & set(design.names):
        raise correlated_draws()


def _seem_unrelated(indices: xr.Dataset) -> bool:
    """Whether the rows of each base row seem to have nothing to do with each other."""
    defined = indices.where(~indices["undefined"])
    margins = {name: 2 * (defined[f"{name}_high"] - defined[name]) for name in ("S1", "ST")}
    tells = (abs(defined["S1"]) > margins["S1"]) | (abs(defined["ST"] - 1) > margins["ST"])
    return bool(margins["ST"].max() < 0.75 and not tells.any())


def _verdict(indices: xr.Dataset, n: int, level: float) -> dict[str, Any]:
    """Whether every first-order and total index is known to within the wanted margin."""
    margins = xr.concat([indices[f"{name}_high"] - indices[name] for name in ("S1", "ST")], "order")
    if margins.isnull().all():
        return {"enough": 0, "verdict": f"No output varies, so n = {n:,} cannot be judged."}
    place: Any = margins.argmax(...)
    widest = margins.isel(place)
    margin = float(widest)
    needed = max(n * (margin / _WANTED_MARGIN) ** 2, _TRUSTED_ROWS)
    if needed <= n:
        verdict = (
            f"n = {n:,} was enough: every first-order and total index is known to within "
            f"±{margin:.2g} ({level * 100:g}% intervals)."
        )
    else:
        output = at_time(indices.isel(place, missing_dims="ignore"), widest["output"].item())
        verdict = (
            f"n = {n:,} was not enough: the widest {level * 100:g}% interval is ±{margin:.2g}, for "
            f"{widest['parameter'].item()} on {output}. For a dependable ±{_WANTED_MARGIN}, "
            f"use about n = {2 ** math.ceil(math.log2(needed)):,}."
        )
    return {"enough": int(needed <= n), "verdict": verdict}
