"""A fit of 15 values to 106 noisy observations of the reference."""

import numpy as np

from syndemic import calibration

from . import inputs, reference
from .model import UNCERTAIN, build

SIGMA = 0.05
LAST_YEAR = 2023
FIRST_YEARS = {
    "tb_incidence": 2000,
    "total_incidence_notification": 2000,
    "total_incidence_tb_deaths": 2000,
    "hiv_prevalence": 1990,
}
RANGES = {name: (0.5 * inputs.SCALARS[name], 1.7 * inputs.SCALARS[name]) for name in UNCERTAIN}


def observations(ages: int = 4, sexes: int = 1, seed: int = 0) -> list[calibration.Series]:
    """The reference's yearly outputs, with log-normal noise."""
    truth, random = reference.run(ages, sexes), np.random.default_rng(seed)
    series = []
    for output, first in FIRST_YEARS.items():
        years = np.arange(first, LAST_YEAR + 1)
        values = truth[output][years - inputs.START] * random.lognormal(0, SIGMA, len(years))
        period = 1.0 if output.startswith("total_incidence") else None
        noise = calibration.LogNormal(SIGMA)
        series.append(calibration.Series(output, years, values, noise, period=period))
    return series


def problem(ages: int = 4, sexes: int = 1, seed: int = 0) -> calibration.Problem:
    return calibration.Problem(build(ages, sexes), observations(ages, sexes, seed), RANGES)
