"""Made-up but plausible numbers for the country model, as the tables that a modeller would have."""

from typing import Any

import numpy as np
import pandas as pd

from syndemic import Parameter

LOWER_AGES = {4: [0, 5, 15, 50], 8: [0, 5, 10, 15, 25, 35, 50, 65], 16: list(range(0, 80, 5))}
YEARS = np.arange(1950, 2036, 5)

SCALARS = {
    "beta": Parameter(11.0, "1/year", "TB transmission"),
    "rel_reinfection": Parameter(0.4, "1", "relative risk of reinfection"),
    "fast": Parameter(0.1, "1/year", "onset after recent infection"),
    "stabilise": Parameter(1.5, "1/year", "end of recent infection"),
    "slow": Parameter(0.001, "1/year", "onset after remote infection"),
    "relapse": Parameter(0.005, "1/year", "relapse after cure"),
    "self_cure": Parameter(0.2, "1/year", "cure without treatment"),
    "tb_death": Parameter(0.2, "1/year", "death from untreated TB"),
    "treatment_end": Parameter(2.0, "1/year", "end of TB treatment"),
    "success": Parameter(0.85, "1", "share of treatments that cure"),
    "treatment_death": Parameter(0.05, "1", "share of treatments that end in death"),
    "detect_2000": Parameter(0.6, "1/year", "TB detection in 2000"),
    "detect_2020": Parameter(1.2, "1/year", "TB detection from 2020"),
    "screening": Parameter(0.0, "1/year", "screening for TB"),
    "tpt": Parameter(0.0, "1/year", "preventive treatment"),
    "rr_early": Parameter(3.0, "1", "relative TB risk with early HIV"),
    "rr_late": Parameter(15.0, "1", "relative TB risk with late HIV"),
    "rr_art": Parameter(2.0, "1", "relative TB risk on ART"),
    "hiv_beta": Parameter(0.45, "1/year", "HIV transmission"),
    "hiv_damping": Parameter(8.0, "1", "fall in HIV transmission with prevalence"),
    "hiv_progress": Parameter(0.15, "1/year", "progress to late HIV"),
    "aids_death": Parameter(0.3, "1/year", "death from late HIV"),
    "art_death": Parameter(0.01, "1/year", "extra death on ART"),
    "art_2020": Parameter(0.6, "1/year", "start of ART from 2020"),
    "art_loss": Parameter(0.05, "1/year", "loss from ART"),
    "art_infectious": Parameter(0.1, "1", "relative infectiousness on ART"),
    "seed": Parameter(2e-4, "1/year", "HIV infection from abroad, 1980 to 1985"),
    "disability": Parameter(0.33, "1", "disability weight of TB"),
    "treatment_cost": Parameter(900.0, "", "cost of one TB treatment"),
    "screening_cost": Parameter(6.0, "", "cost of screening one person"),
    "tpt_cost": Parameter(250.0, "", "cost of one preventive treatment"),
}


def tables(ages: int = 8, sexes: int = 2) -> dict[str, Any]:
    """Values by label, for 4, 8 or 16 age groups and one or two sexes."""
    low = np.array(LOWER_AGES[ages], float)
    width = np.diff(low, append=85.0)
    middle = low + width / 2
    labels = [f"{a:.0f}-{a + w - 1:.0f}" for a, w in zip(low, width, strict=True)]
    age = pd.Index([*labels[:-1], f"{low[-1]:.0f}+"], name="age")
    sex = pd.Index(["all"] if sexes == 1 else ["f", "m"], name="sex")
    share = np.exp(-0.03 * low) - np.exp(-0.03 * (low + width))
    contacts = share * (1 + 3 * np.exp(-np.abs(np.subtract.outer(middle, middle)) / 10))
    death_1950 = 0.04 * (low < 5) + 0.003 + 0.0002 * np.exp(0.08 * middle)
    trend = np.interp(YEARS, [1950, 1990, 2035], [1, 0.6, 0.4])
    births = np.interp(YEARS, [1950, 1975, 2000, 2035], [0.042, 0.038, 0.026, 0.018])
    by_age = {
        "width": width,
        "population": 5e6 * share / share.sum(),
        "infectious": np.where(low < 15, 0.1, 1.0),
        "fast_by_age": np.select([low < 5, low < 15], [2.0, 0.5], 1.0),
        "adult": 1.0 * ((low >= 15) & (low < 50)),
        "life_left": np.maximum(75 - middle, 5),
    }
    by_sex = {
        "sex_share": 1 / sexes,
        "tb_by_sex": [0.8, 1.2] if sexes == 2 else 1.0,
        "hiv_by_sex": [1.2, 0.8] if sexes == 2 else 1.0,
    }
    return {
        **pd.DataFrame(by_age, age),
        **pd.DataFrame(by_sex, sex),
        "contacts": pd.DataFrame(contacts / contacts.sum(axis=1, keepdims=True), age, age),
        "birth": pd.Series(births, YEARS),
        "death": pd.DataFrame(np.outer(trend, death_1950), YEARS, age),
    }
