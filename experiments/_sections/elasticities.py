"""[elasticities]: local sensitivity indices."""

from typing import Any

import xarray as xr

import syndemic as sy
from syndemic._toolkit.studies import bind

from .._study.study import Study
from ._indices import Indices


class Elasticities(Indices):
    order = 50
    name = "elasticities"
    title = "Elasticities"
    method = (
        "An elasticity is the percentage change in an output for a 1% rise in a parameter, from "
        "exact derivatives at the study's values."
    )
    columns = ("elasticity", "derivative")
    signed = True

    names: list[str] | None = None

    def check(self, study: Study) -> None:
        super().check(study)
        bind(study.model, varied=self.names or ())

    def compute(self, study: Study, **request: Any) -> xr.Dataset:
        return sy.sensitivity.elasticities(study.model, self.names, **request)
