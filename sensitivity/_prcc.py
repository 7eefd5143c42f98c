"""Partial rank correlation coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from syndemic import InputError, Model
from syndemic._toolkit import (
    Draws,
    Range,
    RunOptions,
    analysis,
    as_draws,
    checks,
    listed,
    refuse_non_finite,
)

from ._design import Sample
from ._failures import Failures
from ._of_stored import drawn_in, draws_carried_by
from ._ranges import Ranges, as_ranges, is_table
from ._rank_correlation import correlate, entangled, fewest_draws, standard_ranks
from ._response import Query, Response
from ._result import add_note, result
from ._subject import any_response, is_stored


@analysis("PRCC")
def prcc(
    model: Any,
    ranges: Mapping[str, Range] | None = None,
    *,
    draws: Any = None,
    outputs: str | Sequence[str] | None = None,
    times: Any = None,
    parameters: Mapping[str, Any] | None = None,
    n: int = 4096,
    seed: int = 0,
    level: float = 0.95,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """The rank correlation of each output with each parameter, with the others allowed for.

    Ties get their average rank. It warns if an output clearly both rises and falls with a
    parameter. Draws in which an output is NaN are left out for that output, with a warning.

    Args:
        model: A model; a batched function; a run of `simulate`, which holds its own draws; or
            a table or array of existing outputs, with one row for each of `draws`.
        ranges: As for `sobol`.
        n: The draws to take from the ranges, as a Latin hypercube.
        draws: Instead of ranges, a table of draws, a fit or a posterior. They may be correlated.
        outputs, times, parameters, options: As for `sobol`.
        seed: Of the random numbers. The same seed gives the same result.
        level: The confidence level of the intervals, which come from Fisher's transformation.

    Returns:
        `PRCC`, `PRCC_low`, `PRCC_high`, `p_value` (two-sided, not corrected for many tests) and
        `non_monotone`, over (output, parameter, [time]). Over (output, [time]), `draws_used`,
        `undefined`, and `R2`, the share of the ranks' variance that the parameters explain.

    Examples:
        >>> ranges = {"beta": (0.4, 0.6), "gamma": (0.1, 0.3)}
        >>> found = sy.sensitivity.prcc(sy.models.sir(), ranges, outputs="R0")
        >>> print(found["PRCC"].values.round(1))
        [[ 1. -1.]]
    """
    checks.fraction("level", level)
    table, checked = _draws_of(model, ranges, draws, n, seed)
    _require_usable(table)
    response = any_response(model, table, checked, Query(outputs, times, parameters, options))
    y, status = response.everything(copies=8)
    variables, undefined = _over_available_draws(response, y, level)
    attrs: dict[str, Any] = {"n": table.size, "level": level, "left_out": np.count_nonzero(status)}
    attrs |= {} if checked is None else {"seed": seed}
    dataset = result("prcc", response, table.names, variables, undefined, checked, **attrs)
    if others := _carrying_other_draws(model, table):
        add_note(
            dataset,
            f"These outputs came with other draws of {listed(map(repr, others))} than those in "
            "draws=, so the correlations are meaningless. Give the draws that made them.",
        )
    if status.any():
        affected = response.cells.outputs_with(variables["draws_used"] < table.size)
        add_note(
            dataset,
            f"{Failures.among(table, 0, status).describe(response)} The PRCC of {listed(affected)} "
            "leaves them out, and holds only for the draws that remain.",
        )
    if note := _non_monotone_note(dataset):
        add_note(dataset, note)
    return dataset


def _carrying_other_draws(stored: Any, table: Draws) -> list[str]:
    """The names whose draws came with the outputs in another order than the table has."""
    if not (carried := draws_carried_by(stored)):
        return []
    columns = zip(table.names, table.columns(0, table.size), strict=True)
    return [
        name
        for name, column in columns
        for drawn in carried[:1]
        if name in drawn
        and abs(np.mean(np.prod(standard_ranks(np.c_[column, drawn[name]]), axis=1))) < 0.99
    ]


def _non_monotone_note(dataset: xr.Dataset) -> str:
    flags = dataset["non_monotone"]
    pairs = flags.any([dim for dim in flags.dims if dim == "time"]).to_series()
    named = [f"{output} in {parameter}" for output, parameter in pairs[pairs].index]
    if not named:
        return ""
    return (
        f"The response is not monotone for {listed(named)}, so PRCC understates that influence. "
        "Use Sobol indices there."
    )


def _draws_of(
    model: Any, ranges: Any, draws: Any, n: int, seed: int
) -> tuple[Draws, Ranges | None]:
    if is_table(ranges):
        raise InputError("That is a table of draws, not ranges. Pass it as draws=.")
    if ranges is not None and (draws is not None or is_stored(model)):
        raise InputError(
            "PRCC takes ranges only to make its own draws. With draws= or existing outputs, "
            "leave the ranges out."
        )
    if ranges is not None:
        checked = as_ranges(ranges)
        return Sample(checked, n, "lhs", seed), checked
    if draws is None and isinstance(model, xr.Dataset | xr.DataArray):
        draws = drawn_in(model) or None
    if draws is None:
        raise InputError("PRCC needs ranges, draws=, or a run of simulate(..., draws=...).")
    if not isinstance(model, Model) and isinstance(draws, Mapping):
        for name in (name for name, column in draws.items() if np.ndim(column) > 1):
            raise InputError(f"The column {name!r} of draws must hold one number for each draw.")
    return as_draws(model, draws), None


def _require_usable(draws: Draws) -> None:
    names = draws.names
    if draws.size < fewest_draws(len(names)):
        raise InputError(
            f"PRCC of {len(names)} parameters needs at least {fewest_draws(len(names))} draws, "
            f"not {draws.size}; hundreds are better."
        )
    if isinstance(draws, Sample):
        return
    for name in names:
        refuse_non_finite(draws, name)
    if (tied := entangled(standard_ranks(draws.columns(0, draws.size).T))).any():
        raise InputError(
            f"The draws of {listed(repr(names[at]) for at in np.flatnonzero(tied))} are constant "
            "or have the same ranks, so PRCC cannot tell their effects apart. Drop a column."
        )


def _over_available_draws(
    response: Response, y: np.ndarray, level: float
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Analyse together the cells that have values in the same draws: usually all of them."""
    x = response.draws.columns(0, len(y)).T
    shape = (x.shape[1], y.shape[1])
    available = np.isfinite(y)
    statistics = ("PRCC", "PRCC_low", "PRCC_high", "p_value")
    variables: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in statistics}
    variables["non_monotone"] = np.zeros(shape, bool)
    variables |= {"R2": np.full(shape[1], np.nan), "draws_used": available.sum(axis=0)}
    alike: dict[bytes, list[int]] = {}
    for cell, rows in enumerate(available.T):
        alike.setdefault(rows.tobytes(), []).append(cell)
    for cells in alike.values():
        rows = available[:, cells[0]]
        if rows.sum() < fewest_draws(shape[0]) or entangled(ranks := standard_ranks(x[rows])).any():
            continue
        values = y[np.ix_(rows, cells)]
        spread = np.zeros(shape[1])
        spread[cells] = np.std(values - values[0], axis=0)
        varying = ~response.is_noise(spread)
        found = correlate(ranks, standard_ranks(values[:, varying[cells]]), level)
        for name, statistic in found.items():
            variables[name][..., varying] = statistic
    return variables, np.isnan(variables["R2"])
