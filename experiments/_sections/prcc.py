"""[prcc]: partial rank correlation."""

from typing import Any, Literal

import pydantic
import xarray as xr

import syndemic as sy

from .._study.study import Study
from ._indices import Indices
from ._section import Sampling


class Prcc(Indices, Sampling):
    order = 52
    name = "prcc"
    title = "Partial rank correlations"
    method = (
        "A PRCC near +1 means that the output rises steadily with the parameter, the others being "
        "allowed for, and near -1 that it falls. It does not measure the size of the effect."
    )
    columns = ("PRCC", "PRCC_low", "PRCC_high")
    signed = True

    n: pydantic.PositiveInt = 4096
    design: Literal["sobol", "lhs", "random", "grid"] = "lhs"
    level: float = pydantic.Field(0.95, gt=0, lt=1)

    def check(self, study: Study) -> None:
        if self.source(study) == "none":
            study.require_ranges()
        super().check(study)
        self.check_draws(study)

    def compute(self, study: Study, **request: Any) -> xr.Dataset:
        model, draws = study.model, self.sample(study)
        return sy.sensitivity.prcc(model, draws=draws, level=self.level, **request)
