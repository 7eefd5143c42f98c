"""[simulate]: the projection, with bands if there are draws."""

import pandas as pd
import xarray as xr

import syndemic as sy

from .._report.chapter import Chapter, number, tidy
from .._study.study import Study
from ._section import OfOutputs, Sampling
from ._wording import MOST_FINDINGS, final_values


class Simulate(OfOutputs, Sampling):
    order = 40

    def check(self, study: Study) -> None:
        super().check(study)
        self.check_draws(study)

    def run(self, study: Study) -> Chapter:
        outputs, times = self.wanted(study)
        model, draws = self.sample(study)
        run = sy.simulate(model, times, draws=draws, outputs=outputs, **study.options)
        chapter = _single(run) if draws is None else self._ensemble(study, run)
        if "time" in run.dims:
            shown = chapter.results.get("bands", run)
            caption = "The model's run." if draws is None else "Medians, with 50% and 95% bands."
            chapter.figures["simulate"] = (sy.plot.bands(shown), caption)
        return chapter

    def _ensemble(self, study: Study, run: xr.Dataset) -> Chapter:
        bands = sy.bands(run)
        rows = [
            (phrase, *values.sel(quantile=[0.5, 0.025, 0.975]).to_numpy())
            for phrase, values in final_values(bands, "quantile")
        ]
        findings = [
            f"{phrase} is {number(median)} (95% of draws: {number(low)} to {number(high)})."
            for phrase, median, low, high in rows[:MOST_FINDINGS]
        ]
        return Chapter(
            "Projection",
            findings,
            f"The model was solved for {self.described(study, run.sizes['draw'])}. The bands show "
            "the uncertainty of those parameters alone, time by time.",
            shown={
                "Final values": pd.DataFrame(rows, columns=["output", "median", "2.5%", "97.5%"])
            },
            tables={"bands": tidy(bands)},
            results={"simulate": run, "bands": bands},
        )


def _single(run: xr.Dataset) -> Chapter:
    rows = [(phrase, value.item()) for phrase, value in final_values(run, None)]
    return Chapter(
        "Projection",
        [f"{phrase} is {number(value)}." for phrase, value in rows[:MOST_FINDINGS]],
        "The model was solved once, at the study's values.",
        shown={"Final values": pd.DataFrame(rows, columns=["output", "value"])},
        tables={"simulate": tidy(run)},
        results={"simulate": run},
    )


SECTION = Simulate
