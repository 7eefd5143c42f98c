"""[simulate]: the projection, with bands if there are draws."""

import xarray as xr

import syndemic as sy

from .._report.chapter import Chapter, tidy
from .._study.study import Study
from ._section import OfOutputs, Sampling
from ._wording import final_values, leading, table_of


class Simulate(OfOutputs, Sampling):
    order = 40

    keep: bool = True
    """Keep every draw's trajectory. Without that, memory does not grow with n."""

    def check(self, study: Study) -> None:
        super().check(study)
        self.check_draws(study)

    def run(self, study: Study) -> Chapter:
        outputs, times = self.wanted(study)
        model, draws = study.model, self.sample(study)
        request = {"draws": draws, "outputs": outputs, **self.options(study)}
        if draws is None:
            run = sy.simulate(model, times, **request)
            chapter = _single(run)
        elif self.keep:
            run = sy.simulate(model, times, store=study.store("simulate.zarr"), **request)
            chapter = self._ensemble(study, sy.bands(run))
            chapter.results |= {} if study.stores else {"simulate": run}
        else:
            run = sy.summarize(model, times, store=study.store("summarize"), **request)
            chapter = self._ensemble(study, run)
        if "time" in run.dims:
            shown = self.for_figures(study, chapter.results.get("bands", run))
            caption = "The model's run." if draws is None else "Medians, with 50% and 95% bands."
            chapter.figures["simulate"] = (sy.plot.bands(shown), caption)
        chapter.notes += self.burn_in_notes(study) + self.notes_on_draws(study)
        return chapter

    def _ensemble(self, study: Study, bands: xr.Dataset) -> Chapter:
        error = bands.attrs["quantile_error"]
        rows = list(final_values(bands, quantile=[0.5, 0.025, 0.975]))
        findings = [
            "{} is {} (95% of draws: {} to {}).".format(row.phrase, *row.texts(*row.values))
            for row in leading(rows)
        ]
        return Chapter(
            "Projection",
            findings,
            f"The model was solved for {self.described(study, bands.attrs['draws'])}. The bands "
            "show the uncertainty of those parameters alone, time by time."
            + (f" Each quantile is right to within {error:.2%} of the draws." if error else ""),
            shown={"Final values": table_of(rows, ["median", "2.5%", "97.5%"])},
            tables={"bands": tidy(bands)},
            results={"bands": bands},
        )


def _single(run: xr.Dataset) -> Chapter:
    rows = list(final_values(run))
    return Chapter(
        "Projection",
        [f"{row.phrase} is {row.texts(*row.values)[0]}." for row in leading(rows)],
        "The model was solved once, at the study's values.",
        shown={"Final values": table_of(rows, ["value"])},
        tables={"simulate": tidy(run)},
        results={"simulate": run},
    )
