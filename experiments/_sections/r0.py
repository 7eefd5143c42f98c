"""[r0]: each pathogen's R0 at the study's values."""

import pandas as pd
import xarray as xr

import syndemic as sy
from syndemic._toolkit.studies import bind

from .._report.chapter import Chapter, number
from .._study.study import Study
from ._section import Section

_DRAWS = 512
_LEVELS = [0.5, 0.025, 0.975]


class R0(Section):
    order = 10

    def check(self, study: Study) -> None:
        study.check_outputs(["R0"], None)

    def run(self, study: Study) -> Chapter:
        result = sy.r0(study.model, **study.options)
        values = {name: result[f"R0_{name}"].item() for name in study.model.infected}
        table = pd.DataFrame({"pathogen": list(values), "R0": list(values.values())})
        findings = verdicts(study.model, result)
        if study.fitted_draws:
            drawn = sy.r0(study.model, draws=study.fitted_draws(_DRAWS), **study.options)
            spread = sy.bands(drawn)[[f"R0_{name}" for name in values]].sel(quantile=_LEVELS)
            table[["median of the fit", "2.5%", "97.5%"]] = ends = spread.to_dataarray().to_numpy()
            findings += [
                "Over the fit's draws, R0 of {} has the median {} (95% interval {} to {}).".format(
                    name, *map(number, own)
                )
                for name, own in zip(values, ends, strict=True)
            ]
        return Chapter(
            "Reproduction numbers",
            findings,
            "R0 is the number of people whom one case infects, in a population free of infection. "
            "It is computed for each pathogen alone, as the spectral radius of the "
            "next-generation matrix.",
            shown={"R0 at the study's values": table},
            tables={"r0": table},
            results={"r0": result},
        )


def verdicts(model: sy.Model, result: xr.Dataset) -> list[str]:
    frozen = bind(model).is_time_varying
    return [_verdict(name, result[f"R0_{name}"].item(), frozen) for name in model.infected]


def _verdict(pathogen: str, r0: float, frozen: bool) -> str:
    if pd.isna(r0):
        return f"R0 of {pathogen} is undefined."
    if frozen:
        return (
            f"R0 of {pathogen} is {number(r0, 4)} with the rates as at the start. They change "
            "later, so this does not say whether it can invade."
        )
    can = "can" if r0 > 1 else "cannot"
    return f"R0 of {pathogen} is {number(r0, 4)}: it {can} invade a population free of infection."
