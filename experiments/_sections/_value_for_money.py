"""The cost-effectiveness part of [compare]."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import syndemic as sy
from syndemic._toolkit.figures import unit_of_effect

from .._report.chapter import Chapter, number


def add_value_for_money(chapter: Chapter, result: xr.Dataset, is_leading: bool) -> None:
    """Add one effect's findings, tables and figure. The findings are fuller if it leads."""
    effect, unit = result.attrs["effect"], unit_of_effect(result.attrs["effect"])
    ratios = result["cost_per_averted"].to_pandas()
    table = pd.DataFrame(
        {
            "extra cost": result["extra_cost"].mean("draw").to_pandas(),
            "averted": result["averted"].mean("draw").to_pandas(),
            f"cost per {unit}": ratios["estimate"],
            "2.5%": ratios["low"],
            "97.5%": ratios["high"],
            "against the next cheaper": result["icer"].to_pandas(),
        }
    ).reset_index()
    chapter.shown[f"Cost per {unit} averted"] = table.assign(
        **{"against the next cheaper": _steps(table)}
    )
    chapter.tables[f"cost_per_{effect}"] = table
    chapter.tables[f"acceptability_{effect}"] = result["acceptability"].to_dataframe().reset_index()
    chapter.results[f"cost_effectiveness: {effect}"] = result
    caption = f"The cost-effectiveness plane and the acceptability curves, per {unit} averted."
    chapter.figures[f"cost_effectiveness_{effect}"] = sy.plot.cost_effectiveness(result), caption
    has_spread = result.sizes["draw"] > 1
    chapter.findings += [_finding(row, unit, has_spread) for row in table.itertuples(index=False)]
    if is_leading and len(table) > 1:
        chapter.findings.append(_choice(result, unit))


def _finding(row: Any, unit: str, has_spread: bool) -> str:
    name, extra, _, ratio, low, high, _ = row
    quoted, amount = f"\u201c{name}\u201d", number(abs(extra))
    if np.isnan(ratio):
        verb = "costs" if extra >= 0 else "saves"
        return f"{quoted} averts no {unit} on average, and {verb} {amount}."
    ends = ["no limit" if np.isinf(end) else number(end) for end in (low, high)]
    spread = f" (95% of draws: {ends[0]} to {ends[1]})" if has_spread else ""
    if ratio < 0:
        return f"{quoted} saves money: its cost per {unit} averted is {number(ratio)}{spread}."
    return f"{quoted} costs {number(ratio)} per {unit} averted{spread}."


def _choice(result: xr.Dataset, unit: str) -> str:
    """Which option has the greatest mean net benefit, over each stretch of willingness to pay."""
    steps = result["icer"].to_series().dropna().sort_values()
    extra = result["extra_cost"].mean("draw").to_series()
    cheapest = f"\u201c{extra.idxmin()}\u201d" if extra.min() < 0 else "the baseline"
    later = [f"\u201c{name}\u201d from a price of {number(icer)}" for name, icer in steps.items()]
    if not later:
        return f"On average, {cheapest} is the best choice at any price per {unit}."
    rest = ", and ".join(later)
    return (
        f"On average, the best choice is {cheapest} if one would pay little per {unit}; "
        f"then {rest}."
    )


def _steps(table: pd.DataFrame) -> list[str]:
    extra = table["extra cost"]
    return [
        number(icer, 4)
        if not np.isnan(icer)
        else "cheapest"
        if cost == extra.min() < 0
        else "dominated"
        for icer, cost in zip(table["against the next cheaper"], extra, strict=True)
    ]
