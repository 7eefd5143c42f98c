"""Made-up but plausible numbers for the country model, as the tables that a modeller would have."""

from typing import Any

import numpy as np
import pandas as pd

LOWER_AGES = {4: [0, 5, 15, 50], 8: [0, 5, 10, 15, 25, 35, 50, 65], 16: list(range(0, 80, 5))}
YEARS = np.arange(1950, 2036, 5)

SCALARS = {
    **{"beta": 11.0, "rel_reinfection": 0.4, "fast": 0.1, "stabilise": 1.5, "slow": 0.001},
    **{"relapse": 0.005, "self_cure": 0.2, "tb_death": 0.2, "treatment_end": 2.0, "success": 0.85},
    **{"treatment_death": 0.05, "detect_2000": 0.6, "detect_2020": 1.2, "screening": 0.0},
    **{"tpt": 0.0, "rr_early": 3.0, "rr_late": 15.0, "rr_art": 2.0, "hiv_beta": 0.45},
    **{"hiv_damping": 8.0, "hiv_progress": 0.15, "aids_death": 0.3, "art_death": 0.01},
    **{"art_2020": 0.6, "art_loss": 0.05, "art_infectious": 0.1, "seed": 2e-4},
    **{"disability": 0.33, "treatment_cost": 900.0, "screening_cost": 6.0, "tpt_cost": 250.0},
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
