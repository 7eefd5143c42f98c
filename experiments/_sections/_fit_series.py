"""[[fit.series]]: one column of a data file, and the output that it observes."""

from pathlib import Path
from typing import Any, Literal

import numpy as np

import syndemic as sy
from syndemic import InputError, calibration
from syndemic._toolkit import listed

from .._study.schema import StudyTable

_BUNDLED = Path(__file__).parent.parent / "examples"
_OF_SERIES = {"reporting", "offset", "population", "name"}


class SeriesTable(StudyTable):
    output: str
    file: str
    likelihood: Literal["poisson", "negative_binomial", "binomial", "normal", "lognormal"]
    noise: float | str | None = None
    """The likelihood's sd, sigma or overdispersion: a number, or a name to fit."""
    trials: int | str | None = None
    """For the binomial, the people tested: a number, or a column."""

    # As for `calibration.Series`.
    reporting: float | str | None = None
    offset: float | str | None = None
    population: float | str | None = None
    name: str | None = None

    # As for `sy.data.read`.
    kind: Literal["prevalence", "incidence", "cumulative"]
    time: str | None = None
    value: str | None = None
    low: str | None = None
    high: str | None = None
    per: float | None = None
    where: dict[str, Any] | None = None
    since: Any = None
    until: Any = None
    origin: Any = None
    unit: str | None = None
    period: float | str | None = None
    label: str | None = None
    allow_falls: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def read(self, folder: Path, time_unit: str) -> calibration.Series:
        path = _located(self.file, folder)
        own = {"output", "file", "likelihood", "noise", "trials"}
        reading: Any = self.model_dump(exclude=own | _OF_SERIES, exclude_none=True)
        if time_unit in ("day", "week", "month", "year"):
            reading.setdefault("unit", time_unit)
        data = sy.data.read(path, **reading)
        trials: Any = self.trials
        if isinstance(trials, str):
            tested = sy.data.read(path, **reading | {"value": trials, "low": None, "high": None})
            for at in np.flatnonzero(~np.isin(data.times, tested.times))[:1]:
                raise InputError(f"{data.source}, {data.places[at]}: fill in {trials!r}.")
            trials = tested.values[np.isin(tested.times, data.times)]
        others = self.model_dump(include=_OF_SERIES, exclude_none=True)
        return calibration.Series.from_data(self.output, data, self._likelihood(trials), **others)

    def _likelihood(self, trials: Any) -> Any:
        if (trials is None) == (self.likelihood == "binomial"):
            raise InputError('trials goes with likelihood = "binomial": give both or neither.')
        if self.noise is not None and self.likelihood in ("poisson", "binomial"):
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


def _located(file: str, folder: Path) -> Path | str:
    """A `*` in the name may stand for a download's date. A bundled study also looks here."""
    if "://" in file:
        return file
    places = [folder, Path.cwd()] if folder == _BUNDLED else [folder]
    for path in (place / Path(file).expanduser() for place in places):
        found = [path] if path.is_file() else sorted(path.parent.glob(path.name))
        if len(found) > 1:
            raise InputError(f"{file} fits {listed(p.name for p in found)}. Keep or name just one.")
        if found:
            return found[0]
    raise InputError(f"There is no file {path}. Put the data there, or change file in the study.")
