"""[sobol]: variance-based indices."""

from typing import Any, Literal

import pydantic
import xarray as xr

from .._study.study import Study
from ._indices import OverRanges


class Sobol(OverRanges):
    order = 51
    name = "sobol"
    title = "Sobol indices"
    method = (
        "The first-order index S1 is the share of an output's variance that a parameter causes "
        "alone. The total index ST adds its interactions with the others. Both hold for these "
        "ranges only, sampled independently; the intervals come from a bootstrap."
    )
    columns = ("ST", "ST_low", "ST_high", "S1", "S1_low", "S1_high")

    groups: dict[str, list[str]] | None = None
    second_order: bool = False
    replicates: pydantic.PositiveInt | None = None
    rounding: Literal["nearest", "random"] | None = None

    @property
    def by_chance(self) -> bool:
        return self.replicates is not None

    def compute(self, study: Study, **request: Any) -> xr.Dataset:
        return super().compute(study, store=study.store("sobol"), **request)
