"""[compare]: what each alternative averts, draw by draw."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pydantic
import xarray as xr

import syndemic as sy
from syndemic import InputError
from syndemic._toolkit import Schedule, listed
from syndemic._toolkit.studies import ERASES, bind, unscheduled_by

from .._report.chapter import Chapter, number, tidy
from .._study.study import Study
from ._section import OfOutputs, Sampling, read_alternatives
from ._value_for_money import add_value_for_money
from ._wording import MOST_FINDINGS, Final, described_total, final_values, leading, table_of

BASELINE = "baseline"
_POINTS = "percentage points"


class Compare(OfOutputs, Sampling):
    order = 41

    alternatives: dict[str, dict[str, Any]] = pydantic.Field(min_length=1)
    """For each name, what it changes, written like [parameters]."""
    cost: str | None = None
    effects: str | list[str] = pydantic.Field([])
    """The outputs to give the cost of averting one of."""
    willingness: list[pydantic.NonNegativeFloat] | None = None
    """For the first effect's acceptability curves."""

    @property
    def _priced(self) -> list[str]:
        return [self.effects] if isinstance(self.effects, str) else self.effects

    def wanted(self, study: Study) -> tuple[Sequence[str] | None, np.ndarray | None]:
        outputs, times = super().wanted(study)
        if self.cost:
            outputs = list(dict.fromkeys([*(outputs or ()), *self._priced, self.cost]))
        return outputs, times

    def check(self, study: Study) -> None:
        super().check(study)
        self.check_draws(study)
        if bool(self.cost) != bool(self._priced) or (self.willingness and not self.cost):
            raise InputError(
                'Cost-effectiveness needs both keys, such as cost = "cumulative_cost" and '
                'effects = ["cumulative_dalys"].'
            )
        if BASELINE in self.alternatives:
            raise InputError(f"{BASELINE!r} is the study's own run. Rename that alternative.")
        if not self.needs_fit(study):
            read_alternatives(self.alternatives, study, self.sample(study))

    def run(self, study: Study) -> Chapter:
        with warnings.catch_warnings():
            # The chapter has a note of its own on that, in a study file's terms.
            warnings.filterwarnings("ignore", ERASES)
            return self._compared(study)

    def _compared(self, study: Study) -> Chapter:
        outputs, times = self.wanted(study)
        model, draws = study.model, self.sample(study)
        changes = {BASELINE: {}, **read_alternatives(self.alternatives, study, draws)}
        request = {"draws": draws, "outputs": outputs, **self.options(study)}
        stores = [
            None if draws is None else study.store(f"compare_{n}.zarr") for n in range(len(changes))
        ]
        runs = {
            name: sy.simulate(model, times, parameters=change, store=store, **request)
            for (name, change), store in zip(changes.items(), stores, strict=True)
        }
        averted = {name: sy.averted(runs[BASELINE], runs[name]) for name in self.alternatives}
        finals = {
            name: list(final_values(result, statistic=["median", "low", "high"]))
            for name, result in averted.items()
        }
        columns = ["median", "2.5%", "97.5%"]
        tables = {name: table_of(own, columns, _POINTS) for name, own in finals.items()}
        # So that no alternative goes unmentioned.
        each = max(MOST_FINDINGS // len(finals), 1)
        summaries = runs if draws is None else {name: sy.bands(run) for name, run in runs.items()}
        source = (
            "the study's values"
            if draws is None
            else self.described(study, runs[BASELINE].sizes["draw"])
        )
        chapter = Chapter(
            "Alternatives compared",
            [_finding(name, final) for name, own in finals.items() for final in leading(own, each)],
            f"Each alternative and the baseline were solved for {source}, and subtracted draw by "
            "draw. A positive difference is an amount averted, so an extra cost is negative.",
            shown={"Baseline minus alternative": _stacked(tables)},
            tables={
                key: _stacked({name: tidy(result) for name, result in results.items()})
                for key, results in (("compare", summaries), ("averted", averted))
            },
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
            summaries, averted = (
                {name: self.for_figures(study, result) for name, result in each.items()}
                for each in (summaries, averted)
            )
            chapter.figures = {
                "compare": (sy.plot.bands(summaries, over_time), f"Each alternative{bands}."),
                "averted": (
                    sy.plot.bands(averted, over_time),
                    f"Baseline minus each alternative{bands}.",
                ),
            }
        chapter.notes += self.burn_in_notes(study) + self.notes_on_draws(study)
        if self.cost:
            self._add_prices(chapter, self.cost, runs)
        return chapter

    def _add_prices(self, chapter: Chapter, cost: str, runs: dict[str, xr.Dataset]) -> None:
        others = {name: runs[name] for name in self.alternatives}
        prices = Chapter("")
        for at, effect in enumerate(self._priced):
            willingness = None if at else self.willingness
            result = sy.cost_effectiveness(
                runs[BASELINE], others, cost=cost, effect=effect, willingness=willingness
            )
            add_value_for_money(prices, result, is_leading=not at)
        chapter.findings = prices.findings + chapter.findings
        for part in ("figures", "shown", "tables", "results"):
            setattr(chapter, part, getattr(prices, part) | getattr(chapter, part))
        chapter.method += (
            " A cost for each one averted is the mean extra cost over the mean averted. An option "
            "is dominated if another, or a mix of two, averts more for less."
        )
        cost_phrase, *effect_phrases = (
            described_total(runs[BASELINE], name) for name in (cost, *self._priced)
        )
        chapter.method += (
            f" The cost is {cost_phrase}. It is set against {'; and '.join(effect_phrases)}."
        )


def _erased_by_numbers(model: sy.Model, change: dict[str, Any]) -> list[str]:
    numbers = {name: value for name, value in change.items() if not isinstance(value, Schedule)}
    return unscheduled_by(bind(model).quantities, bind(model, change).quantities, list(numbers))


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables, names=["alternative"]).reset_index(level=0)


def _finding(name: str, final: Final) -> str:
    median, low, high = final.values
    verb = "lowers" if median >= 0 else "raises"
    if median < 0:
        median, low, high = -median, -high, -low
    (size,) = final.texts(median, sign=f" {_POINTS}")
    spread = f" (95% of draws: {number(low)} to {number(high)})" if low != high else ""
    return f"\u201c{name}\u201d {verb} {final.phrase} by {size}{spread}."
