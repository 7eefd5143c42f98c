"""What the sections of the sensitivity methods share."""

import abc
from typing import Any, ClassVar

import pandas as pd
import pydantic
import xarray as xr

import syndemic as sy
from syndemic._toolkit import in_words, when

from .._report.chapter import Chapter
from .._study.study import Study
from ._section import OfOutputs

_SHOWN_PARAMETERS = 5


class Indices(OfOutputs):
    name: ClassVar[str]
    title: ClassVar[str]
    method: ClassVar[str]
    columns: ClassVar[tuple[str, ...]]
    """The variables shown on the page; the first one ranks the parameters."""
    signed: ClassVar[bool] = False

    @abc.abstractmethod
    def compute(self, study: Study, **request: Any) -> xr.Dataset:
        """Call the method; `request` holds the outputs, times and options."""

    def run(self, study: Study) -> Chapter:
        outputs, times = self.wanted(study)
        result = self.compute(study, outputs=outputs, times=times, **self.options(study))
        notes = result.attrs["notes"].splitlines()
        findings = [line for line in sy.sensitivity.findings(result) if line not in notes]
        table = _table(result)
        final = table[table["time"] == table["time"].max()] if "time" in table else table
        last = f" {when(times[-1], study.model.time_unit)}" if times is not None else ""
        return Chapter(
            self.title,
            findings,
            self.method,
            figures=self._figures(result, last),
            shown={f"The leading parameters{last}": self._leaders(final)},
            tables={self.name: table, **_pairs(result, self.name)},
            results={self.name: result},
            notes=self.burn_in_notes(study),
        )

    def _figures(self, result: xr.Dataset, last: str) -> dict[str, tuple[Any, str]]:
        plot = sy.sensitivity.plot
        if result["undefined"].all():
            return {}
        level = result.attrs.get("level")
        intervals = f", with {level:.0%} intervals" if level else ""
        bars = (plot.tornado if self.signed else plot.bars)(result)
        figures = {self.name: (bars, f"{self.title}{last}{intervals}.")}
        timeless = result.attrs["timeless"].splitlines()
        if result.sizes.get("time", 0) > 2 and set(result["output"].to_numpy()) - set(timeless):
            caption = f"{self.title} of the leading parameters over time{intervals}."
            figures[f"{self.name}_over_time"] = (plot.over_time(result), caption)
        return figures

    def _leaders(self, table: pd.DataFrame) -> pd.DataFrame:
        leaders = [
            rows.loc[rows[self.columns[0]].abs().nlargest(_SHOWN_PARAMETERS).index]
            for _, rows in table.groupby("output", sort=False)
        ]
        shown = pd.concat(leaders)[["output", "parameter", *self.columns]]
        return shown.assign(output=shown["output"].map(in_words))


class OverRanges(Indices):
    """A method that samples the study's [ranges]. Its own keys are passed on by name."""

    n: pydantic.PositiveInt | None = None
    level: float = pydantic.Field(0.95, gt=0, lt=1)

    def check(self, study: Study) -> None:
        study.require_ranges()
        super().check(study)
        if groups := getattr(self, "groups", None):
            sy.sensitivity.design(study.ranges, 2, method="saltelli", groups=groups)

    def compute(self, study: Study, **request: Any) -> xr.Dataset:
        own = self.model_dump(exclude=set(OfOutputs.model_fields), exclude_none=True)
        method = getattr(sy.sensitivity, self.name)
        return method(study.model, study.ranges, seed=study.seed, **own, **request)


def _table(result: xr.Dataset) -> pd.DataFrame:
    """A row for each output, parameter and time."""
    single = result.drop_dims("parameter_2", errors="ignore")
    order = [dim for dim in ("output", "parameter", "time") if dim in single.dims]
    return single.to_dataframe(order).reset_index()


def _pairs(result: xr.Dataset, name: str) -> dict[str, pd.DataFrame]:
    names = [key for key, values in result.data_vars.items() if "parameter_2" in values.dims]
    return {f"{name}_pairs": result[names].to_dataframe().dropna().reset_index()} if names else {}
