"""[[fit.series]]: one column of a data file, and the output that it observes."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

import syndemic as sy
from syndemic import InputError, calibration
from syndemic._toolkit.studies import folded

from .._study.schema import StudyTable
from .._study.sources import data_file
from .._study.values import read_distribution, read_schedule

_OF_SERIES = {"reporting", "weekday", "delay", "offset", "population", "name"}
_OWN = {"output", "file", "likelihood", "noise", "trials", "by", "replicates", "place"}


class SeriesTable(StudyTable):
    output: str
    file: str
    likelihood: Literal["poisson", "negative_binomial", "binomial", "normal", "lognormal", "within"]
    noise: float | str | None = None
    """The likelihood's sd, sigma or overdispersion: a number, or a name to fit."""
    trials: int | str | None = None
    """For the binomial, the people tested: a number, or a column."""
    by: str | None = None
    """A column that holds the labels of the output's strata, such as age groups."""
    replicates: str | None = None
    """A column that tells separate measurements of the same thing apart."""
    place: str | None = None
    """With [places], the column that names the place, if it is another in this file."""

    # As for `calibration.Series`.
    reporting: Any = None
    weekday: Any = None
    delay: Any = None
    offset: float | str | None = None
    population: float | str | None = None
    name: str | None = None

    # As for `sy.data.read`.
    kind: Literal["prevalence", "incidence", "cumulative"]
    time: str | list[str] | None = None
    value: str | list[str] | None = None
    low: str | None = None
    high: str | None = None
    per: float | None = None
    where: dict[str, Any] | None = None
    sum_over: str | list[str] | None = None
    missing_parts: str | None = None
    count: bool | None = None
    since: Any = None
    until: Any = None
    origin: Any = None
    unit: str | None = None
    period: float | str | None = None
    label: str | None = None
    allow_falls: bool | None = None
    gaps: list[str | float] | None = None
    negatives: str | None = None
    time_format: str | None = None
    weeks: str | None = None
    year_begins: int | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def read(self, folder: Path, time_unit: str) -> list[calibration.Series]:
        if self.place is not None:
            raise InputError("place goes with a [places] table. For one place, use where.")
        path = data_file(self.file, folder)
        reading: Any = self.model_dump(exclude=_OWN | _OF_SERIES, exclude_none=True)
        if (unit := time_unit.removesuffix("s")) in ("day", "week", "month", "year"):
            reading.setdefault("unit", unit)
        if self.likelihood == "within":
            reading.setdefault("value", self.low)
        others = self.model_dump(include=_OF_SERIES, exclude_none=True)
        if isinstance(self.delay, dict):
            others["delay"] = read_distribution("the delay", self.delay)
        if isinstance(self.reporting, dict) and "schedule" in self.reporting:
            others["reporting"] = read_schedule("reporting", self.reporting)
        if self.replicates is None:
            return [self._series(path, reading, others)]
        return [
            self._series(path, own, others | {"name": f"{self.name or self.output}, {label}"})
            for label, own in _groups(path, self.replicates, reading).items()
        ]

    def _series(self, path: Path | str, reading: Any, others: Any) -> calibration.Series:
        if self.by is None:
            data, trials = self._columns(path, reading)
        else:
            groups = _groups(path, self.by, reading)
            read = {label: self._columns(path, own) for label, own in groups.items()}
            data, trials = ({label: pair[at] for label, pair in read.items()} for at in (0, 1))
        likelihood = self._likelihood(trials if isinstance(self.trials, str) else self.trials)
        return calibration.Series.from_data(self.output, data, likelihood, **others)

    def _columns(self, path: Path | str, reading: Any) -> tuple[Any, Any]:
        """The observations, and any column of trials."""
        data = sy.data.read(path, **reading)
        if not isinstance(self.trials, str):
            return data, None
        tested = sy.data.read(path, **reading | {"value": self.trials, "low": None, "high": None})
        for at in np.flatnonzero(~np.isin(data.times, tested.times))[:1]:
            raise InputError(f"{data.source}, {data.places[at]}: fill in {self.trials!r}.")
        return data, tested.values[np.isin(tested.times, data.times)]

    def _likelihood(self, trials: Any) -> Any:
        if (trials is None) == (self.likelihood == "binomial"):
            raise InputError('trials goes with likelihood = "binomial": give both or neither.')
        if self.noise is not None and self.likelihood in ("poisson", "binomial", "within"):
            raise InputError(f"The {self.likelihood} likelihood has no noise. Leave that key out.")
        if self.noise is None and self.likelihood == "negative_binomial":
            raise InputError("negative_binomial needs noise: its overdispersion, or a name to fit.")
        match self.likelihood:
            case "poisson":
                return calibration.Poisson()
            case "negative_binomial":
                return calibration.NegativeBinomial(overdispersion=self.noise)
            case "binomial":
                return calibration.Binomial(trials)
            case "normal":
                return calibration.Normal(self.noise)
            case "lognormal":
                return calibration.LogNormal(self.noise)
            case "within":
                return calibration.Within()


def _groups(path: Path | str, column: str, reading: Any) -> dict[str, Any]:
    """For each value of a column, how to read its rows."""
    whole = {key: reading[key] for key in reading.keys() & {"where", "sheet", "encoding"}}
    labels = sy.data.read_table(path, columns=[column], labels=[column], **whole)[column]
    # Each spelling of a label matches the rows of all of them.
    distinct = {folded(label): label for label in labels[::-1]}
    return {
        label: reading | {"where": reading.get("where", {}) | {column: label}}
        for label in dict.fromkeys(distinct[folded(label)] for label in labels)
    }
