"""What alternatives cost for each case, death or DALY that they avert."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from .._base.checks import finite_array, fraction
from .._base.errors import InputError, listed, unknown_name, warn
from .._results.replicates import pooled
from .summaries import paired

BASELINE = "baseline"

_THRESHOLDS = 201


def cost_effectiveness(
    baseline: xr.Dataset,
    alternatives: xr.Dataset | Mapping[str, xr.Dataset],
    *,
    cost: str,
    effect: str,
    willingness: Any = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Set each alternative's extra cost against what it averts, draw by draw.

    Args:
        baseline, alternatives: Runs with the same draws and times; several by name.
        cost, effect: Outputs of those runs, such as `cumulative_cost` and `cumulative_dalys`. The
            effect is a harm, of which less is better. Each is summed over its own axes, and taken
            at the last time; `incidence_` is summed over the times.
        willingness: What a payer might give for each one averted. By default, from 0 to beyond
            where the choice still changes.
        level: The share of draws inside the intervals.

    Returns:
        `cost_per_averted` over (alternative, statistic). Its `estimate` is the mean extra cost over
        the mean averted, which is negative for a saving and NaN if nothing is averted. `low` and
        `high` are quantiles of the draws' own ratios, in which a draw that averts nothing counts as
        infinite. `icer` is the same estimate against the next cheaper option on the efficient
        frontier, and NaN off it. `extra_cost` and `averted` are over (alternative, draw).
        `acceptability`, over (option, willingness), is the share of draws in which each option, the
        baseline included, has the greatest net benefit.

    Examples:
        >>> model = sy.models.sir().replace(outputs={"cost": lambda t, x, p: 100 * p.gamma})
        >>> ask = {"outputs": ["cumulative_cost", "cumulative_flu"], "draws": {"beta": [0.4, 0.6]}}
        >>> usual = sy.simulate(model, [100], **ask)
        >>> options = {"isolation": sy.simulate(model, [100], parameters={"gamma": 0.3}, **ask)}
        >>> names = {"cost": "cumulative_cost", "effect": "cumulative_flu"}
        >>> priced = sy.cost_effectiveness(usual, options, **names)
        >>> round(priced["cost_per_averted"].sel(statistic="estimate").item(), 1)
        4.1
    """
    tail = (1 - fraction("level", level)) / 2
    runs = {"alternative": alternatives} if isinstance(alternatives, xr.Dataset) else alternatives
    if not isinstance(runs, Mapping) or not runs or BASELINE in runs:
        raise InputError(f"alternatives must be runs by name, none of them called {BASELINE!r}.")
    differences, notes = [], []
    for run in runs.values():
        before, after, said = paired(*(_only(each, cost, effect) for each in (baseline, run)))
        differences.append([_total(before[name] - after[name]) for name in (cost, effect)])
        notes += said
    saved, averted = np.swapaxes(differences, 0, 1)
    solved = np.isfinite(saved + averted).all(axis=0)
    if not solved.any():
        raise InputError("No draw was solved in every run. See their 'status' for the causes.")
    if left_out := int(np.sum(~solved)):
        notes.append(
            f"The comparison leaves out {left_out:,} of {len(solved):,} draws that failed in some "
            "run, and may be biased. See the runs' 'status' for the causes."
        )
    extra, gains = -saved[:, solved], averted[:, solved]
    noise = _noise(baseline, effect)
    notes += _notes(baseline, cost, effect, list(runs), gains > noise, extra < 0)
    warn(*dict.fromkeys(notes))

    ratios = np.where(gains > noise, extra / np.where(gains > noise, gains, 1), np.inf)
    # Any other way to take a quantile would subtract infinities.
    ends = [
        np.quantile(ratios, tail, axis=1, method="lower"),
        np.quantile(ratios, 1 - tail, axis=1, method="higher"),
    ]
    mean_extra, mean_gain = extra.mean(axis=1), gains.mean(axis=1)
    estimate = mean_extra / np.where(mean_gain > noise, mean_gain, np.nan)
    on_frontier = icers(np.append(0, mean_extra), np.append(0, mean_gain), noise)[1:]
    thresholds = _thresholds(willingness, np.concatenate([estimate, on_frontier, *ends]))
    options = [np.vstack([np.zeros(solved.sum()), each]) for each in (extra, gains)]
    best = [np.argmax(each * options[1] - options[0], axis=0) for each in thresholds]
    shares = np.array([np.bincount(each, minlength=len(runs) + 1) for each in best]) / solved.sum()
    return xr.Dataset(
        {
            "cost_per_averted": (("alternative", "statistic"), np.column_stack([estimate, *ends])),
            "icer": ("alternative", on_frontier),
            "extra_cost": (("alternative", "draw"), np.where(solved, -saved, np.nan)),
            "averted": (("alternative", "draw"), np.where(solved, averted, np.nan)),
            "acceptability": (("option", "willingness"), shares.T),
        },
        {
            "alternative": list(runs),
            "option": [BASELINE, *runs],
            "statistic": ["estimate", "low", "high"],
            "willingness": thresholds,
        },
        {
            key: baseline.attrs[key]
            for key in ("model", "count_from", "discount")
            if key in baseline.attrs
        }
        | {"kind": "cost_effectiveness", "cost": cost, "effect": effect, "level": level}
        | {"draws": len(solved), "left_out": left_out, "notes": "\n".join(dict.fromkeys(notes))},
    )


def icers(prices: np.ndarray, effects: np.ndarray, noise: float) -> np.ndarray:
    """Along the efficient frontier, each option's extra price per extra effect; NaN elsewhere.

    From the cheapest, the frontier goes on to whichever adds effect at the least price, which
    passes over both dominated and extendedly dominated options.
    """
    ratios = np.full(len(prices), np.nan)
    current = np.lexsort([-effects, prices])[0]
    while (better := (effects > effects[current] + noise) & np.isfinite(prices)).any():
        gains = np.where(better, effects - effects[current], np.nan)
        slopes = (prices - prices[current]) / gains
        current = np.nanargmin(slopes)
        ratios[current] = slopes[current]
    return ratios


def is_counted(name: str) -> bool:
    """Whether an output adds up over a run, as a cost or an effect must."""
    return name.removeprefix("total_").startswith(("cumulative_", "incidence_"))


def _only(run: Any, *names: str) -> xr.Dataset:
    if not isinstance(run := pooled(run), xr.Dataset) or "status" not in run:
        raise InputError("cost_effectiveness needs results of simulate, which keep every draw.")
    for name in names:
        if name not in run.data_vars:
            raise unknown_name("output", name, map(str, run.data_vars), "Ask every run for it.")
    return run[list(dict.fromkeys(names))]


def _total(values: xr.DataArray) -> np.ndarray:
    if "time" in values.dims and not str(values.name).removeprefix("total_").startswith(
        "incidence_"
    ):
        values = values.isel(time=-1)
    return values.sum([dim for dim in values.dims if dim != "draw"], skipna=False).to_numpy()


def _noise(baseline: xr.Dataset, effect: str) -> float:
    """What two solves of the same scenario may differ by."""
    baseline = pooled(baseline)
    values = baseline[effect] if "draw" in baseline.dims else baseline[effect].expand_dims("draw")
    return float(baseline.attrs.get("rtol", 1e-6) * np.nanmedian(np.abs(_total(values))))


def _notes(
    baseline: xr.Dataset, cost: str, effect: str, names: list[str], averts: Any, saves: Any
) -> list[str]:
    notes = [
        f"{name!r} is compared at the last time alone. For its sum over the run, ask for "
        f"cumulative_{name}."
        for name in (cost, effect)
        if name not in baseline.coords and "time" in baseline[name].dims and not is_counted(name)
    ]
    rates = json.loads(baseline.attrs.get("discount", "{}"))
    if rates.get(cost) and "incidence_" in effect:
        notes.append(f"{cost!r} is discounted, and {effect!r} cannot be. Ask for its cumulative_.")
    if trading := [repr(n) for n, a, s in zip(names, averts, saves, strict=True) if (s & ~a).any()]:
        notes.append(
            f"In some draws {listed(trading)} saves money but averts nothing, or does harm. A "
            "ratio cannot rank those, and its interval counts them as infinite. Read the "
            "acceptability curves."
        )
    return notes


def _thresholds(given: Any, ratios: np.ndarray) -> np.ndarray:
    if given is None:
        largest = np.max(ratios[np.isfinite(ratios)], initial=0.0)
        return np.linspace(0, 1.25 * largest if largest > 0 else 1.0, _THRESHOLDS)
    thresholds = np.unique(finite_array("willingness", given))
    if not thresholds.size or thresholds[0] < 0:
        raise InputError("willingness must be a list of amounts to pay, none of them negative.")
    return thresholds
