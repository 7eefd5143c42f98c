"""[compare]: what each alternative averts, draw by draw."""

from typing import Any

import pandas as pd
import pydantic
import xarray as xr

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import Schedule, listed
from syndemic._toolkit.studies import bind, unscheduled_by

from .._report.chapter import Chapter, number, tidy
from .._study.study import Study
from .._study.values import read_parameters
from ._section import OfOutputs, Sampling
from ._wording import MOST_FINDINGS, final_values

BASELINE = "baseline"


class Compare(OfOutputs, Sampling):
    order = 41

    alternatives: dict[str, dict[str, Any]] = pydantic.Field(min_length=1)
    """For each name, what it changes, written like [parameters]."""

    def check(self, study: Study) -> None:
        super().check(study)
        self.check_draws(study)
        if BASELINE in self.alternatives:
            raise InputError(f"{BASELINE!r} is the study's own run. Rename that alternative.")
        if self.source(study) != "fit":
            self._changes(study.model, self.sample(study))

    def _changes(self, model: sy.Model, draws: Any) -> dict[str, dict[str, Any]]:
        drawn = [] if draws is None else list(getattr(draws, "names", draws))
        changes = {name: read_parameters(given) for name, given in self.alternatives.items()}
        for name, change in changes.items():
            bind(model, change, drawn)
            for key in (key for key in change if key in drawn):
                if not isinstance(change[key], Schedule):
                    raise InputError(
                        f"{name!r} sets {key!r}, but so do the draws. From a time "
                        f'on, write {key} = {{ schedule = "steps", times = [..], levels = [..] }}.'
                    )
        return changes

    def run(self, study: Study) -> Chapter:
        outputs, times = self.wanted(study)
        model, draws = study.model, self.sample(study)
        changes = {BASELINE: {}, **self._changes(model, draws)}
        request = {"draws": draws, "outputs": outputs, **study.options}
        stores = [
            None if draws is None else study.store(f"compare_{n}.zarr") for n in range(len(changes))
        ]
        runs = {
            name: sy.simulate(model, times, parameters=change, store=store, **request)
            for (name, change), store in zip(changes.items(), stores, strict=True)
        }
        averted = {name: sy.averted(runs[BASELINE], runs[name]) for name in self.alternatives}
        rows: list[Any] = [
            (name, phrase, *values.sel(statistic=["median", "low", "high"]).to_numpy())
            for name, result in averted.items()
            for phrase, values in final_values(result, "statistic")
        ]
        summaries = runs if draws is None else {name: sy.bands(run) for name, run in runs.items()}
        source = (
            "the study's values"
            if draws is None
            else self.described(study, runs[BASELINE].sizes["draw"])
        )
        chapter = Chapter(
            "Alternatives compared",
            [_finding(*row) for row in rows[:MOST_FINDINGS]],
            f"Each alternative and the baseline were solved for {source}, and subtracted draw by "
            "draw. A positive difference is an amount averted.",
            shown={
                "Baseline minus alternative": pd.DataFrame(
                    rows, columns=["alternative", "output", "median", "2.5%", "97.5%"]
                )
            },
            tables={"compare": _stacked(summaries), "averted": _stacked(averted)},
            results={f"compare: {name}": summary for name, summary in summaries.items()}
            | {f"averted: {name}": difference for name, difference in averted.items()},
        )
        chapter.notes += [
            f"\u201c{name}\u201d sets {listed(map(repr, erased))} to a number, which also replaces "
            "its history. To change it from a time on, write "
            '{ schedule = "steps", times = [..], levels = [..] } with one level for each time.'
            for name, change in changes.items()
            if (erased := _erased_by_numbers(model, change))
        ]
        if all("time" in run.dims for run in runs.values()):
            over_time = [str(n) for n, v in runs[BASELINE].data_vars.items() if "time" in v.dims]
            bands = "" if draws is None else ": medians with 95% bands"
            chapter.figures = {
                "compare": (sy.plot.bands(summaries, over_time), f"Each alternative{bands}."),
                "averted": (
                    sy.plot.bands(averted, over_time),
                    f"Baseline minus each alternative{bands}.",
                ),
            }
        return chapter


def _erased_by_numbers(model: sy.Model, change: dict[str, Any]) -> list[str]:
    numbers = {name: value for name, value in change.items() if not isinstance(value, Schedule)}
    return unscheduled_by(bind(model).quantities, bind(model, change).quantities, list(numbers))


def _stacked(results: dict[str, xr.Dataset]) -> pd.DataFrame:
    tables = {name: tidy(result) for name, result in results.items()}
    return pd.concat(tables, names=["alternative"]).reset_index(level=0)


def _finding(name: str, phrase: str, median: float, low: float, high: float) -> str:
    verb = "lowers" if median >= 0 else "raises"
    if median < 0:
        median, low, high = -median, -high, -low
    spread = f" (95% of draws: {number(low)} to {number(high)})" if low != high else ""
    return f"\u201c{name}\u201d {verb} {phrase} by {number(median)}{spread}."
